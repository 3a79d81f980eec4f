//! Time by call stack, which flame graphs and other tools' profiles are made of.

use std::collections::BTreeMap;
use std::rc::Rc;

use numalock_stats::recording;

use super::model::Report;
use super::rows::Lock;
use super::symbols::{Frame, Symbols};
use crate::terminal::printable;

/// Whose time a stack stands for. The first two are the same waiting, seen from either side.
#[derive(Clone, Copy, PartialEq)]
pub enum Measure {
    Caused,
    Waited,
    Condition,
}

impl Measure {
    pub const ALL: [Self; 3] = [Self::Caused, Self::Waited, Self::Condition];

    pub fn title(self) -> &'static str {
        match self {
            Self::Caused => "Who made others wait",
            Self::Waited => "Who waited",
            Self::Condition => "Who waited on a condition variable, perhaps for work",
        }
    }

    /// For other tools.
    pub fn name(self) -> &'static str {
        match self {
            Self::Caused => "holders",
            Self::Waited => "waiters",
            Self::Condition => "conditions",
        }
    }
}

pub struct Sample {
    pub measure: Measure,
    pub lock: Rc<str>,
    /// Innermost first.
    pub stack: Rc<[Frame]>,
    pub nanos: u64,
    /// How many waits it is the sum of.
    pub waits: u64,
}

/// The samples of the locks in one row.
pub fn of(members: &[&recording::Lock], row: &Lock, symbols: &Symbols) -> Vec<Sample> {
    let (lock, mut samples) = (Rc::<str>::from(&*row.name), Vec::new());
    let waiting = if row.kind() == "cond" { Measure::Condition } else { Measure::Waited };
    for site in members.iter().flat_map(|member| &member.sites) {
        let waits = site.contended.saturating_add(site.timeouts).max(1);
        for (measure, nanos, waits) in [(Measure::Caused, site.caused_ns, 0), (waiting, site.wait_ns, waits)]
        {
            if nanos != 0 {
                samples.push(Sample {
                    measure,
                    lock: lock.clone(),
                    stack: symbols.frames(&site.stack),
                    nanos,
                    waits,
                });
            }
        }
    }
    samples
}

/// A line for each stack: the measure, the functions from the outermost on, the lock, and the nanoseconds.
pub fn folded(report: &Report) -> String {
    let mut lines = BTreeMap::<String, u64>::new();
    for sample in report.processes.iter().flat_map(|process| &process.samples) {
        let names = sample.stack.iter().rev().map(Frame::name).chain([format!("[{}]", sample.lock)]);
        let names = names.map(|name| printable(&name).replace(';', ":"));
        let line = [sample.measure.name().into()].into_iter().chain(names).collect::<Vec<_>>().join(";");
        super::ledger::add(lines.entry(line).or_default(), sample.nanos);
    }
    lines.into_iter().map(|(stack, nanos)| format!("{stack} {nanos}\n")).collect()
}
