//! How an rwlock that is only read scales on machines with two sockets.

use std::path::Path;

use anyhow::Result;
use numalock_core::platform::Nanos;
use numalock_sim::{Kind, Operation, Placement, Section, Sweep};

use crate::page::{row, table};
use crate::published::machine;

const MACHINES: [&str; 3] = ["xeon-6242-2s", "xeon-8375c-2s", "epyc-7742-2s"];
/// The readers of `mcs` share one counter, as glibc's do.
const LOCKS: [&str; 2] = ["auto", "mcs"];
const THREADS: [usize; 4] = [1, 2, 8, 32];
const THINK: Nanos = 100;

pub fn rate(folder: &Path) -> Result<String> {
    let counts = THREADS.map(|threads| threads.to_string());
    let headings = ["Simulated machine", "Engine"].into_iter().chain(counts.iter().map(String::as_str));
    let mut text = table(headings.chain(["A thread on each CPU"]));
    for name in MACHINES {
        let setup = machine(folder, name)?;
        for lock in LOCKS {
            let sweep = Sweep {
                locks: vec![lock],
                threads: THREADS.into_iter().chain([setup.machine.cpus()]).collect(),
                thinks: vec![THINK],
                section: Section::Update(4),
                placement: Placement::Scheduled,
                window: None,
            };
            let points = sweep.run_as(&setup, Operation::new(Kind::Read, 0), || ());
            let points = points.map_err(|(run, fault)| anyhow::Error::new(fault).context(run))?;
            let rates = points.iter().map(|point| format!("{:.1}", point.report.ops_per_s / 1e6));
            text += &row([name.into(), format!("`{lock}`")].into_iter().chain(rates));
        }
    }
    Ok(text)
}
