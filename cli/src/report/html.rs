//! The report as one page that loads nothing and runs nothing. `maud` escapes every name; the plotted charts are the
//! only raw markup, and they hold no text from the program.

use anyhow::Result;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::model::{Process, Report};
use super::rows::{Holder, Lock, Site};
use super::samples::Measure;
use super::{charts, flame};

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
                ol.verdict { @for text in report.opening() { li { (sentence(&text)) } } }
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

/// Text in which a command stands between backquotes.
fn sentence(text: &str) -> Markup {
    html! { @for (part, is_code) in text.split('`').zip([false, true].into_iter().cycle()) {
        @if is_code { code { (part) } } @else { (part) }
    } }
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
        @for circle in &process.deadlocks {
            h2 { "Deadlock" }
            table { @for link in circle { tr {
                td.name { (link.thread()) }
                td.name { @for line in link.lines() { div { (line) } } }
            } } }
        }
        @for measure in Measure::ALL { @if let Some(graph) = flame::graph(&process.samples, measure) {
            h2 { (measure.title()) }
            (graph)
        } }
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
        @if !process.conditions.is_empty() {
            h2 { "Condition variables" }
            table {
                tr { (headings(&Process::CONDITION_HEADINGS)) }
                @for [wait, waits, place] in process.condition_rows() { tr { (figures(&[wait, waits])) td.name { (place) } } }
            }
        }
        @for note in process.notes() { p.note { (note) } }
    })
}

fn lock(rank: usize, lock: &Lock) -> Result<Markup> {
    let (sites, rest) = lock.chief_sites();
    Ok(html! {
        h3 { "#" (rank) " " span.name { (lock.name) } }
        @if lock.culprits().next().is_some() {
            table {
                tr { (headings(&Holder::HEADINGS)) th.place { "held by" } }
                @for holder in lock.culprits() { tr { (figures(&holder.figures())) td.name { (holder.description()) } } }
            }
        }
        @if !sites.is_empty() {
            table {
                tr { (headings(&Site::HEADINGS)) th.place { "taken in" } }
                @for site in sites { tr { (figures(&site.figures())) td.name { (site.description()) } } }
                @if let Some(rest) = rest { tr { td colspan="2" {} td { (rest) } } }
            }
        }
        @if lock.wait_histogram.iter().any(|&count| count != 0) {
            figure { (PreEscaped(charts::waits(&lock.wait_histogram)?)) figcaption { "Waits, by their length" } }
        }
    })
}
