//! The rows of numbers in a CSV file, without its titles, header, row labels and blank lines.

use std::collections::BTreeSet;
use std::ops::Range;

use csv::{ReaderBuilder, StringRecord};

use crate::{Latencies, MAX_CPUS, ProfileError};

/// Lines that decide the delimiter: enough to outvote a few lines of title.
const SAMPLED_LINES: usize = 64;

/// Cells that a row may have besides its latencies: labels, margins and a trailing delimiter.
const SPARE_CELLS: usize = 8;

/// Most characters of a cell that a message quotes.
const MAX_QUOTED_CHARS: usize = 32;

/// What people and programs write in a cell that has no value.
const BLANKS: [&str; 10] = ["", "-", "–", "—", "x", "nan", "na", "n/a", "#n/a", "null"];

pub(super) struct Table {
    /// The CPUs that the header names.
    pub cpus: Option<Vec<u16>>,
    /// The rows that hold a latency.
    pub rows: Vec<Row>,
    /// Cells at the start of each row that are not part of the matrix.
    pub margin: usize,
    /// The cells of the widest row, even one without a latency.
    pub width: usize,
    /// The last line, if no line end follows it.
    pub open_line: Option<usize>,
}

pub(super) struct Row {
    pub line: usize,
    /// The CPU that it says it is for.
    pub label: Option<u32>,
    /// Its cells, blank ones included.
    pub width: usize,
    /// The first cell that holds a latency.
    start: usize,
    /// From there to the last one; zero where blank.
    nanos: Vec<f32>,
}

impl Row {
    /// From the first cell that holds a latency to the last.
    pub fn filled(&self) -> Range<usize> {
        self.start..self.start + self.nanos.len()
    }

    pub fn get(&self, cell: usize) -> Option<f32> {
        self.nanos.get(cell.checked_sub(self.start)?).copied().filter(|&nanos| nanos > 0.0)
    }

    pub fn error(&self, cell: usize, cause: impl Into<String>) -> ProfileError {
        ProfileError::in_cell(self.line, cell + 1, cause)
    }

    /// Reads the cells after `margin`. A zero is a blank, as on a diagonal.
    fn parse(line: usize, cells: &StringRecord, margin: usize) -> Result<Row, ProfileError> {
        let label = margin.checked_sub(1).and_then(|cell| cpu_label(cells.get(cell)?));
        let mut row = Row { line, label, width: cells.len(), start: 0, nanos: Vec::new() };
        for (index, cell) in cells.iter().enumerate().skip(margin).filter(|(_, cell)| !is_blank(cell)) {
            let quoted = || cell.trim().chars().take(MAX_QUOTED_CHARS).collect::<String>();
            match number(cell) {
                Some(0.0) => {}
                Some(nanos) if Latencies::is_plausible(nanos) => {
                    if row.nanos.is_empty() {
                        row.start = index;
                    }
                    row.nanos.resize(index - row.start, 0.0);
                    row.nanos.push(nanos as f32);
                }
                Some(..0.0) => return Err(row.error(index, format!("the latency {} is negative", quoted()))),
                _ => {
                    return Err(row.error(index, format!("expected a latency in ns, found \"{}\"", quoted())));
                }
            }
        }
        Ok(row)
    }
}

impl Table {
    pub fn parse(document: &str) -> Result<Table, ProfileError> {
        let open_line = (!document.ends_with('\n')).then(|| document.lines().count());
        let mut table = Table { cpus: None, rows: Vec::new(), margin: 0, width: 0, open_line };
        let mut records = records(document).peekable();
        while let Some((line, cells)) = records.next() {
            if cells.len() > MAX_CPUS + SPARE_CELLS || table.rows.len() > MAX_CPUS {
                return Err(too_many_cpus(line));
            }
            if table.rows.is_empty() {
                let next = records.peek().map(|(_, cells)| cells);
                if let Some(start) = header_start(&cells, next).filter(|_| table.cpus.is_none()) {
                    (table.cpus, table.margin) = (Some(header(line, &cells, start)?), start);
                    continue;
                }
                if starts_row_labels(&cells, next) {
                    table.margin = table.margin.max(1);
                }
            }
            if !is_prose(&cells, table.margin) {
                let row = Row::parse(line, &cells, table.margin)?;
                // The first rows already show a matrix to be too large: a triangle's is as wide as the rest.
                let columns = if row.nanos.is_empty() {
                    row.width.saturating_sub(table.margin)
                } else {
                    row.nanos.len()
                };
                if columns > MAX_CPUS {
                    return Err(too_many_cpus(line));
                }
                table.width = table.width.max(row.width);
                table.rows.extend((!row.nanos.is_empty()).then_some(row));
            }
        }
        Ok(table)
    }
}

pub(super) fn too_many_cpus(line: usize) -> ProfileError {
    ProfileError::in_line(line, format!("more CPUs than the limit of {MAX_CPUS}"))
}

