//! Runs the yardstick's mutex cells on two real CPUs, for the model to be compared with.
//!
//! A hypervisor may move the CPUs at any moment, and with them their latency. So that is measured around each run.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use numalock_core::engines::GLIBC;
use serde::{Deserialize, Serialize};

use crate::host;

/// The cells of `yardstick/compare.py` on two CPUs: name, threads, lines and think steps.
pub const CELLS: [(&str, usize, usize, u32); 7] = [
    ("uncontended", 1, 1, 0),
    ("1x hot", 2, 4, 20),
    ("1x warm", 2, 4, 200),
    ("1x cool", 2, 4, 2000),
    ("4x hot", 8, 4, 20),
    ("4x warm", 8, 4, 200),
    ("32x hot", 64, 4, 20),
];
/// The length of a run.
pub const MILLIS: u64 = 70;
/// A run that takes this long has hung.
const TIMEOUT: Duration = Duration::from_secs(10);
/// How often a run is looked at: soon enough to pin its threads at the start, and then rarely, not to disturb it.
const WHILE_STARTING: Duration = Duration::from_micros(200);
const WHILE_RUNNING: Duration = Duration::from_millis(MILLIS / 2 + 2);

/// One real run.
#[derive(Deserialize, Serialize)]
pub struct Sample {
    pub lock: String,
    pub cell: String,
    pub ops_per_s: f64,
    /// Between the CPUs, before the run and after it.
    pub latency_ns: [f64; 2],
    pub think_step_ns: f64,
}

/// One run of each lock in each cell.
pub fn measure(lockbench: &Path, library: &Path) -> Result<Vec<Sample>> {
    let cpus = host::two_cpus();
    let (mut samples, mut latency) = (Vec::new(), host::latency(cpus));
    for (cell, threads, lines, steps) in CELLS {
        for lock in crate::locks(|_| true) {
            let mut command = Command::new("taskset");
            command.args(["--cpu-list", &format!("{},{}", cpus.0, cpus.1), "env"]);
            if lock != GLIBC {
                command.args([format!("LD_PRELOAD={}", library.display()), format!("NUMALOCK={lock}")]);
            }
            let numbers = [threads as u64, lines as u64, steps.into(), MILLIS].map(|n| n.to_string());
            let ops_per_s = rate(command.arg(lockbench).arg("mutex").args(numbers), threads, cpus);
            let ops_per_s = ops_per_s.with_context(|| format!("{lock}, {cell}"))?;
            let latency_ns = [std::mem::replace(&mut latency, host::latency(cpus)), latency];
            let think_step_ns = host::think_step();
            samples.push(Sample {
                lock: lock.into(),
                cell: cell.into(),
                ops_per_s,
                latency_ns,
                think_step_ns,
            });
        }
    }
    Ok(samples)
}

/// Pins the workers of `process` to the two CPUs in turn. Linux may leave them all on one for longer than a run.
/// Returns whether all of them were there.
fn spread(process: u32, workers: usize, cpus: (usize, usize)) -> bool {
    let tasks = fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
    let ids = tasks.filter_map(|task| task.file_name().to_str()?.parse::<u32>().ok());
    let ids = ids.filter(|&id| id != process).zip([cpus.1, cpus.0].into_iter().cycle());
    ids.filter(|&(id, cpu)| host::pin_thread(id as libc::pid_t, cpu)).count() == workers
}

fn rate(command: &mut Command, workers: usize, cpus: (usize, usize)) -> Result<f64> {
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let (mut child, began) = (child.context("cannot run taskset")?, Instant::now());
    let mut is_spread = false;
    while child.try_wait()?.is_none() {
        if began.elapsed() > TIMEOUT {
            child.kill()?;
        }
        is_spread = is_spread || spread(child.id(), workers, cpus);
        thread::sleep(if is_spread { WHILE_RUNNING } else { WHILE_STARTING });
    }
    let output = child.wait_with_output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success() && complaint.is_empty(), "{}: {complaint}", output.status);
    let text = String::from_utf8(output.stdout)?;
    let field = text.split_whitespace().find_map(|field| field.strip_prefix("ops_per_s="));
    Ok(field.context("the yardstick printed no rate")?.parse()?)
}
