//! What the figures mean: a sentence for each thing that is wrong, with the lock, who is responsible and what to do.

use std::cmp::Reverse;

use serde::Serialize;

use super::deadlock::{Link, SETTLED};
use super::ledger::total;
use super::model::Process;
use super::rows::{Holder, Lock};
use crate::units::{nanos, number, percent, plural, share};

/// Findings that a report opens with.
pub const MOST_FINDINGS: usize = 5;
/// Threads waiting on average, below which nothing could win back enough time to notice.
const NEGLIGIBLE_WAITERS: f64 = 0.05;
/// Nanoseconds of waiting in all that do not matter, however short the run.
const NEGLIGIBLE_WAIT: u64 = 1_000_000;
/// A single wait of this many nanoseconds matters, however long the run: a person would notice it.
const NOTICEABLE_WAIT: u64 = SETTLED;
/// Behind a hold of this many nanoseconds, a hand-over is too small a part of the wait for an engine to help.
const LONG_HOLD: u64 = 20_000;
/// A hold this many times the mean is no typical one.
const OUTLIER: u64 = 100;
/// Uses a second of one lock, from several CPUs, at which moving its cache line takes a few percent of a CPU.
const HOT_RATE: f64 = 100_000.0;
/// Uses that it takes to speak of a rate.
const FEWEST_FOR_RATE: u64 = 10_000;
/// Failed tries that it takes to suspect a loop around them.
const FEWEST_FAILURES: u64 = 100;
/// The share of a whole that makes one part worth naming.
const NOTABLE_SHARE: f64 = 0.25;
/// The share that makes it the explanation.
const CHIEF_SHARE: f64 = 2.0 / 3.0;

/// The worst first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Deadlock,
    Waiting,
    /// Nobody need have waited, but a lock costs time all the same.
    Traffic,
    MaybeIdle,
}

#[derive(Clone, Serialize)]
pub struct Finding {
    pub severity: Severity,
    pub wait_ns: u64,
    pub text: String,
}

impl Finding {
    pub fn rank(&self) -> impl Ord + use<> {
        (self.severity, Reverse(self.wait_ns))
    }
}

fn list(mut items: Vec<String>) -> String {
    let last = items.pop().unwrap_or_default();
    if items.is_empty() { last } else { format!("{} and {last}", items.join(", ")) }
}

fn deadlock(circle: &[Link]) -> Finding {
    let each = |link: &Link| format!("{} in {}", link.waits_in.function(), link.thread());
    let mut locks: Vec<_> = circle.iter().map(|link| link.waits_for.clone()).collect();
    locks.dedup();
    let text = match circle {
        [link] => format!(
            "Deadlock: {} waits for {}, which it holds itself; do not take it twice.",
            each(link),
            locks[0]
        ),
        _ => format!(
            "Deadlock: {} wait for each other, on {}; {}.",
            list(circle.iter().map(each).collect()),
            list(locks.clone()),
            if locks.len() == 1 {
                "do not take it twice"
            } else {
                "always take these locks in the same order"
            },
        ),
    };
    Finding { severity: Severity::Deadlock, wait_ns: total(circle, |link| link.wait_ns), text }
}

/// One row of one process, to be judged.
struct Case<'a> {
    lock: &'a Lock,
    process: &'a Process,
    run: &'a [Process],
}