/// The cells of each line that is not empty, with the line's number.
fn records(document: &str) -> impl Iterator<Item = (usize, StringRecord)> {
    let lines = || (1..).zip(document.lines()).filter(|(_, line)| !line.trim().is_empty());
    let sample: Vec<&str> = lines().map(|(_, line)| line.trim_matches(' ')).take(SAMPLED_LINES).collect();
    let is_common = |delimiter: &u8| {
        let rows = sample.iter().filter(|line| !line.starts_with(|c: char| c.is_alphabetic() || c == '#'));
        let (with, without): (Vec<&&str>, Vec<_>) =
            rows.partition(|line| line.contains(char::from(*delimiter)));
        with.len() >= without.len().max(1)
            || sample.iter().filter(|line| line.contains(char::from(*delimiter))).count() * 2 > sample.len()
    };
    // A comma comes last, since it may be a decimal mark.
    let delimiter = [b';', b'\t', b'|', b','].into_iter().find(is_common);
    let mut builder = ReaderBuilder::new();
    builder.has_headers(false).delimiter(delimiter.unwrap_or(b','));
    // Each line is read alone, so that a stray quote in a title cannot swallow the matrix.
    lines().map(move |(number, line)| {
        let mut cells = StringRecord::new();
        if delimiter.is_none() || builder.from_reader(line.as_bytes()).read_record(&mut cells).is_err() {
            cells = line.split_whitespace().collect();
        }
        (number, cells)
    })
}

fn is_blank(cell: &str) -> bool {
    BLANKS.iter().any(|blank| cell.trim().eq_ignore_ascii_case(blank))
}

/// A number with a decimal point or comma, perhaps followed by its unit.
fn number(cell: &str) -> Option<f64> {
    let digits = cell.trim().trim_end_matches("ns").trim_end();
    digits.parse().or_else(|_| digits.replace(',', ".").parse()).ok()
}

/// The number in `7`, `cpu7` or `Core 7`.
fn cpu_label(cell: &str) -> Option<u32> {
    let cell = cell.trim().to_ascii_lowercase();
    let digits = ["cpu", "core", "thread", "pu", "c"].into_iter().find_map(|word| cell.strip_prefix(word));
    digits.unwrap_or(&cell).trim_start_matches([' ', '_', '#']).parse().ok()
}

fn is_word(cell: &str) -> bool {
    !is_blank(cell) && number(cell).is_none()
}

/// Whether a row is a title, a note or a header of mere words: it starts with a word, and is mostly words.
fn is_prose(cells: &StringRecord, margin: usize) -> bool {
    let is_labelled = margin > 0 && cells.get(margin - 1).and_then(cpu_label).is_some();
    let filled = || cells.iter().filter(|cell| !is_blank(cell));
    !is_labelled
        && filled().next().is_some_and(is_word)
        && filled().filter(|cell| is_word(cell)).count() * 2 >= filled().count()
}

/// The cell where the CPUs' numbers start, if this row is a header rather than a row of whole latencies.
fn header_start(cells: &StringRecord, next: Option<&StringRecord>) -> Option<usize> {
    let start = cells.iter().position(|cell| cpu_label(cell).is_some())?;
    let labels = || cells.iter().skip(start).filter(|cell| !cell.trim().is_empty());
    let numbers: Vec<u32> = labels().map(cpu_label).collect::<Option<_>>()?;
    if numbers.len() < 2 || numbers.iter().all(|&number| number == 0) {
        return None;
    }
    let has_words = cells.iter().take(start).any(is_word) || labels().all(is_word);
    let counts_up = numbers.iter().copied().eq(1..=numbers.len() as u32);
    let is_mirrored =
        next.is_some_and(|next| next.iter().skip(start).take(2).eq([&cells[start + 1], &cells[start]]));
    let starts_at_zero = numbers[0] == 0 && (start > 0 || numbers[1] == 1) && !is_mirrored;
    let is_labelled_row = is_word(&cells[start]) && !labels().all(is_word);
    (!is_labelled_row && (has_words || counts_up || starts_at_zero)).then_some(start)
}

fn header(line: usize, cells: &StringRecord, start: usize) -> Result<Vec<u16>, ProfileError> {
    let mut seen = BTreeSet::new();
    let labels =
        cells.iter().zip(1..).skip(start).filter_map(|(cell, column)| Some((cpu_label(cell)?, column)));
    labels
        .map(|(cpu, column)| match cpu {
            _ if cpu as usize >= MAX_CPUS => Err(ProfileError::in_cell(
                line,
                column,
                format!("CPU {cpu} is past the limit of {MAX_CPUS} CPUs"),
            )),
            _ if !seen.insert(cpu) => {
                Err(ProfileError::in_cell(line, column, format!("CPU {cpu} is listed twice")))
            }
            _ => Ok(cpu as u16),
        })
        .collect()
}

/// Whether this row and the next start with `0` and `1` as labels, rather than as a diagonal and a latency.
fn starts_row_labels(cells: &StringRecord, next: Option<&StringRecord>) -> bool {
    let label = |cells: &StringRecord| cpu_label(cells.get(0)?);
    let has_no_diagonal_yet =
        |next: &StringRecord| next.get(1).and_then(number).is_some_and(|nanos| nanos != 0.0);
    label(cells) == Some(0)
        && next
            .is_some_and(|next| label(next) == Some(1) && (is_word(&cells[0]) || has_no_diagonal_yet(next)))
}
