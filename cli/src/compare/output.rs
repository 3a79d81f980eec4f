//! A comparison as text, Markdown and JSON.

use anyhow::Result;
use console::style;

use super::analysis::{CONFIDENCE, Comparison, Contender, Ratio};
use crate::terminal::Table;
use crate::units::{nanos, number, percent};

/// A ratio beyond this says only that there were too few runs.
const LARGEST_RATIO: f64 = 1000.0;

fn interval(ratio: Ratio) -> String {
    if ratio.high > LARGEST_RATIO * ratio.estimate {
        return "unbounded".into();
    }
    format!("{:.2} to {:.2}", ratio.low, ratio.high)
}

fn headings(comparison: &Comparison) -> [String; 6] {
    let figure = if comparison.metric.is_some() { ">metric" } else { ">time" };
    ["engine", figure, ">±", ">vs glibc", &format!(">{:.0}% interval", CONFIDENCE * 100.0), "result"]
        .map(Into::into)
}

/// A word on how a contender did.
pub fn result(contender: &Contender) -> &str {
    match (&contender.failure, contender.ratio) {
        (Some(failure), _) => &failure.what,
        (_, Some(ratio)) if ratio.low > 1.0 => "better",
        (_, Some(ratio)) if ratio.high < 1.0 => "worse",
        (_, Some(_)) => "no clear difference",
        (_, None) => "baseline",
    }
}

fn cells(comparison: &Comparison, contender: &Contender) -> [String; 6] {
    let figure =
        |mean: f64| if comparison.metric.is_some() { number(mean) } else { nanos((mean * 1e9) as u64) };
    [
        Some(contender.engine.into()),
        contender.mean.map(figure),
        contender.deviation.zip(contender.mean).map(|(deviation, mean)| percent(deviation / mean)),
        contender.ratio.map(|ratio| format!("{:.2}×", ratio.estimate)),
        contender.ratio.map(interval),
        Some(result(contender).into()),
    ]
    .map(Option::unwrap_or_default)
}

fn conclusion(comparison: &Comparison) -> String {
    match &comparison.recommendation {
        Some(best) => {
            let gain = format!("{:.2}× as good as glibc ({})", best.ratio.estimate, interval(best.ratio));
            let is_first = comparison.results[0].engine == best.engine;
            let tie = if is_first { "" } else { ", and no engine surely beats both" };
            format!("Over {} runs each, {} is {gain}{tie}. To use it:", comparison.rounds, best.engine)
        }
        None => format!("Over {} runs each, no engine is measurably better than glibc.", comparison.rounds),
    }
}

pub fn text(comparison: &Comparison) -> String {
    let mut table = Table::new(&headings(comparison).each_ref().map(String::as_str));
    let mut last_words = String::new();
    for contender in &comparison.results {
        let mut cells = cells(comparison, contender);
        let word = style(result(contender));
        cells[5] = match (&contender.failure, contender.ratio) {
            (Some(_), _) => word.red(),
            (_, Some(ratio)) if ratio.low > 1.0 => word.green(),
            _ => word,
        }
        .to_string();
        table.row(cells);
        if let Some(line) = contender.failure.as_ref().and_then(|failure| failure.output.lines().last()) {
            last_words += &format!("Under {}, the last line of output was: {line}\n", contender.engine);
        }
    }
    let line = comparison.recommendation.as_ref().map(|best| format!("\n  {}\n", style(&best.line).bold()));
    format!("{table}\n{last_words}{}\n{}", conclusion(comparison), line.unwrap_or_default())
}

pub fn markdown(comparison: &Comparison) -> String {
    let row =
        |cells: [String; 6]| format!("| {} |\n", cells.map(|cell| cell.replace('|', "\\|")).join(" | "));
    let block = |code: &str| format!("    {}\n", code.replace('\n', "\n    "));
    let headings = headings(comparison);
    let rule =
        row(headings.each_ref().map(|heading| if heading.starts_with('>') { "---:" } else { "---" }.into()));
    let titles = row(headings.map(|heading| heading.trim_start_matches('>').into()));
    let rows: String = comparison.results.iter().map(|contender| row(cells(comparison, contender))).collect();
    let line = comparison.recommendation.as_ref().map(|best| format!("\n{}", block(&best.line)));
    format!(
        "{}\n{titles}{rule}{rows}\n{}\n{}",
        block(&comparison.command),
        conclusion(comparison),
        line.unwrap_or_default()
    )
}

pub fn json(results: &impl serde::Serialize) -> Result<String> {
    Ok(serde_json::to_string_pretty(results)? + "\n")
}
