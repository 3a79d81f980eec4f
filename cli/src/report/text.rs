//! The report for a terminal.

use std::fmt::Write;

use console::{style, truncate_str};

use super::model::{Process, Report};
use super::rows::{Holder, Lock, Site};
use super::symbols::Frame;
use crate::terminal::{Table, printable};

/// Columns for a lock's name, so that one long C++ name does not push every figure off the screen.
const NAME_WIDTH: usize = 36;
/// Frames shown of a call stack. The page and the profiles have the rest.
const FRAMES: usize = 12;

impl Report {
    /// With tables of at most `width` columns.
    pub fn text(&self, width: usize) -> String {
        let opening = self.opening();
        let mut text = String::new();
        for (rank, sentence) in (1..).zip(&opening) {
            let rank = if opening.len() > 1 { format!("{rank}. ") } else { String::new() };
            _ = writeln!(text, "{rank}{}", printable(sentence));
        }
        for (index, process) in self.processes.iter().enumerate() {
            text += &format!("\n{}\n{}\n", style(printable(&process.title())).bold(), process.totals());
            let mut tables =
                [circles(process), locks(process, width), holders(process, width), sites(process, width)]
                    .to_vec();
            tables.extend((index == 0 && self.has_culprit()).then(|| stacks(process, width)));
            tables.push(conditions(process, width));
            tables.push(process.notes().iter().map(|note| printable(note) + "\n").collect());
            tables.iter().filter(|table| !table.is_empty()).for_each(|table| _ = write!(text, "\n{table}"));
        }
        text
    }
}

/// A table whose last column is text, or nothing if there are no rows.
fn table(headings: &[&str], rows: Vec<Vec<String>>, width: usize) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let mut table = Table::new(headings);
    rows.into_iter().for_each(|row| table.row(row));
    table.fit(width, headings.len() - 1, &[]).to_string()
}

fn circles(process: &Process) -> String {
    let mut text = String::new();
    for circle in &process.deadlocks {
        _ = writeln!(
            text,
            "{}",
            style("Deadlock: each of these threads waits for the next, and the last for the first.").red()
        );
        for link in circle {
            _ = writeln!(text, "  {}", printable(&link.thread()));
            link.lines().iter().for_each(|line| _ = writeln!(text, "    {}", printable(line)));
        }
    }
    text
}

fn locks(process: &Process, width: usize) -> String {
    if process.locks.is_empty() {
        return String::new();
    }
    let mut table = Table::new(&Lock::HEADINGS);
    for (rank, lock) in (1..).zip(&process.locks) {
        let name = style(truncate_str(&printable(&lock.name), NAME_WIDTH, "…")).cyan().to_string();
        table.row([format!("{rank}"), name, printable(lock.kind())].into_iter().chain(lock.figures()));
    }
    table.fit(width, 1, &Lock::SPARE_COLUMNS).to_string()
}

/// Each lock's rows, the first of them with its rank.
fn ranked(process: &Process, rows: impl Fn(&Lock) -> Vec<Vec<String>>) -> Vec<Vec<String>> {
    let of_lock = |(rank, lock): (usize, _)| {
        let mut rank = rank.to_string();
        rows(lock).into_iter().map(move |row| [vec![std::mem::take(&mut rank)], row].concat())
    };
    (1..).zip(&process.locks).flat_map(of_lock).collect()
}

fn holders(process: &Process, width: usize) -> String {
    let row = |holder: &Holder| [&holder.figures()[..], &[printable(&holder.description())]].concat();
    let rows = ranked(process, |lock| lock.culprits().map(row).collect());
    table(&[&[">#"][..], &Holder::HEADINGS, &["held by"]].concat(), rows, width)
}

fn sites(process: &Process, width: usize) -> String {
    let row = |site: &Site| [&site.figures()[..], &[printable(&site.description())]].concat();
    let rows = ranked(process, |lock| {
        let (chief, rest) = lock.chief_sites();
        let rest = rest.map(|rest| vec![String::new(), String::new(), style(rest).dim().to_string()]);
        chief.iter().map(row).chain(rest).collect()
    });
    table(&[&[">#"][..], &Site::HEADINGS, &["taken in"]].concat(), rows, width)
}

/// The chief holder's and the chief waiter's way to the hottest lock.
fn stacks(process: &Process, width: usize) -> String {
    let Some(lock) = process.locks.first() else { return String::new() };
    let show = |who: &str, stack: &[Frame]| {
        let own = stack.iter().rposition(|frame| !frame.is_runtime).map_or(stack.len(), |last| last + 1);
        let rows =
            stack[..own.min(FRAMES)].iter().map(|frame| vec![format!("  {}", printable(&frame.to_string()))]);
        table(&[&format!("call stack of the chief {who} of #1")], rows.collect(), width)
    };
    let holder = lock.culprits().next().map(|holder| show("holder", &holder.stack));
    let waiter = lock.sites.first().map(|site| show("waiter", &site.stack));
    holder.into_iter().chain(waiter).collect::<Vec<_>>().join("\n")
}

fn conditions(process: &Process, width: usize) -> String {
    let rows = process.condition_rows().map(|row| row.map(|cell| printable(&cell)).to_vec());
    table(&Process::CONDITION_HEADINGS, rows.collect(), width)
}
