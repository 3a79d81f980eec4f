//! Other people's measurements of larger machines. They are not part of this project: `folder` holds the latency
//! matrices, and the measurements are in a folder beside it.

use std::path::Path;

use anyhow::{Context, Result};
use numalock_core::engines::GLIBC;
use numalock_core::machine::{Latencies, Profile};
use numalock_core::platform::{MILLISECOND, Nanos};
use numalock_sim::{Group, Kind, Machine, Operation, Placement, Section, Setup, TEXTBOOK_LOCKS, Workload};
use serde::Deserialize;

use crate::case::Case;
use crate::host::median;

pub const GRAVITON: &str = "Graviton2, 16 CPUs";
pub const XEON: &str = "2 × Xeon E5-2680 v4, 56 CPUs";
/// Folly's flat combining is other code than ours, so the two differ by more than the model's error.
pub const XEON_OTHER_CODE: &str = "The Xeon, with other code";
/// The cores of the Graviton2 guest. The source calls its rows with more threads rough.
const GRAVITON_CPUS: usize = 16;
/// Folly's private work of 1,000 turns of a loop, in ns.
const FOLLY_THINK: Nanos = 600;

/// The columns that are used. Each file has some of them.
#[derive(Deserialize)]
pub struct Row {
    pub lock: String,
    pub threads: usize,
    pub value: f64,
    pub machine: String,
    #[serde(default)]
    pub workload: String,
}

pub fn rows(folder: &Path, file: &str) -> Result<Vec<Row>> {
    let path = folder.join("../measurements").join(file);
    let rows = csv::Reader::from_path(&path).and_then(|reader| reader.into_deserialize().collect());
    rows.with_context(|| format!("cannot read {}", path.display()))
}

/// The machine whose latency matrix has this name.
pub fn machine(folder: &Path, name: &str) -> Result<Setup> {
    let matrix = &folder.join(format!("{name}.csv"));
    Ok(Setup::new(Machine::from_profile(&Profile::from_latencies(&Latencies::load_csv(matrix)?))?))
}

/// Travis Downs's: pinned threads that increment one counter, without a pause. A value is ns for each operation
/// of a thread.
pub fn graviton(folder: &Path) -> Result<Vec<Case>> {
    let setup = machine(folder, "graviton2")?;
    let [ttas, ticket] = TEXTBOOK_LOCKS;
    let locks = [("mutex add", GLIBC), ("pure spin", ttas), ("ticket spin", ticket)];
    let case = |row: Row| {
        let (_, lock) = locks.into_iter().find(|(theirs, _)| *theirs == row.lock)?;
        let workload = Workload::new(row.threads, Section::Update(1), 0);
        (row.machine == "graviton2-16" && row.threads <= GRAVITON_CPUS).then(|| Case {
            machine: GRAVITON,
            cell: row.threads.to_string(),
            series: lock.into(),
            lock: lock.into(),
            setup: setup.clone(),
            workload: Workload { placement: Placement::Packed, window: Some(2 * MILLISECOND), ..workload },
            operation: Operation::default(),
            measured: row.threads as f64 * 1e9 / row.value,
        })
    };
    Ok(rows(folder, "downs-graviton.csv")?.into_iter().filter_map(case).collect())
}

/// Folly's, as the median of its three runs. It starts at least a thread for each CPU, and deals them out to as
/// many locks as can have the row's number of threads. Rows with an even number of locks are left out: the
/// simulator would put each lock on one node, and where Linux put them is unknown.
pub fn xeon(folder: &Path) -> Result<Vec<Case>> {
    let setup = machine(folder, "xeon-e5-2680v4-2s")?;
    let rows = rows(folder, "folly-smalllocks.csv")?;
    let mut cases = Vec::new();
    for (theirs, lock, name, lines, hold) in [
        ("std_mutex", GLIBC, "simple", 5, 0),
        ("std_mutex", GLIBC, "work100", 1, FOLLY_THINK / 10),
        ("folly_flatcombining_caching", "flat-combining", "simple-1line", 1, 0),
        ("folly_flatcombining_caching", "flat-combining", "work100", 1, FOLLY_THINK / 10),
    ] {
        for per_lock in [8, 16, 32, 64, 128] {
            let key = ("xeon-e5-2680v4-2s", theirs, name, per_lock);
            let runs =
                rows.iter().filter(|row| (&*row.machine, &*row.lock, &*row.workload, row.threads) == key);
            let values: Vec<f64> = runs.map(|row| row.value).collect();
            anyhow::ensure!(!values.is_empty(), "folly-smalllocks.csv has no row for {key:?}");
            let threads = setup.machine.cpus().max(per_lock);
            let (locks, section) = (threads / per_lock, Section::Update(lines));
            let group = |index: usize| Group {
                threads: (threads - index).div_ceil(locks),
                section,
                think: FOLLY_THINK,
            };
            cases.push(Case {
                machine: if lock == GLIBC { XEON } else { XEON_OTHER_CODE },
                cell: format!("{per_lock} threads, {lines} lines"),
                series: lock.into(),
                lock: lock.into(),
                setup: setup.clone(),
                workload: Workload {
                    groups: (0..locks).map(group).collect(),
                    ..Workload::new(1, section, 0)
                },
                operation: Operation::new(Kind::Mutex, hold),
                measured: threads as f64 * 1e9 / median(values),
            });
        }
    }
    Ok(cases)
}
