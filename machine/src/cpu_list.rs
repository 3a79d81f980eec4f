//! The kernel's list format for sets of CPUs and nodes, such as `0-3,8,10-11`.

use super::MAX_CPUS;

/// The numbers of a list, ascending, or `None` if it is malformed or not ascending, as the kernel's never
/// are.
///
/// Numbers from [`MAX_CPUS`] up are left out, which also bounds the work.
pub(super) fn parse(text: &str) -> Option<Vec<u16>> {
    let mut numbers = Vec::new();
    let mut lowest_allowed = 0;
    for range in text.trim_matches(|c: char| c.is_whitespace() || c == '\0').split_terminator(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let (first, last): (usize, usize) = (first.parse().ok()?, last.parse().ok()?);
        if first < lowest_allowed || last < first {
            return None;
        }
        lowest_allowed = last.saturating_add(1);
        numbers.extend((first..lowest_allowed.min(MAX_CPUS)).map(|number| number as u16));
    }
    Some(numbers)
}

#[cfg(test)]
mod tests;
