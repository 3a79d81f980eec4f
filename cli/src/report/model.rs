//! What a report says, whether as text, as a page or as JSON.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::path::Path;

use numalock_stats::format::{self, Address};
use numalock_stats::recording::{self, Left};
use serde::Serialize;

use super::deadlock::{self, Link, thread_title};
use super::findings::{self, Finding, MOST_FINDINGS, Severity};
use super::ledger::{Ledger, id, id_of, total};
use super::rows::{self, Lock};
use super::samples::{self, Sample};
use super::symbols::{Symbols, file_name};
use crate::units::{nanos, number, percent, plural, share};

/// What no statistics count.
const NEVER_WATCHED: &str = "Never watched: locks of the program's own making, as in Go, Rust and OpenMP, and those inside glibc, as in malloc.";
/// What those of the first release leave out as well.
const ONCE_UNWATCHED: &str = "These statistics are from an older library, which did not watch holders, condition waits, \
                              semaphores, barriers, waits that time out or have not ended, or locks left to glibc.";

#[derive(Serialize)]
pub struct Report {
    version: u32,
    /// The worst of all processes, the worst first.
    findings: Vec<Finding>,
    /// What there is to say if there are no findings, or only some about idleness.
    #[serde(skip_serializing_if = "Option::is_none")]
    verdict: Option<String>,
    pub processes: Vec<Process>,
}

#[derive(Serialize)]
pub struct Process {
    program: String,
    pub pid: u32,
    engine: String,
    /// `None` if the statistics do not say.
    pub left_to_glibc: Option<Vec<Left>>,
    pub unwatched: Option<Vec<Left>>,
    pub elapsed_ns: u64,
    lock_count: usize,
    acquisitions: u64,
    contended: u64,
    /// Waits that timed out or had not ended.
    unserved: u64,
    wait_ns: u64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub deadlocks: Vec<Vec<Link>>,
    /// The hottest first.
    pub locks: Vec<Lock>,
    pub conditions: Vec<Lock>,
    /// For each lock that is waited for and whose holder has ended, that thread and where it took the lock.
    #[serde(skip)]
    pub abandoned: HashMap<Option<Address>, (String, String)>,
    #[serde(skip)]
    pub samples: Vec<Sample>,
    #[serde(skip)]
    stripped_files: Vec<String>,
}

impl Report {
    /// The `top` locks of each process; the findings are about all. `root` is where the processes' files are, if not
    /// at `/`.
    pub fn new(ledgers: &[Ledger], top: usize, root: Option<&Path>) -> Self {
        let describe = |ledger| Process::new(ledger, root.unwrap_or(Path::new("/")));
        let mut processes: Vec<_> = ledgers.iter().map(describe).collect();
        processes.sort_by_key(|process| Reverse((process.wait_ns, process.acquisitions)));
        let mut findings = Vec::new();
        for process in &processes {
            findings.extend(findings::of(process, &processes).into_iter().map(|mut finding| {
                if processes.len() > 1 {
                    finding.text =
                        format!("In {} (process {}): {}", process.name(), process.pid, finding.text);
                }
                finding
            }));
        }
        findings.sort_by_key(Finding::rank);
        findings.truncate(MOST_FINDINGS);
        let verdict = match findings.first() {
            None => Some(verdict(&processes)),
            Some(worst) if worst.severity == Severity::MaybeIdle && findings.len() < MOST_FINDINGS => {
                let locks =
                    processes.iter().flat_map(|process| &process.locks).filter(|lock| lock.kind() != "sem");
                let wait = nanos(total(locks, |lock| lock.wait_ns));
                Some(format!("Apart from that, threads waited {wait} for the locks that were watched."))
            }
            Some(_) => None,
        };
        for process in &mut processes {
            process.locks.truncate(top);
            process.conditions.truncate(top);
        }
        Self { version: format::VERSION, findings, verdict, processes }
    }

    /// The sentences that the report opens with.
    pub fn opening(&self) -> Vec<String> {
        self.findings.iter().map(|finding| finding.text.clone()).chain(self.verdict.clone()).collect()
    }

    /// Whether some finding is about waiting that is no mere idleness.
    pub fn has_culprit(&self) -> bool {
        self.findings.iter().any(|finding| finding.severity == Severity::Waiting)
    }
}

/// The answer to "is locking my problem?" when nothing was found.
fn verdict(processes: &[Process]) -> String {
    let sum = |figure: fn(&Process) -> u64| total(processes, figure);
    let is_complete = processes.iter().all(|process| process.unwatched.as_ref().is_some_and(Vec::is_empty));
    let waiting = format!("Threads waited {} for locks in all", nanos(sum(|process| process.wait_ns)));
    let caveat = "which says nothing of what was not watched.";
    match (
        sum(|process| process.acquisitions),
        sum(|process| process.contended),
        sum(|process| process.wait_ns),
    ) {
        (0, _, 0) if !is_complete => format!("It took none of the locks that were watched, {caveat}"),
        (0, _, 0) => {
            "It took no lock that is watched; locks of its own making, as in Go and Rust, are out of sight."
                .into()
        }
        (_, 0, 0) if !is_complete => format!("The locks that were watched were always free, {caveat}"),
        (_, 0, 0) => {
            "No thread waited for these locks, so their contention is not the problem; do nothing.".into()
        }
        (.., 0) => "These statistics hold no times.".into(),
        _ if !is_complete => format!("{waiting}, {caveat}"),
        _ => format!("{waiting}, which is too little to matter; do nothing."),
    }
}

