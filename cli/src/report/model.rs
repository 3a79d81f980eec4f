//! What a report says, whether as text, as a page or as JSON.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::path::Path;

use numalock_core::engines::GLIBC;
use numalock_stats::coverage::Left;
use numalock_stats::format::{self, Address};
use numalock_stats::histogram;
use serde::Serialize;

use super::Recorded;
use super::symbols::{Frame, Symbols, file_name};
use crate::units::{nanos, number, percent, plural};

/// Threads waiting on average, below which no engine could win back enough time to notice.
const NEGLIGIBLE_WAITERS: f64 = 0.05;
/// Sites listed of a lock, in text and on the page. JSON has them all.
const SITES_SHOWN: usize = 3;
/// What is not counted even when no family is left to glibc.
const NEVER_WATCHED: &str = "Never watched: condition waits, semaphores, barriers, waits that time out or have not ended, \
                             process-shared mutexes and rwlocks, and robust or priority mutexes.";

#[derive(Serialize)]
pub struct Report {
    version: u32,
    pub processes: Vec<Process>,
}

#[derive(Serialize)]
pub struct Process {
    program: String,
    pid: u32,
    engine: String,
    /// `None` if the statistics do not say.
    left_to_glibc: Option<Vec<Left>>,
    elapsed_ns: u64,
    lock_count: usize,
    acquisitions: u64,
    contended: u64,
    wait_ns: u64,
    /// The hottest first.
    pub locks: Vec<Lock>,
}

#[derive(Serialize)]
pub struct Lock {
    pub name: String,
    address: Option<Address>,
    kind: Option<String>,
    acquisitions: u64,
    contended: u64,
    delegated: u64,
    cross_node: u64,
    pub wait_ns: u64,
    wait_p50_ns: u64,
    wait_p99_ns: u64,
    wait_max_ns: u64,
    pub hold_ns: u64,
    hold_mean_ns: u64,
    hold_max_ns: u64,
    pub wait_histogram: Vec<u64>,
    sites: Vec<Site>,
}

#[derive(Default, Serialize)]
pub struct Site {
    frames: Vec<Frame>,
    acquisitions: u64,
    contended: u64,
    wait_ns: u64,
}

fn share(part: u64, whole: u64) -> f64 {
    if whole == 0 { 0.0 } else { part as f64 / whole as f64 }
}

fn heat(lock: &format::Lock) -> Reverse<[u64; 3]> {
    Reverse([lock.wait_ns, lock.contended, lock.acquisitions])
}

impl Report {
    /// The `top` locks of each process. `root` is where the processes' files are, if not at `/`.
    pub fn new(mut processes: Vec<Recorded>, top: usize, root: Option<&Path>) -> Self {
        processes.sort_by_cached_key(|Recorded { process, .. }| {
            Reverse((process.total(|lock| lock.wait_ns), process.total(|lock| lock.acquisitions)))
        });
        let describe = |process| Process::new(process, top, root.unwrap_or(Path::new("/")));
        Self { version: format::VERSION, processes: processes.iter().map(describe).collect() }
    }
}

impl Process {
    fn new(Recorded { process, coverage }: &Recorded, top: usize, root: &Path) -> Self {
        let symbols = Symbols::new(&process.modules, root);
        let mut locks: Vec<_> = process.all_locks().filter(|lock| lock.acquisitions != 0).collect();
        locks.sort_by_key(|lock| heat(lock));
        let name = |lock: &format::Lock| match lock.address {
            Some(address) => symbols.variable(address).unwrap_or_else(|| address.to_string()),
            None if std::ptr::eq(lock, &process.other_locks) => "(locks beyond the table, together)".into(),
            None => "(unnamed)".into(),
        };
        Self {
            program: process.program.clone(),
            pid: process.pid,
            engine: process.engine.clone(),
            left_to_glibc: coverage.left_to_glibc.clone(),
            elapsed_ns: process.elapsed_ns,
            lock_count: process.locks.len(),
            acquisitions: process.total(|lock| lock.acquisitions),
            contended: process.total(|lock| lock.contended),
            wait_ns: process.total(|lock| lock.wait_ns),
            locks: locks.into_iter().take(top).map(|lock| Lock::new(name(lock), lock, &symbols)).collect(),
        }
    }

    pub fn title(&self) -> String {
        let name = if self.program.is_empty() { "program" } else { file_name(&self.program) };
        format!("{name} (process {}, engine {})", self.pid, self.engine)
    }

    pub fn totals(&self) -> String {
        let span =
            if self.elapsed_ns == 0 { String::new() } else { format!(" in {}", nanos(self.elapsed_ns)) };
        let (count, contended) =
            (number(self.acquisitions as f64), percent(share(self.contended, self.acquisitions)));
        format!("{count} acquisitions of {}{span}; {contended} had to wait.", plural(self.lock_count, "lock"))
    }

    /// What was not watched, a sentence each. Families that were left for the same reason share one.
    pub fn gaps(&self) -> Vec<String> {
        let sentence = |group: &[Left]| {
            let families = group.iter().map(|left| &*left.family).collect::<Vec<_>>().join(", ");
            format!("Left to glibc and not watched: {families} ({}).", group[0].reason)
        };
        let mut gaps = match &self.left_to_glibc {
            Some(left) => left.chunk_by(|one, next| one.reason == next.reason).map(sentence).collect(),
            None => vec!["These statistics do not say whether any family was left to glibc.".into()],
        };
        gaps.push(NEVER_WATCHED.into());
        gaps
    }