impl Case<'_> {
    fn rate(&self, count: u64) -> f64 {
        if count < FEWEST_FOR_RATE { 0.0 } else { share(count, self.process.elapsed_ns) * 1e9 }
    }

    fn matters(&self) -> bool {
        let Lock { wait_ns, wait_max_ns, timeouts, .. } = *self.lock;
        is_much(wait_ns, self.process)
            || wait_max_ns >= NOTICEABLE_WAIT
            || (timeouts != 0 && self.lock.kind() != "cond")
    }

    /// The lock, for the middle of a sentence.
    fn subject(&self) -> String {
        let Lock { name, lock_count, .. } = self.lock;
        let noun = match self.lock.kind() {
            "cond" => "condition variable",
            "sem" => "semaphore",
            "spin" => "spinlock",
            "" => "lock",
            kind => kind,
        };
        match self.lock.kind() {
            _ if *lock_count > 1 => format!("a {noun} from the group of {name}"),
            _ if name.starts_with("0x") => format!("the {noun} at {name}"),
            "cond" | "sem" | "barrier" => format!("the {noun} {name}"),
            _ => name.clone(),
        }
    }

    fn waiter(&self) -> String {
        self.lock.sites.first().map_or("a thread".into(), |site| site.place.function())
    }

    /// What the waiters suffered.
    fn harm(&self) -> String {
        let Lock { wait_ns, timeouts, still_waiting, lock_count, chief, .. } = self.lock;
        let mut harm = format!("threads waited {} in all", nanos(*wait_ns));
        if !self.lock.sites.is_empty() {
            harm += &format!(", longest in {}", self.waiter());
        }
        if *lock_count > 1 && share(chief.wait_ns, *wait_ns) >= CHIEF_SHARE {
            harm += " and on just one of the locks";
        }
        if let Some(site) = self.lock.sites.iter().max_by_key(|site| site.timeouts).filter(|_| *timeouts != 0)
        {
            harm += &format!(
                ", and {} timed out in {}",
                plural(*timeouts as usize, "wait"),
                site.place.function()
            );
        }
        if *still_waiting != 0 && self.lock.wait_max_ns >= NOTICEABLE_WAIT {
            harm += &format!(", with {} still waiting", plural(*still_waiting as usize, "thread"));
        }
        harm
    }

    /// Who made others wait, with their process if it is another. A holder in another process is never charged, and is
    /// known only by holding a lock at the same address for longer.
    fn culprit(&self) -> Option<(&Holder, Option<&Process>)> {
        let charged = total(&self.lock.holders, |holder| holder.caused_ns);
        if share(charged, self.lock.wait_ns) >= NOTABLE_SHARE {
            return Some((self.lock.holders.first()?, None));
        }
        let is_same = |lock: &&Lock| (&lock.name, lock.kind()) == (&self.lock.name, self.lock.kind());
        let holders = self.run.iter().flat_map(|process| {
            let holders = process.locks.iter().filter(is_same).flat_map(|lock| &lock.holders);
            holders.map(move |holder| (holder, (!std::ptr::eq(process, self.process)).then_some(process)))
        });
        let could_explain = |(holder, process): &(&Holder, Option<_>)| match process {
            Some(_) => share(holder.hold_ns, self.lock.wait_ns) >= NOTABLE_SHARE,
            None => {
                holder.mean_ns() >= LONG_HOLD
                    || self.lock.wait_ns / self.lock.contended.max(1) < NEGLIGIBLE_WAIT
            }
        };
        holders.filter(could_explain).max_by_key(|(holder, _)| holder.hold_ns)
    }

    fn engine_advice(&self) -> &'static str {
        let is_family_left =
            self.process.left_to_glibc.iter().flatten().any(|left| left.family == self.lock.kind());
        if self.lock.on_glibc && !is_family_left {
            "only glibc can serve a lock of this type, so split it, or take it less often"
        } else {
            "an engine can help, so try `numalock compare`, or split the lock"
        }
    }

    fn blame(&self, holder: &Holder, process: Option<&Process>, harm: &str) -> String {
        let who = holder.place.function()
            + &process.map(|other| format!(" in process {}", other.pid)).unwrap_or_default();
        let (lock, mean, longest) = (self.subject(), nanos(holder.mean_ns()), nanos(holder.hold_max_ns));
        let shorten = "no engine helps, so shorten the hold, or move the slow work out of it";
        let rate = self.rate(self.lock.acquisitions);
        if holder.holds == 0 {
            format!("{who} releases {lock} for another thread, and {harm}; see why it comes late.")
        } else if holder.holds == 1 && holder.hold_ns >= LONG_HOLD {
            format!("{who} held {lock} once, for {longest}, and {harm}; {shorten}.")
        } else if share(holder.stalled_ns, holder.caused_ns) >= CHIEF_SHARE
            && holder.mean_ns() < holder.hold_max_ns / OUTLIER
        {
            let advice = if rate >= HOT_RATE { self.engine_advice() } else { "use fewer threads" };
            format!(
                "{who} holds {lock} for {mean} on average but now and then for up to {longest}, and {harm}; \
                 shorten its slow path, or if it has none and merely loses its CPU, {advice}."
            )
        } else if holder.mean_ns() >= LONG_HOLD {
            format!("{who} holds {lock} for {mean} at a time, and {harm}; {shorten}.")
        } else {
            let heat = if rate >= HOT_RATE {
                format!("the lock is short and hot, taken {} times a second", number(rate))
            } else {
                "the holds are short, but come in bursts or lose their CPU".into()
            };
            format!(
                "{who} holds {lock} for only {mean} at a time, yet {harm}: {heat}; {}.",
                self.engine_advice()
            )
        }
    }

    fn of_lock(&self) -> Vec<String> {
        let (lock, harm) = (self.subject(), self.harm());
        if let Some((thread, place)) = self.process.abandoned.get(&self.lock.address) {
            return vec![format!(
                "{thread} has ended without releasing {lock}, which it took in {place}, and {harm}; release it on every path."
            )];
        }
        let Some((holder, process)) = self.culprit() else {
            let advice = match self.process.unwatched {
                Some(_) => "its holder was not seen, so look for it in another process",
                None => "these statistics do not name holders, so collect them again",
            };
            return vec![format!("For {lock}, {harm}; {advice}.")];
        };
        let is_notable = |other: &&Holder| {
            other.place.function() != holder.place.function()
                && share(other.caused_ns, self.lock.wait_ns) >= NOTABLE_SHARE
                && other.mean_ns() >= LONG_HOLD
        };
        let others = self.lock.holders.iter().filter(is_notable);
        let others = others.map(|other| {
            self.blame(other, None, &format!("causes {} of the waiting for it", nanos(other.caused_ns)))
        });
        [self.blame(holder, process, &harm)].into_iter().chain(others).collect()
    }

    fn of_barrier(&self) -> String {
        let (barrier, wait) = (self.subject(), nanos(self.lock.wait_ns));
        let charged = total(&self.lock.holders, |holder| holder.caused_ns);
        let next = self.lock.holders.get(1).map_or(0, |holder| holder.caused_ns);
        match self.lock.holders.first().filter(|last| last.caused_ns / 2 > next) {
            Some(Holder { thread: Some(thread), caused_ns, place, .. }) => format!(
                "Threads waited {wait} at {barrier}, {} of it for {thread}, which arrives in {}; no engine helps, so give that thread less work.",
                percent(share(*caused_ns, charged)),
                place.function(),
            ),
            _ => format!(
                "Threads waited {wait} at {barrier} in {}, and no one thread is always last; share the work more evenly, or meet less often.",
                self.waiter(),
            ),
        }
    }

    /// A semaphore that its takers give back limits something. Any other is a signal, as a condition variable is.
    fn of_semaphore(&self) -> (Severity, String) {
        let (waiter, wait, semaphore) = (self.waiter(), nanos(self.lock.wait_ns), self.subject());
        match self.culprit() {
            Some((holder, None)) if holder.holds != 0 => (
                Severity::Waiting,
                format!(
                    "{waiter} waits for {semaphore}, of which {} holds a unit for {} at a time, and {}; raise its count, or shorten the hold.",
                    holder.place.function(),
                    nanos(holder.mean_ns()),
                    self.harm(),
                ),
            ),
            culprit => {
                let poster = culprit.map_or("whoever posts it".into(), |(holder, _)| holder.place.function());
                let text = format!(
                    "{waiter} waited {wait} for {semaphore}, which may be idleness; do nothing if so, and otherwise speed up {poster}."
                );
                (Severity::MaybeIdle, text)
            }
        }
    }

    fn of_traffic(&self) -> Option<String> {
        let (chief, lock) = (&self.lock.chief, self.subject());
        let busiest = self.lock.sites.iter().max_by_key(|site| site.acquisitions);
        let who = busiest.map_or("the program".into(), |site| site.place.function());
        let (rate, failures) = (self.rate(chief.acquisitions), self.lock.failed_tries);
        if failures >= FEWEST_FAILURES && share(failures, self.lock.acquisitions.max(1)) >= NOTABLE_SHARE {
            let holder = self.lock.holders.iter().max_by_key(|holder| holder.hold_ns);
            return Some(format!(
                "{} tries found {lock} taken, mostly by {}, and the time until they succeeded cannot be seen; if the program retries, shorten the hold, or let it wait.",
                number(self.lock.failed_tries as f64),
                holder.map_or(who, |holder| holder.place.function()),
            ));
        }
        if rate < HOT_RATE || chief.cpus < 2 || chief.threads < 2 {
            return None;
        }
        let (how, advice) =
            if self.lock.kind() == "rwlock" && share(chief.reads, chief.acquisitions) >= CHIEF_SHARE {
                (
                    " for reading",
                    "readers that share a cache line do not scale, so try `numalock compare`, or read a copy",
                )
            } else {
                ("", "its cache line moves between them, so split the lock, or take it less often")
            };
        Some(format!(
            "Hardly anybody waits, but {who} takes {lock}{how} {} times a second on several CPUs; {advice}.",
            number(rate)
        ))
    }

    fn findings(&self) -> Vec<Finding> {
        let finding = |severity, text| Finding { severity, wait_ns: self.lock.wait_ns, text };
        match self.lock.kind() {
            "cond" | "barrier" | "sem" if !self.matters() => Vec::new(),
            _ if !self.matters() => {
                self.of_traffic().map(|text| finding(Severity::Traffic, text)).into_iter().collect()
            }
            "cond" => {
                let (waiter, wait, condition) = (self.waiter(), nanos(self.lock.wait_ns), self.subject());
                let text = format!(
                    "{waiter} waited {wait} on {condition}, which may be idleness; do nothing if so, and otherwise speed up whoever signals it."
                );
                vec![finding(Severity::MaybeIdle, text)]
            }
            "barrier" => vec![finding(Severity::Waiting, self.of_barrier())],
            "sem" => {
                let (severity, text) = self.of_semaphore();
                vec![finding(severity, text)]
            }
            _ => self.of_lock().into_iter().map(|text| finding(Severity::Waiting, text)).collect(),
        }
    }
}

