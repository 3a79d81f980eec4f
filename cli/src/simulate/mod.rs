//! `numalock simulate`: run engines on a machine that is known only by its latencies.

mod output;
mod request;

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::builder::RangedU64ValueParser;
use numalock_core::machine::{Detail, Latencies, Profile};
use numalock_core::platform::{MILLISECOND, Nanos};
use numalock_sim::{Accuracy, Fault, Machine, Operation, Placement, Section, Setup, Sweep, Workload};

use crate::refusal::refusal;
use crate::terminal;
use crate::wait::Waiting;
use request::{LockParser, Primitive};

fn between<T: TryFrom<u64>>(least: u64, most: u64) -> RangedU64ValueParser<T> {
    RangedU64ValueParser::new().range(least..=most)
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Source {
    /// The machine, as a matrix of core-to-core latencies in ns
    #[arg(long, value_name = "FILE.csv")]
    latency: Option<PathBuf>,
    /// The machine, as a shipped profile's name or a profile's path
    #[arg(long, value_name = "NAME")]
    profile: Option<OsString>,
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Options {
    #[command(flatten)]
    source: Source,
    /// Engines, separated by commas; glibc, textbook-ttas and textbook-ticket are models of other mutexes
    /// [default: auto,glibc for a mutex, else auto,mcs]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    #[arg(value_parser = LockParser, hide_possible_values = true)]
    lock: Vec<&'static str>,
    /// What the threads take
    #[arg(long, value_enum, default_value_t)]
    kind: Primitive,
    /// Numbers of threads, separated by commas [default: one for each CPU]
    #[arg(long, value_name = "N", value_delimiter = ',')]
    #[arg(value_parser = between::<usize>(1, Workload::MAX_THREADS as u64))]
    threads: Vec<usize>,
    /// Shared cache lines that each critical section updates
    #[arg(long, value_name = "L", default_value_t = 4)]
    #[arg(value_parser = between::<usize>(0, Workload::MAX_LINES as u64))]
    lines: usize,
    /// Nanoseconds of computation in each critical section
    #[arg(long, value_name = "NS", default_value_t = 0, value_parser = between::<Nanos>(0, Workload::MAX_THINK))]
    hold: Nanos,
    /// Nanoseconds of private work between a thread's critical sections, separated by commas
    #[arg(long, value_name = "NS", value_delimiter = ',', default_value = "20")]
    #[arg(value_parser = between::<Nanos>(0, Workload::MAX_THINK))]
    think: Vec<Nanos>,
    /// Simulated milliseconds to measure [default: 10 or more, by threads and think time]
    #[arg(long, value_name = "MS", value_parser = between::<Nanos>(1, Workload::MAX_WINDOW / MILLISECOND))]
    millis: Option<Nanos>,
    /// Pin the threads, filling one node after another
    #[arg(long)]
    pin: bool,
    #[command(flatten)]
    waiting: Waiting,
    /// Make wake-ups as slow as they are in a virtual machine
    #[arg(long)]
    guest: bool,
    /// Give the CPUs hardware transactions, with which the tle engines elide a mutex
    #[arg(long)]
    transactions: bool,
    /// Runs with the same seed give the same figures
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Print an array of JSON objects
    #[arg(long)]
    json: bool,
    /// Also plot the throughput in this file
    #[arg(long, value_name = "FILE.svg")]
    svg: Option<PathBuf>,
}

impl Source {
    /// The machine's name and profile.
    fn open(&self) -> Result<(String, Profile)> {
        let (path, profile) = match (&self.latency, &self.profile) {
            (Some(path), _) => {
                (path.clone(), Latencies::load_csv(path).map(|csv| Profile::from_latencies(&csv)))
            }
            (None, Some(name)) => {
                (name.into(), crate::profile::open(name, Detail::Full).map(|(profile, _)| profile))
            }
            (None, None) => unreachable!("clap requires one of them"),
        };
        Ok((path.file_stem().unwrap_or_default().to_string_lossy().into(), profile.map_err(refusal)?))
    }
}

pub fn run(options: &Options) -> Result<()> {
    let (name, profile) = options.source.open()?;
    let machine = Machine::from_profile(&profile).map_err(|fault| refusal(format!("{name}: {fault}")))?;
    if profile.latency == Default::default() {
        terminal::warn(format_args!("{name} states no latencies, so typical ones stand in"));
    }
    if let Some(path) = &options.svg {
        // Appending finds out before the sweep whether the file can be written, and leaves an old plot whole.
        let opened = File::options().create(true).append(true).open(path);
        opened.map_err(|error| refusal(format!("cannot write {}: {error}", path.display())))?;
    }
    let sweep = Sweep {
        locks: if options.lock.is_empty() { options.kind.default_locks() } else { options.lock.clone() },
        threads: if options.threads.is_empty() { vec![machine.cpus()] } else { options.threads.clone() },
        thinks: options.think.clone(),
        section: Section::Update(options.lines),
        placement: if options.pin { Placement::Packed } else { Placement::Scheduled },
        window: options.millis.map(|millis| millis * MILLISECOND),
    };
    let setup = Setup { guest: options.guest, seed: options.seed, ..Setup::new(machine) };
    let setup = setup.waiting(options.waiting.policy().unwrap_or_default());
    let setup = Setup { transactions: options.transactions, ..setup };
    let operation = Operation::new(options.kind.into(), options.hold);
    for lock in sweep.locks.iter().filter(|lock| request::elides(lock)) {
        if let Some(reason) = request::why_not_elided(options) {
            terminal::warn(format_args!("{lock} ran as a plain lock: {reason}"));
        }
    }
    let progress = terminal::progress(sweep.combinations().len() as u64);
    let points = sweep.run_as(&setup, operation, || progress.inc(1));
    drop(progress);
    let points = points.map_err(|(run, fault)| match fault {
        Fault::Invalid(reason) => refusal(format!("{run}: {reason}")),
        fault => anyhow::Error::new(fault).context(run),
    })?;
    if let Some(path) = &options.svg {
        let error = Accuracy::measured().median * 100.0;
        let title = format!("{name}, {}, median error {error:.0}%", output::operation(options));
        let chart = sweep.chart(title, &points);
        fs::write(path, chart.svg()).with_context(|| format!("cannot write {}", path.display()))?;
    }
    if options.json {
        output::json(&name, options, &points)
    } else {
        output::table(&name, &setup.machine, options, &points)
    }
}
