//! Whether the model puts five locks in the order that LiTL's authors measured in real programs.

use std::path::Path;

use anyhow::{Result, ensure};
use numalock_core::engines::GLIBC;
use numalock_core::machine::{Detail, Profile};
use numalock_core::platform::Nanos;
use numalock_sim::{Machine, Placement, Section, Setup, TEXTBOOK_LOCKS, Workload};
use rayon::prelude::*;

use crate::page::{row, table};
use crate::published::rows;

/// Our name for each lock, and those in LiTL's results.
const LOCKS: [(&str, &[&str]); 5] = [
    (GLIBC, &["posix", "pthread"]),
    (TEXTBOOK_LOCKS[0], &["ttas"]),
    (TEXTBOOK_LOCKS[1], &["ticket"]),
    ("mcs", &["mcs_spin"]),
    ("c-bo-mcs", &["cbomcs_spin", "c-bo-mcs_spin"]),
];
/// The programs' sections and think times are unknown. These saturate the lock, as the programs do.
const SECTION: Section = Section::Update(4);
const THINK: Nanos = 2_000;
/// Two measurements that differ by less than this factor are a tie.
const TIE: f64 = 1.1;

fn order(rates: &[f64]) -> String {
    let mut locks: Vec<_> = LOCKS.iter().zip(rates).collect();
    locks.sort_by(|a, b| b.1.total_cmp(a.1));
    let names = locks.iter().map(|((lock, _), _)| lock.trim_start_matches("textbook-"));
    names.collect::<Vec<_>>().join(", ")
}

pub fn compare(folder: &Path) -> Result<String> {
    let rows = rows(folder, "litl-apps.csv")?;
    let nodes: Vec<Vec<_>> = (0..4).map(|node| (node * 12..(node + 1) * 12).collect()).collect();
    let intel = Profile::parse(format!(r#"{{"version": 1, "nodes": {nodes:?}}}"#).as_bytes())?;
    let amd = Profile::open("opteron-6274".as_ref(), Detail::Full)?.0;
    let mut text = table(["Machine", "Measured, fastest first", "Simulated", "Pairs in the same order"]);
    for (set, name, profile) in [
        ("intel-48", "4 × Xeon E7-4830 v3", &intel),
        ("intel-48-journal", "The same, second set", &intel),
        ("amd-64-pinned", "4 × Opteron 6272", &amd),
    ] {
        let setup = Setup::new(Machine::from_profile(profile)?);
        let threads = setup.machine.cpus();
        let workload = Workload { placement: Placement::Packed, ..Workload::new(threads, SECTION, THINK) };
        let simulate = |(lock, _): &(&str, _)| Ok(setup.run(lock, &workload)?[0].ops_per_s);
        let simulated: Vec<f64> = LOCKS.par_iter().map(simulate).collect::<Result<_>>()?;
        let measure = |(lock, theirs): &(&str, &[&str])| {
            let full = rows.iter().filter(|row| row.machine == set && row.threads == threads);
            let logs: Vec<_> =
                full.filter(|row| theirs.contains(&&*row.lock)).map(|row| row.value.ln()).collect();
            ensure!(!logs.is_empty(), "litl-apps.csv has no row for {lock} on {set}");
            Ok((logs.iter().sum::<f64>() / logs.len() as f64).exp())
        };
        let measured: Vec<f64> = LOCKS.iter().map(measure).collect::<Result<_>>()?;
        let pairs = (0..LOCKS.len()).flat_map(|a| (0..LOCKS.len()).map(move |b| (a, b)));
        let pairs: Vec<_> = pairs.filter(|&(a, b)| measured[a] > TIE * measured[b]).collect();
        let agree = pairs.iter().filter(|&&(a, b)| simulated[a] > simulated[b]).count();
        text +=
            &row([name.into(), order(&measured), order(&simulated), format!("{agree} of {}", pairs.len())]);
    }
    Ok(text)
}
