//! A sweep's results, for people and for programs.

use std::io::{self, Write};

use anyhow::Result;
use numalock_core::platform::Nanos;
use numalock_sim::{Accuracy, Machine, Point};
use serde_json::{Value, json};

use super::Options;
use super::request::Primitive;
use crate::terminal::Table;

pub fn json(machine: &str, options: &Options, points: &[Point]) -> Result<()> {
    let object = |point: &Point| {
        let mut object = json!(point);
        (object["simulated"], object["machine"], object["lines"]) =
            (json!(true), json!(machine), json!(options.lines));
        (object["kind"], object["hold_ns"]) = (json!(options.kind.name()), json!(options.hold));
        (object["transactions"], object["model_error"]) =
            (json!(options.transactions), json!(Accuracy::measured()));
        object
    };
    Ok(writeln!(io::stdout(), "{:#}", points.iter().map(object).collect::<Value>())?)
}

pub fn table(name: &str, machine: &Machine, options: &Options, points: &[Point]) -> Result<()> {
    let mut table = Table::new(&[
        "lock",
        ">threads",
        ">think",
        ">Mop/s",
        ">fairness",
        ">p99 wait",
        ">longest",
        ">hand-overs",
        ">cross-domain",
        ">cross-node",
        ">busy CPUs",
    ]);
    for Point { lock, threads, think_ns, report } in points {
        table.row([
            lock.clone(),
            threads.to_string(),
            duration(*think_ns),
            format!("{:.*}", if report.ops_per_s < 1e5 { 5 } else { 2 }, report.ops_per_s / 1e6),
            format!("{:.2}", report.fairness),
            duration(report.wait_p99_ns),
            duration(report.wait_max_ns),
            format!("{:.0}%", report.handovers * 100.0),
            format!("{:.0}%", report.cross_domain * 100.0),
            format!("{:.0}%", report.cross_node * 100.0),
            format!("{:.1}", report.busy_cpus),
        ]);
    }
    let (cpus, domains, nodes) = (machine.cpus(), machine.topology().caches(), machine.topology().nodes());
    let mut out = io::stdout();
    writeln!(
        out,
        "Simulated, not measured: {name} (CPUs {cpus}, domains {domains}, nodes {nodes}), {}",
        operation(options)
    )?;
    writeln!(out, "\n{table}")?;
    writeln!(out, "{}", Accuracy::measured())?;
    if options.kind != Primitive::Mutex || options.transactions {
        writeln!(out, "Only mutexes without transactions have been checked against real machines.")?;
    }
    Ok(writeln!(
        out,
        "Fairness: 0.5 is even, 1 is starvation. Hand-overs: sections that ran on another CPU than the last. \
         Crossings are shares of those."
    )?)
}

/// What each operation is, leaving out the defaults.
pub fn operation(options: &Options) -> String {
    let parts = [
        Some(format!("lines {}", options.lines)),
        (options.hold > 0).then(|| format!("hold {}", duration(options.hold))),
        (options.kind != Primitive::Mutex).then(|| format!("kind {}", options.kind.name())),
        options.transactions.then(|| "transactions".into()),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn duration(nanos: Nanos) -> String {
    match nanos {
        0..1_000 => format!("{nanos} ns"),
        1_000..1_000_000 => format!("{:.1} µs", nanos as f64 / 1e3),
        _ => format!("{:.1} ms", nanos as f64 / 1e6),
    }
}