fn is_much(wait_ns: u64, process: &Process) -> bool {
    wait_ns >= NEGLIGIBLE_WAIT
        && (process.elapsed_ns == 0 || share(wait_ns, process.elapsed_ns) >= NEGLIGIBLE_WAITERS)
}

/// The worst things about `process`, which is one of `run`.
pub fn of(process: &Process, run: &[Process]) -> Vec<Finding> {
    let mut findings: Vec<_> = process.deadlocks.iter().map(|circle| deadlock(circle)).collect();
    let is_in_circle =
        |lock: &Lock| process.deadlocks.iter().flatten().any(|link| Some(link.address) == lock.address);
    let case = |lock| Case { lock, process, run };
    findings.extend(
        process.locks.iter().filter(|lock| !is_in_circle(lock)).flat_map(|lock| case(lock).findings()),
    );
    let (small, rest): (Vec<_>, Vec<_>) = process.locks.iter().partition(|lock| !case(lock).matters());
    let scattered = total(&small, |lock| lock.wait_ns);
    if is_much(scattered, process) && scattered > total(&rest, |lock| lock.wait_ns) {
        let text = format!(
            "Threads waited {} for many locks, none of which stands out; the worst is {} in {}, and `numalock compare` shows whether an engine helps.",
            nanos(scattered),
            case(small[0]).subject(),
            case(small[0]).waiter(),
        );
        findings.push(Finding { severity: Severity::Waiting, wait_ns: scattered, text });
    }
    // Every server has idle threads. Of their waits, only the longest is told, and the one that most often ends.
    let busiest =
        process.conditions.iter().filter(|lock| case(lock).matters()).max_by_key(|lock| lock.contended);
    let mut conditions: Vec<_> = process.conditions.first().into_iter().chain(busiest).collect();
    conditions.dedup_by_key(|lock| lock.address);
    findings.extend(conditions.into_iter().flat_map(|lock| case(lock).findings()));
    findings.sort_by_key(Finding::rank);
    findings.truncate(MOST_FINDINGS);
    findings
}
