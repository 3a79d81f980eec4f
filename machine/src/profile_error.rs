//! Why a profile or a latency matrix was refused.

use std::error::Error;
use std::fmt::{self, Write};
use std::io;
use std::path::{Path, PathBuf};

use super::text;

/// Why a profile or a matrix was refused. It displays as one line with the file, the place and the cause:
///
/// ```text
/// box.json: line 3, column 18: nodes: CPU 2 is listed twice
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProfileError {
    file: Option<PathBuf>,
    line_and_column: Option<(usize, Option<usize>)>,
    cause: String,
    not_found: bool,
}

impl ProfileError {
    /// Whether the file does not exist, which is no fault when looking through the default locations.
    pub fn is_not_found(&self) -> bool {
        self.not_found
    }

    /// A fault at byte `offset` of the decoded `document`.
    pub(super) fn at(document: &str, offset: usize, cause: String) -> Self {
        let (line, column) = text::line_and_column(document, offset);
        Self::in_cell(line, column, cause)
    }

    /// A fault at a line and a column, counted from 1. In a table, columns are cells.
    pub(super) fn in_cell(line: usize, column: usize, cause: impl Into<String>) -> Self {
        Self { line_and_column: Some((line, Some(column))), ..Self::in_line(line, cause) }
    }

    /// A fault of a whole line.
    pub(super) fn in_line(line: usize, cause: impl Into<String>) -> Self {
        Self { file: None, line_and_column: Some((line, None)), cause: cause.into(), not_found: false }
    }

    pub(super) fn because(self, cause: String) -> Self {
        Self { cause, ..self }
    }

    /// A fault of the file as a whole.
    pub(super) fn unreadable(error: io::Error) -> Self {
        let not_found = error.kind() == io::ErrorKind::NotFound;
        Self { file: None, line_and_column: None, cause: error.to_string(), not_found }
    }

    pub(super) fn in_file(self, path: &Path) -> Self {
        Self { file: Some(path.to_owned()), ..self }
    }
}

impl fmt::Display for ProfileError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = &self.file {
            write_one_line(out, &file.to_string_lossy())?;
            out.write_str(": ")?;
        }
        match self.line_and_column {
            Some((line, Some(column))) => write!(out, "line {line}, column {column}: ")?,
            Some((line, None)) => write!(out, "line {line}: ")?,
            None => {}
        }
        write_one_line(out, &self.cause)
    }
}

impl Error for ProfileError {}

/// Escapes control characters, which both file names and quoted values may hold.
fn write_one_line(out: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    text.chars().try_for_each(|c| {
        if c.is_control() { write!(out, "{}", c.escape_debug()) } else { out.write_char(c) }
    })
}
