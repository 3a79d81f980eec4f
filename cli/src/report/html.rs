//! The report as one page that loads nothing and runs nothing. `maud` escapes every name; the charts are the only raw
//! markup, and they hold no text from the program.

use anyhow::Result;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::charts;
use super::model::{Lock, Process, Report, Site};

/// Should a name ever get through as markup, the browser would still neither run nor fetch anything.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

pub fn page(report: &Report) -> Result<String> {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "Locks of " (report.processes.first().map(Process::title).unwrap_or_default()) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                @for (index, each) in report.processes.iter().enumerate() { (process(index, each)?) }
                footer {
                    "Counts and waits are exact. For a busy lock, holds and each place's acquisitions are estimated from samples. "
                    "Written by numalock " (env!("CARGO_PKG_VERSION")) "."
                }
            }
        }
    };
    Ok(page.into_string())
}

fn headings(headings: &[&str]) -> Markup {
    html! { @for heading in headings { th.number[heading.starts_with('>')] { (heading.trim_start_matches('>')) } } }
}

fn figures(figures: &[String]) -> Markup {
    html! { @for figure in figures { td.number { (figure) } } }
}

fn process(index: usize, process: &Process) -> Result<Markup> {
    let ranked = || (1..).zip(&process.locks);
    let id = |rank: usize| format!("lock-{index}-{rank}");
    Ok(html! {
        h1 { (process.title()) }
        p { (process.totals()) }
        p.verdict { @for (part, is_code) in process.verdict().split('`').zip([false, true, false]) {
            @if is_code { code { (part) } } @else { (part) }
        } }
        @for gap in process.gaps() { p { (gap) } }
        @if !process.locks.is_empty() {
            h2 { "The hottest locks" }
            div.wide { table {
                tr { (headings(&Lock::HEADINGS)) }
                @for (rank, lock) in ranked() { tr {
                    td.number { (rank) }
                    td.name { a href={ "#" (id(rank)) } { (lock.name) } }
                    td { (lock.kind()) }
                    (figures(&lock.figures()))
                } }
            } }
            figure {
                (PreEscaped(charts::times(&process.locks)?))
                figcaption { "Time that threads spent " span.wait { "waiting for" } " and " span.hold { "holding" } " each lock" }
            }
            @for (rank, each) in ranked() { section id=(id(rank)) { (lock(rank, each)?) } }
        }
    })
}

fn lock(rank: usize, lock: &Lock) -> Result<Markup> {
    let (sites, rest) = lock.chief_sites();
    Ok(html! {
        h3 { "#" (rank) " " span.name { (lock.name) } }
        @if !sites.is_empty() {
            table {
                tr { (headings(&Site::HEADINGS)) th.place { "taken in" } }
                @for site in sites { tr { (figures(&site.figures())) td.name { (site.place()) } } }
                @if let Some(rest) = rest { tr { td colspan="2" {} td { (rest) } } }
            }
        }
        @if lock.wait_histogram.iter().any(|&count| count != 0) {
            figure { (PreEscaped(charts::waits(&lock.wait_histogram)?)) figcaption { "Waits, by their length" } }
        }
    })
}
