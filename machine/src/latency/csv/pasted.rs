//! What people paste from a terminal: the table that `core-to-core-latency` draws, and tables that only look like it.

use std::borrow::Cow;

use crate::ProfileError;

/// Between a latency and its error, in the drawn table.
const PLUS_MINUS: char = '±';

/// The document without the colours of a terminal.
fn without_colours(document: &str) -> Cow<'_, str> {
    let Some((first, rest)) = document.split_once("\x1b[") else { return document.into() };
    let text = rest.split("\x1b[").map(|part| part.split_once('m').map_or(part, |(_, text)| text));
    [first].into_iter().chain(text).collect()
}

/// Whether a line heads a table of NUMA nodes, as from `numactl --hardware` or Intel's MLC: it says `node`, and numbers
/// them.
fn heads_nodes(line: &str) -> bool {
    let line = line.to_ascii_lowercase();
    let mut words = line.split([' ', '\t', ',', ';', '|', '"']).filter(|word| !word.is_empty()).peekable();
    words.next_if_eq(&"numa");
    let is_about_nodes = words.next().is_some_and(|word| ["node", "nodes", "socket"].contains(&word));
    is_about_nodes && words.peek().is_some() && words.all(|word| word.parse::<u16>().is_ok())
}

fn is_number(word: &str) -> bool {
    word.parse::<u16>().is_ok()
}

/// The CSV in `document`, or else its drawn table as CSV. Every line keeps its number.
pub(super) fn matrix(document: &str) -> Result<Cow<'_, str>, ProfileError> {
    if !document.contains(PLUS_MINUS) {
        let Some(index) = document.lines().position(heads_nodes) else { return Ok(document.into()) };
        let cause = "this is a table of NUMA nodes, as from numactl or Intel's MLC, and a profile needs the latencies \
                     between CPUs: run `numalock profile` on that machine, or core-to-core-latency";
        return Err(ProfileError::in_line(index + 1, cause));
    }
    let document = without_colours(document);
    let lines: Vec<_> = document.lines().collect();
    let is_row =
        |line: &str| line.contains(PLUS_MINUS) && line.split_whitespace().next().is_some_and(is_number);
    let Some(first_row) = lines.iter().position(|line| is_row(line)) else {
        return Ok(document.into_owned().into());
    };
    let is_numbers = |line: &str| line.split_whitespace().all(is_number);
    let start = lines[..first_row].iter().rposition(|line| !is_numbers(line)).map_or(0, |title| title + 1);
    let end = start + lines[start..].iter().take_while(|line| is_row(line) || is_numbers(line)).count();
    // The CSV has decimals, which the table rounds away. A further benchmark's table and CSV come after both.
    let is_csv = |line: &str| line.contains(',') && !line.contains(char::is_alphabetic);
    let csv = lines[end..].iter().take_while(|line| !is_row(line)).position(|line| is_csv(line));
    let (skipped, kept): (_, Vec<String>) = match csv {
        Some(offset) => {
            let rows = lines[end + offset..].iter().take_while(|line| is_csv(line) || line.trim().is_empty());
            (end + offset, rows.map(|&line| line.into()).collect())
        }
        None => (start, lines[start..end].iter().map(|line| as_csv(line)).collect()),
    };
    Ok(("\n".repeat(skipped) + &kept.join("\n") + "\n").into())
}

/// A line of the drawn table. The header gets a corner, and each CPU the word, so that none is taken for a latency.
fn as_csv(line: &str) -> String {
    let words: Vec<_> = line.split_whitespace().collect();
    match words[..] {
        [] => String::new(),
        [_, _, ..] if !line.contains(PLUS_MINUS) => words.iter().map(|cpu| format!(",cpu{cpu}")).collect(),
        [cpu, ref cells @ ..] => {
            let latencies = cells.iter().map(|cell| cell.split(PLUS_MINUS).next().unwrap_or_default());
            format!("cpu{cpu},{},", latencies.collect::<Vec<_>>().join(","))
        }
    }
}
