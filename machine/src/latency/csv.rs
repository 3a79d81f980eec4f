//! Reading the matrix that `core-to-core-latency --csv` prints, also after a spreadsheet has saved it again.
//!
//! [`pasted`] takes away what a terminal adds, and [`table`] finds the rows of numbers. Here their shape is recognised, and every latency is required.

mod pasted;
mod table;

use std::fs::File;
use std::path::Path;

use self::table::{Row, Table};
use super::{Latencies, slot};
use crate::{MAX_CPUS, ProfileError, file, text};

/// Which cells of the matrix are filled.
#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Lower,
    Upper,
    Full,
}

impl Latencies {
    /// The largest CSV file, in bytes: 256 MiB, which holds [`MAX_CPUS`] CPUs at four digits a latency.
    pub const MAX_CSV_BYTES: usize = 256 << 20;

    /// Reads a CSV file, which may be a pipe.
    pub fn load_csv(path: &Path) -> Result<Latencies, ProfileError> {
        File::open(path)
            .and_then(|opened| file::read_stream(opened, Self::MAX_CSV_BYTES))
            .map_err(ProfileError::unreadable)
            .and_then(|bytes| Self::parse_csv(&bytes))
            .map_err(|error| error.in_file(path))
    }

    /// Reads a lower-triangular, upper-triangular or full matrix. Of a full one, both directions are averaged.
    ///
    /// CPUs are numbered from 0, unless a header row numbers them.
    pub fn parse_csv(bytes: &[u8]) -> Result<Latencies, ProfileError> {
        if bytes.len() > Self::MAX_CSV_BYTES {
            return Err(ProfileError::unreadable(file::too_large(Self::MAX_CSV_BYTES)));
        }
        let table = Table::parse(&pasted::matrix(&text::decode(bytes))?)?;
        let (Some(first), Some(last)) = (table.rows.first(), table.rows.last()) else {
            return Err(ProfileError::in_line(
                1,
                "no latencies found: expected a row of numbers for each CPU",
            ));
        };
        let leftmost = table.rows.iter().map(|row| row.filled().start).min().unwrap_or(0);
        let shape = match (first.filled(), last.filled()) {
            (first, _) if first.start > leftmost => Shape::Full,
            (first, last) if first == last && first.len() > 1 && table.rows.len() > 1 => Shape::Full,
            (first, last)
                if first.len() > last.len() || (table.rows.len() == 1 && first.start > table.margin) =>
            {
                Shape::Upper
            }
            _ => Shape::Lower,
        };
        // The cell that holds the first CPU's column.
        let origin = if shape == Shape::Upper { leftmost.saturating_sub(1) } else { leftmost };
        let cpus = cpus(&table, shape, origin, last)?;
        let mut nanos = vec![0.0; cpus.len() * (cpus.len() - 1) / 2];
        for (a, row) in (usize::from(shape == Shape::Lower)..).zip(&table.rows) {
            let (columns, share) = match shape {
                Shape::Lower => (0..a, 1.0),
                Shape::Upper => (a + 1..cpus.len(), 1.0),
                Shape::Full => (0..cpus.len(), 0.5),
            };
            check_row(row, cpus[a], origin + columns.start..origin + columns.end)?;
            for b in columns.filter(|&b| b != a) {
                let missing =
                    || format!("the latency between CPUs {} and {} is missing or zero", cpus[a], cpus[b]);
                nanos[slot(a, b)] +=
                    share * row.get(origin + b).ok_or_else(|| row.error(origin + b, missing()))?;
            }
        }
        Ok(Latencies { cpus, nanos })
    }
}

/// The CPUs' numbers, once the rows and the columns agree on how many there are.
fn cpus(table: &Table, shape: Shape, origin: usize, last: &Row) -> Result<Vec<u16>, ProfileError> {
    // A triangle has one row without numbers.
    let rows = table.rows.len() + usize::from(shape != Shape::Full);
    let widest =
        table.rows.iter().map(|row| if shape == Shape::Lower { row.width } else { row.filled().end });
    let widest = widest.max().unwrap_or(0);
    let columns = table.cpus.as_ref().map_or(widest - origin, Vec::len);
    if rows.max(columns) > MAX_CPUS {
        return Err(table::too_many_cpus(last.line));
    }
    if shape == Shape::Lower && table.rows[0].filled().len() > 1 {
        let cause = "this row has several latencies, but a lower triangle starts with one: is a row missing?";
        return Err(ProfileError::in_line(table.rows[0].line, cause));
    }
    // A comma after every row looks just like the loss of the last row. Machines have an even number of CPUs, so the
    // reading that gives one is taken.
    let has_trailing_delimiter =
        shape == Shape::Lower && table.cpus.is_none() && columns == rows + 1 && rows.is_multiple_of(2);
    if rows < columns && !has_trailing_delimiter {
        let cause = format!(
            "there are columns for {columns} CPUs but rows for {rows}: \
             is the file truncated, or does it have spare columns to delete?"
        );
        return Err(ProfileError::in_line(last.line, cause));
    }
    if rows > columns && (shape != Shape::Lower || table.cpus.is_some()) {
        return Err(ProfileError::in_line(
            last.line,
            format!("there are rows for {rows} CPUs but columns for {columns}"),
        ));
    }
    if table.open_line == Some(last.line) && table.width > last.width {
        return Err(ProfileError::in_line(last.line, "the last row ends early: is the file truncated?"));
    }
    Ok(table.cpus.clone().unwrap_or_else(|| (0..rows as u16).collect()))
}

/// Checks that a row is labelled for `cpu`, if at all, and has no number outside `cells`.
fn check_row(row: &Row, cpu: u16, cells: std::ops::Range<usize>) -> Result<(), ProfileError> {
    if let Some(label) = row.label.filter(|&label| label != u32::from(cpu)) {
        return Err(ProfileError::in_line(
            row.line,
            format!("expected the row of CPU {cpu}, found CPU {label}"),
        ));
    }
    match [row.filled().start, row.filled().end - 1].into_iter().find(|cell| !cells.contains(cell)) {
        Some(cell) => Err(row.error(cell, "a number outside the triangle: is a row missing or repeated?")),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests;