    /// The answer to "is locking my problem?".
    pub fn verdict(&self) -> String {
        let waiters = share(self.wait_ns, self.elapsed_ns);
        let waiting = format!(
            "Threads waited {} in all ({waiters:.2} threads at a time, on average)",
            nanos(self.wait_ns)
        );
        let is_complete = self.left_to_glibc.as_ref().is_some_and(Vec::is_empty);
        let caveat = "That says nothing of the locks that were not watched.";
        match (self.acquisitions, self.contended, self.wait_ns) {
            (0, ..) if self.engine == GLIBC => {
                "Locks that are left to glibc are not counted; name an engine.".into()
            }
            (0, ..) if !is_complete => format!("It took none of the locks that were watched. {caveat}"),
            (0, ..) => {
                "It took no lock that is watched. Locks of its own making, as in Go and Rust, are out of sight."
                    .into()
            }
            (_, 0, _) if !is_complete => format!("The locks that were watched were always free. {caveat}"),
            (_, 0, _) => "No thread waited for these locks, so their contention is not the problem.".into(),
            (.., 0) => "These statistics hold no times.".into(),
            _ if waiters < NEGLIGIBLE_WAITERS && !is_complete => format!("{waiting}. {caveat}"),
            _ if waiters < NEGLIGIBLE_WAITERS => {
                format!("{waiting}: for these locks, over the whole run, too little to matter.")
            }
            _ => format!("{waiting}. `numalock compare` shows whether an engine helps."),
        }
    }
}

impl Lock {
    /// The headings over a lock's rank, name and [`Lock::figures`]; `>` marks a number.
    pub const HEADINGS: [&str; 12] = [
        ">#",
        "lock",
        "kind",
        ">acquired",
        ">contended",
        ">wait",
        ">p99 wait",
        ">max wait",
        ">held",
        ">mean hold",
        ">cross-node",
        ">delegated",
    ];

    fn new(name: String, lock: &format::Lock, symbols: &Symbols) -> Self {
        let quantile = |share| histogram::quantile(&lock.wait_histogram, lock.wait_max_ns, share);
        Self {
            name,
            address: lock.address,
            kind: lock.kind.clone(),
            acquisitions: lock.acquisitions,
            contended: lock.contended,
            delegated: lock.delegated,
            cross_node: lock.cross_node,
            wait_ns: lock.wait_ns,
            wait_p50_ns: quantile(0.5),
            wait_p99_ns: quantile(0.99),
            wait_max_ns: lock.wait_max_ns,
            hold_ns: lock.hold_ns,
            hold_mean_ns: lock.hold_ns / lock.acquisitions,
            hold_max_ns: lock.hold_max_ns,
            wait_histogram: lock.wait_histogram.iter().copied().take(histogram::BUCKETS).collect(),
            sites: merge(&lock.sites, symbols),
        }
    }

    pub fn kind(&self) -> &str {
        self.kind.as_deref().unwrap_or_default()
    }

    pub fn figures(&self) -> [String; 9] {
        let of_all = |count| percent(share(count, self.acquisitions));
        [
            number(self.acquisitions as f64),
            of_all(self.contended),
            nanos(self.wait_ns),
            nanos(self.wait_p99_ns),
            nanos(self.wait_max_ns),
            nanos(self.hold_ns),
            nanos(self.hold_mean_ns),
            of_all(self.cross_node),
            of_all(self.delegated),
        ]
    }

    /// The chief sites, and a line about the rest if there are any.
    pub fn chief_sites(&self) -> (&[Site], Option<String>) {
        let (chief, rest) = self.sites.split_at(self.sites.len().min(SITES_SHOWN));
        (chief, (!rest.is_empty()).then(|| format!("and {}", plural(rest.len(), "other place"))))
    }
}

impl Site {
    /// The headings over [`Site::figures`].
    pub const HEADINGS: [&str; 2] = [">wait", ">acquired"];

    pub fn figures(&self) -> [String; 2] {
        [nanos(self.wait_ns), number(self.acquisitions as f64)]
    }

    pub fn place(&self) -> String {
        self.frames.iter().map(Frame::to_string).collect::<Vec<_>>().join(", from ")
    }
}

/// One site for each place that reads the same, the longest waits first.
fn merge(recorded: &[format::Site], symbols: &Symbols) -> Vec<Site> {
    let mut places = HashMap::<Vec<Frame>, Site>::new();
    for site in recorded.iter().filter(|site| !site.stack.is_empty()) {
        let sum = places.entry(symbols.frames(&site.stack)).or_default();
        sum.acquisitions = sum.acquisitions.saturating_add(site.acquisitions);
        sum.contended = sum.contended.saturating_add(site.contended);
        sum.wait_ns = sum.wait_ns.saturating_add(site.wait_ns);
    }
    let mut sites: Vec<_> = places.into_iter().map(|(frames, site)| Site { frames, ..site }).collect();
    sites.sort_by_cached_key(|site| (Reverse((site.wait_ns, site.acquisitions)), site.place()));
    sites
}
