//! Many runs of one workload, on all of the host's CPUs.

use numalock_core::platform::Nanos;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::plot::{Chart, Panel};
use crate::{Fault, Operation, Placement, Report, Section, Setup, Workload};

/// Simulated threads that may exist at once. Each takes two of the 65,530 mappings that Linux allows by default.
const MOST_STACKS: usize = 24_000;

/// Every combination of some locks, thread counts and think times.
#[derive(Clone, Debug)]
pub struct Sweep {
    /// Engines' names, or `glibc`.
    pub locks: Vec<&'static str>,
    /// Numbers of threads.
    pub threads: Vec<usize>,
    /// Times between a thread's sections.
    pub thinks: Vec<Nanos>,
    /// What threads do under the lock.
    pub section: Section,
    /// Where they run.
    pub placement: Placement,
    /// See [`Workload::window`].
    pub window: Option<Nanos>,
}

/// One combination, and its result.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[expect(missing_docs)]
pub struct Point {
    pub lock: String,
    pub threads: usize,
    pub think_ns: Nanos,
    #[serde(flatten)]
    pub report: Report,
}

impl Sweep {
    /// In order of think time, then threads, then lock.
    pub fn combinations(&self) -> Vec<(&'static str, usize, Nanos)> {
        let cells =
            self.thinks.iter().flat_map(|&think| self.threads.iter().map(move |&threads| (threads, think)));
        cells
            .flat_map(|(threads, think)| self.locks.iter().map(move |&lock| (lock, threads, think)))
            .collect()
    }

    /// Runs them all, calling `on_done` after each. An error comes with the combination's description.
    pub fn run(&self, setup: &Setup, on_done: impl Fn() + Sync) -> Result<Vec<Point>, (String, Fault)> {
        self.run_as(setup, Operation::default(), on_done)
    }

    /// [`Sweep::run`], on another primitive or with computation under the lock.
    pub fn run_as(
        &self,
        setup: &Setup,
        operation: Operation,
        on_done: impl Fn() + Sync,
    ) -> Result<Vec<Point>, (String, Fault)> {
        let point = |(lock, threads, think_ns): (&str, usize, Nanos)| {
            let workload = Workload::new(threads, self.section, think_ns);
            let workload = Workload { placement: self.placement, window: self.window, ..workload };
            let describe = |fault| (format!("{lock}, {threads} threads, think time {think_ns} ns"), fault);
            let report = setup.run_as(lock, &workload, operation).map_err(describe)?.remove(0);
            on_done();
            Ok(Point { lock: lock.into(), threads, think_ns, report })
        };
        let room = MOST_STACKS / self.threads.iter().fold(1, |most, &threads| threads.max(most));
        let workers = std::thread::available_parallelism().map_or(1, usize::from).min(room).max(1);
        let results: Vec<_> = match rayon::ThreadPoolBuilder::new().num_threads(workers).build() {
            Ok(pool) => {
                pool.install(|| self.combinations().into_par_iter().with_max_len(1).map(point).collect())
            }
            Err(_) => self.combinations().into_iter().map(point).collect(),
        };
        results.into_iter().collect()
    }

    /// Throughput against threads, with a panel for each think time; or against think time, if only that varies.
    pub fn chart(&self, title: String, points: &[Point]) -> Chart {
        let panel = |caption, x_of: &dyn Fn(&Point) -> Option<u64>| {
            let line = |lock: &&str| {
                let own = points.iter().filter(|point| point.lock == *lock);
                own.filter_map(|point| Some((x_of(point)?, point.report.ops_per_s))).collect()
            };
            Panel { caption, points: self.locks.iter().map(line).collect() }
        };
        let by_threads = |&think: &Nanos| {
            let threads = |point: &Point| (point.think_ns == think).then_some(point.threads as u64);
            panel(format!("think time {think} ns"), &threads)
        };
        let (x_label, panels) = match self.threads[..] {
            [threads] if self.thinks.len() > 1 => {
                ("think time, ns", vec![panel(format!("{threads} threads"), &|point| Some(point.think_ns))])
            }
            _ => ("threads", self.thinks.iter().map(by_threads).collect()),
        };
        let lines = self.locks.iter().map(|&lock| lock.into()).collect();
        Chart { title, x_label: x_label.into(), lines, panels }
    }
}
