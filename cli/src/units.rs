//! Figures for people: three significant digits and a unit.

use std::time::Duration;

/// `value` in the largest of `units`, each a thousand times the one before, that leaves it at 1 or more.
fn scaled(mut value: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while value.abs() >= 999.5 && unit + 1 < units.len() {
        (value, unit) = (value / 1000.0, unit + 1);
    }
    let decimals = match value.abs() {
        _ if unit == 0 && value.fract() == 0.0 => 0,
        size @ ..0.9995 => (2.0 - size.log10().floor()) as usize,
        ..9.995 => 2,
        ..99.95 => 1,
        _ => 0,
    };
    format!("{value:.decimals$}{}", units[unit])
}

/// A span of time.
pub fn nanos(nanos: u64) -> String {
    scaled(nanos as f64, &[" ns", " µs", " ms", " s"])
}

/// Parses a flag that is a span of time.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let number =
        text.trim().trim_end_matches('s').parse().ok().filter(|&number| number > 0.0 && number < 1e9);
    number.map(Duration::from_secs_f64).ok_or("not a positive number of seconds")
}

/// A count, or a figure whose unit is unknown.
pub fn number(number: f64) -> String {
    scaled(number, &["", "k", "M", "G", "T"])
}

/// `part` as a share of `whole`, or zero if that is nothing.
pub fn share(part: u64, whole: u64) -> f64 {
    if whole == 0 { 0.0 } else { part as f64 / whole as f64 }
}

/// A share of 1. One that is not zero never reads as zero.
pub fn percent(share: f64) -> String {
    if share > 0.0 && share < 0.0005 { "<0.1%".into() } else { format!("{:.1}%", share * 100.0) }
}

/// `count` things.
pub fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// CPUs as the kernel lists them: `0-3,8`.
pub fn cpu_list(cpus: &[u16]) -> String {
    let runs = cpus.chunk_by(|one, next| one + 1 == *next).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_have_three_digits() {
        let times = [0, 999, 1_000, 99_960, 999_600, 4_321_000_000_000].map(nanos);
        assert_eq!(times, ["0 ns", "999 ns", "1.00 µs", "100 µs", "1.00 ms", "4321 s"]);
        assert_eq!([7.0, 0.001234, 2.5, 123_456.0].map(number), ["7", "0.00123", "2.50", "123k"]);
        assert_eq!([0.0, 0.0001, 0.25].map(percent), ["0.0%", "<0.1%", "25.0%"]);
    }
}