impl Process {
    /// The headings over [`Self::condition_rows`].
    pub const CONDITION_HEADINGS: [&str; 3] =
        [">wait", ">waits", "condition variable, which may be idleness"];

    fn new(ledger: &Ledger, root: &Path) -> Self {
        let process = &ledger.recording;
        let symbols = Symbols::new(&process.modules, root, process.unwatched.is_none());
        let groups = rows::group(ledger, &symbols);
        let all: Vec<_> = groups.iter().map(|members| Lock::new(members, ledger, &symbols)).collect();
        let samples =
            groups.iter().zip(&all).flat_map(|(members, row)| samples::of(members, row, &symbols)).collect();
        let (conditions, locks): (Vec<_>, Vec<_>) = all.into_iter().partition(|lock| lock.kind() == "cond");
        let abandoned = ledger.waiters().filter_map(|(_, wait)| {
            let (thread, held) = ledger.holders(id_of(wait)).find(|(thread, _)| thread.has_ended)?;
            let place = symbols.place(&ledger.stack_of(thread, held)).function();
            (wait.for_ns >= deadlock::SETTLED)
                .then(|| (Some(wait.address), (thread_title(thread.id, &thread.name), place)))
        });
        let is_single_lock =
            |lock: &&&recording::Lock| id(lock).1 != "cond" && !std::ptr::eq(**lock, &process.other_locks);
        Self {
            program: process.program.clone(),
            pid: process.pid,
            engine: process.engine.clone(),
            left_to_glibc: process.left_to_glibc.clone(),
            unwatched: process.unwatched.clone(),
            elapsed_ns: process.elapsed_ns,
            lock_count: groups.iter().flatten().filter(is_single_lock).count(),
            acquisitions: total(&locks, |lock| lock.acquisitions),
            contended: total(&locks, |lock| lock.contended),
            unserved: total(&locks, |lock| lock.timeouts.saturating_add(lock.still_waiting)),
            wait_ns: total(&locks, |lock| lock.wait_ns),
            deadlocks: deadlock::find(ledger, &symbols),
            locks,
            conditions,
            abandoned: abandoned.collect(),
            samples,
            stripped_files: symbols.stripped_files().into_iter().map(Into::into).collect(),
        }
    }

    pub fn name(&self) -> &str {
        if self.program.is_empty() { "program" } else { file_name(&self.program) }
    }

    pub fn title(&self) -> String {
        format!("{} (process {}, engine {})", self.name(), self.pid, self.engine)
    }

    pub fn totals(&self) -> String {
        let span =
            if self.elapsed_ns == 0 { String::new() } else { format!(" in {}", nanos(self.elapsed_ns)) };
        let (count, contended) =
            (number(self.acquisitions as f64), percent(share(self.contended, self.acquisitions)));
        let locks = plural(self.lock_count, "lock");
        let unserved = match self.unserved {
            0 => String::new(),
            waits => format!(" Another {} timed out or had not ended.", plural(waits as usize, "wait")),
        };
        format!("{count} acquisitions of {locks}{span}; {contended} had to wait.{unserved}")
    }

    pub fn condition_rows(&self) -> impl Iterator<Item = [String; 3]> {
        self.conditions.iter().map(|condition| {
            let waits = condition
                .contended
                .saturating_add(condition.timeouts)
                .saturating_add(condition.still_waiting);
            let place =
                condition.sites.first().map(|site| format!(", in {}", site.place)).unwrap_or_default();
            [nanos(condition.wait_ns), number(waits as f64), format!("{}{place}", condition.name)]
        })
    }

    /// What was not watched, and how to get more names. Families that were left for the same reason share a sentence.
    pub fn notes(&self) -> Vec<String> {
        let sentence = |group: &[Left]| {
            let families = group.iter().map(|left| &*left.family).collect::<Vec<_>>().join(", ");
            format!("Left to glibc and not watched: {families} ({}).", group[0].reason)
        };
        let mut notes = match &self.unwatched {
            Some(left) => left.chunk_by(|one, next| one.reason == next.reason).map(sentence).collect(),
            None => vec![ONCE_UNWATCHED.into()],
        };
        notes.push(NEVER_WATCHED.into());
        if !self.stripped_files.is_empty() {
            notes.push(format!(
                "For more names, install the debug symbols of {} (a -dbgsym or -debuginfo package), or build with -g and do not strip.",
                self.stripped_files.join(", ")
            ));
        }
        notes
    }
}
