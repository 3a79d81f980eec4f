//! What the yardstick measured on two real CPUs, as cases for the model.

use std::fs;

use anyhow::{Context, Result};
use numalock_core::machine::Profile;
use numalock_core::platform::MILLISECOND;
use numalock_sim::{Machine, Operation, Placement, Section, Setup, Workload};

use crate::case::Case;
use crate::yardstick::{CELLS, MILLIS, Sample};

pub const HERE: &str = "EPYC guest, 2 CPUs";
/// The simulated window where no thread waits for a time slice, in ms.
const UNCROWDED_MILLIS: u64 = 3;
/// Two readings of the latency that differ by less than this factor show that the CPUs stayed where they were.
const STEADY: f64 = 1.3;
/// The yardstick reads the clock once in this many operations.
const BATCH: f64 = 16.0;

fn latency(sample: &Sample) -> f64 {
    (sample.latency_ns[0] + sample.latency_ns[1]) / 2.0
}

/// The run with the median rate, among the steady ones if there are any.
fn typical<'a>(samples: &'a [Sample], lock: &str, cell: &str) -> Result<&'a Sample> {
    let mut runs: Vec<_> = samples.iter().filter(|run| run.lock == lock && run.cell == cell).collect();
    let is_steady = |run: &&Sample| (run.latency_ns[0] / run.latency_ns[1]).ln().abs() < STEADY.ln();
    if runs.iter().any(is_steady) {
        runs.retain(is_steady);
    }
    runs.sort_by(|a, b| a.ops_per_s.total_cmp(&b.ops_per_s));
    runs.get(runs.len() / 2).copied().with_context(|| format!("{lock} was not measured in {cell}"))
}

fn case(sample: &Sample, threads: usize, lines: usize, steps: u32) -> Result<Case> {
    let latency = latency(sample);
    let json = format!(r#"{{"version": 1, "nodes": [[0, 1]], "latency_ns": {{"same_domain": {latency}}}}}"#);
    let setup =
        Setup { guest: true, ..Setup::new(Machine::from_profile(&Profile::parse(json.as_bytes())?)?) };
    let think = f64::from(steps) * sample.think_step_ns + setup.costs.clock as f64 / 1e3 / BATCH;
    let workload = Workload::new(threads, Section::Update(lines), think.round() as u64);
    let millis = if threads > setup.machine.cpus() { MILLIS / 2 } else { UNCROWDED_MILLIS };
    Ok(Case {
        machine: HERE,
        series: sample.cell.clone(),
        cell: sample.cell.clone(),
        lock: sample.lock.clone(),
        setup,
        workload: Workload {
            placement: Placement::Packed,
            window: Some(millis * MILLISECOND),
            warm_up: Some(0),
            ..workload
        },
        operation: Operation::default(),
        measured: sample.ops_per_s,
    })
}

/// Every lock in every cell, from a file with a sample on each line.
pub fn cases(path: &str) -> Result<Vec<Case>> {
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    let samples: Vec<Sample> = text.lines().map(serde_json::from_str).collect::<Result<_, _>>()?;
    let mut cases = Vec::new();
    for (cell, threads, lines, steps) in CELLS {
        for lock in crate::locks(|_| true) {
            cases.push(case(typical(&samples, lock, cell)?, threads, lines, steps)?);
        }
    }
    Ok(cases)
}
