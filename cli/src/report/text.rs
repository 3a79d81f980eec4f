//! The report for a terminal.

use std::fmt::{self, Display, Formatter};

use console::{style, truncate_str};

use super::model::{Lock, Process, Report, Site};
use crate::terminal::{Table, printable};

/// Columns for a lock's name, so that one long C++ name does not push every figure off the screen.
const NAME_WIDTH: usize = 36;

impl Display for Report {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        out.write_str(&self.processes.iter().map(Process::to_string).collect::<Vec<_>>().join("\n"))
    }
}

impl Display for Process {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}\n{}\n{}", style(printable(&self.title())).bold(), self.totals(), self.verdict())?;
        for gap in self.gaps() {
            writeln!(out, "{}", printable(&gap))?;
        }
        if self.locks.is_empty() {
            return Ok(());
        }
        let mut locks = Table::new(&Lock::HEADINGS);
        let mut sites = Table::new(&[&[">#"][..], &Site::HEADINGS, &["taken in"]].concat());
        for (rank, lock) in (1..).zip(&self.locks) {
            let name = style(truncate_str(&printable(&lock.name), NAME_WIDTH, "…")).cyan().to_string();
            locks.row([format!("{rank}"), name, printable(lock.kind())].into_iter().chain(lock.figures()));
            let (chief, rest) = lock.chief_sites();
            let mut rank = rank.to_string();
            for site in chief {
                let [wait, acquired] = site.figures();
                sites.row([std::mem::take(&mut rank), wait, acquired, printable(&site.place())]);
            }
            if let Some(rest) = rest {
                sites.row([String::new(), String::new(), String::new(), style(rest).dim().to_string()]);
            }
        }
        write!(out, "\n{locks}")?;
        if self.locks.iter().any(|lock| !lock.chief_sites().0.is_empty()) {
            write!(out, "\n{sites}")?;
        }
        Ok(())
    }
}
