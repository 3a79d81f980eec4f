//! Colour, progress and tables. Colour and progress appear only on a terminal, and `NO_COLOR` turns colour off.
//!
//! Data goes to standard output, through `writeln!` so that a closed pipe is an error and no panic; style it with
//! [`console::style`]. Everything else goes to standard error, through this module.

use std::fmt::{self, Display};
use std::io::{self, Write};

use console::{Alignment, StyledObject, Term, measure_text_width, pad_str, style, truncate_str};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Between the columns of a table.
const GAP: &str = "  ";
/// Characters of a name that are worth more than another column of figures.
const NARROWEST: usize = 24;

/// The columns that output to `stream` has: those of its terminal, else `COLUMNS`, else as many as it needs.
pub fn width(stream: &Term) -> usize {
    let stated = || std::env::var("COLUMNS").ok()?.trim().parse().ok().filter(|&columns| columns != 0);
    stream.size_checked().map(|(_, columns)| columns.into()).or_else(stated).unwrap_or(usize::MAX)
}

/// Says why the command failed.
pub fn error(message: impl Display) {
    say(style("numalock:").red(), message);
}

/// Says something that the user should know although the command goes on.
pub fn warn(message: impl Display) {
    say(style("numalock: warning:").yellow(), message);
}

fn say(label: StyledObject<&str>, message: impl Display) {
    // With standard error gone there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{} {message}", label.bold().for_stderr());
}

/// Text from a program or a file, without the control characters by which it could command the terminal.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// A bar of `steps` steps on standard error, which vanishes when dropped. It starts no thread.
pub fn progress(steps: u64) -> ProgressBar {
    let look = ProgressStyle::with_template("{bar:30.cyan} {pos}/{len}, {eta} left  {wide_msg}");
    ProgressBar::new(steps)
        .with_style(look.expect("the template is valid"))
        .with_finish(ProgressFinish::AndClear)
}

/// Bold labels, each beside its lines of plain text. A label without lines is left out.
pub struct Sheet(pub Vec<(&'static str, Vec<String>)>);

impl Display for Sheet {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (label, lines) in &self.0 {
            for (index, line) in lines.iter().enumerate() {
                let label = style(format!("{:10}", if index == 0 { label } else { "" })).bold();
                writeln!(formatter, "{label}  {}", printable(line))?;
            }
        }
        Ok(())
    }
}

/// Columns of text under a bold heading. Cells may be styled.
pub struct Table {
    alignments: Vec<Alignment>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with these headings. A heading that starts with `>` makes its column flush right.
    pub fn new(headings: &[&str]) -> Self {
        let alignment =
            |heading: &&str| if heading.starts_with('>') { Alignment::Right } else { Alignment::Left };
        let title = |heading: &&str| style(heading.trim_start_matches('>')).bold().to_string();
        Self {
            alignments: headings.iter().map(alignment).collect(),
            rows: vec![headings.iter().map(title).collect()],
        }
    }

    /// Adds a row, which may have fewer cells than there are columns.
    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().collect());
    }
}

impl Table {
    fn widths(&self) -> Vec<usize> {
        let width = |column| {
            let cells = self.rows.iter().filter_map(|row| row.get(column));
            cells.map(|cell: &String| measure_text_width(cell)).max().unwrap_or_default()
        };
        (0..self.alignments.len()).map(width).collect()
    }

    /// Makes the table no wider than `limit`, by leaving out `spare` columns in that order, and by cutting the cells of
    /// the `elastic` one, which comes before them.
    pub fn fit(mut self, limit: usize, elastic: usize, spare: &[usize]) -> Self {
        let mut widths = self.widths();
        let others = |widths: &[usize]| {
            widths.iter().filter(|&&width| width != 0).map(|width| width + GAP.len()).sum::<usize>()
                - widths[elastic]
                - GAP.len()
        };
        for &column in spare {
            if others(&widths) + widths[elastic].min(NARROWEST) > limit {
                widths[column] = 0;
            }
        }
        let room = limit.saturating_sub(others(&widths)).max(1);
        for row in &mut self.rows {
            if let Some(cell) = row.get_mut(elastic).filter(|cell| measure_text_width(cell) > room) {
                *cell = truncate_str(cell, room, "…").into();
            }
            let mut kept = widths.iter();
            row.retain(|_| kept.next() != Some(&0));
        }
        let mut kept = widths.iter();
        self.alignments.retain(|_| kept.next() != Some(&0));
        self
    }
}

impl Display for Table {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let widths = self.widths();
        self.rows.iter().try_for_each(|row| {
            let columns = row.iter().zip(&widths).zip(&self.alignments);
            let cells: Vec<_> =
                columns.map(|((cell, &width), &align)| pad_str(cell, width, align, None)).collect();
            writeln!(formatter, "{}", cells.join(GAP).trim_end())
        })
    }
}
