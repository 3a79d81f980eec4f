//! Socket throttling (Brown, Kogan, Lev and Luchangco, 2016, sections 4 and 5): for each lock, find out whether
//! it runs fastest with one node at a time, and if so keep the others waiting.
//!
//! A lock has a *mode* for each node, in which only that node's threads may enter, and one for all. Time runs
//! in cycles: each mode is measured for [`PROFILING`], and then the result holds for [`BETWEEN_PROFILES`].
//!
//! Departures:
//! - Each lock keeps its own clock, from its first contention, and is left alone again once only one node uses it.
//! - A throttled thread enters anyway when the favoured node is idle and, under the default policy, when it is overdue.
//! - A thread looks at the mode once in 128 acquisitions only if they follow each other closely (see [`Permit`]). It
//!   adds them to its node's count when it looks, since threads end without notice.
//! - The paper's slice formula is for two sockets. With more, the fastest node's slice is its share of all solo
//!   counts, and if the second-fastest mode is also a single node, the other nodes divide the rest likewise.

use core::cell::Cell;
use core::sync::atomic::Ordering::Relaxed;

use crate::memory::{Padded, State, leak_slice};
use crate::platform::{Atomic, MILLISECOND, Nanos, Platform, SECOND, Settings, Timeout};
use crate::wait::{Patience, briefly};
use crate::word::Lock;
use crate::word::gate::THROTTLED;

/// How long each mode is measured: the paper's figure.
const PROFILING: Nanos = 30 * MILLISECOND;
/// How long a result holds. The paper found profiling every second to cost next to nothing.
const BETWEEN_PROFILES: Nanos = SECOND;
/// The period within which nodes share a lock: the paper's figure.
const QUANTUM: Nanos = 100 * MILLISECOND;
/// A node that has not asked for the lock for this long is idle, and not just waiting for it.
const IDLE: Nanos = 2 * MILLISECOND;
/// How long a throttled thread sleeps before it asks again, and how stale a node's `last_seen` may get.
const POLL: Nanos = IDLE / 4;
/// A lock that nobody has asked for in this long starts afresh, and its record may go to another.
const FORGOTTEN: Nanos = 10 * MILLISECOND;

/// The most acquisitions for which one look at the mode holds: the paper's figure.
const MOST_PER_LOOK: u16 = 128;

/// A thread's leave to take one lock a number of times without a look at the clock or at anything shared. The number
/// doubles while the looks come well within a [`POLL`], so that a slow thread neither misses a mode nor seems idle.
#[derive(Default)]
pub(crate) struct Permit {
    lock: Cell<u64>,
    issued: Cell<Nanos>,
    uses: Cell<u16>,
    left: Cell<u16>,
}

impl Permit {
    fn try_use(&self, lock: u64) -> bool {
        let is_valid = self.lock.get() == lock && self.left.get() > 0;
        self.left.set(self.left.get() - u16::from(is_valid));
        is_valid
    }

    /// Returns the acquisitions that it is good for, of which the caller's is the first.
    fn renew(&self, lock: u64, now: Nanos) -> u16 {
        let is_same_lock = self.lock.replace(lock) == lock;
        let is_soon = now.saturating_sub(self.issued.replace(now)) < POLL / 8;
        let uses = self.uses.get();
        let uses = if is_soon { uses * 2 } else { uses / 2 };
        let uses = if is_same_lock { uses.clamp(1, MOST_PER_LOOK) } else { 1 };
        self.uses.set(uses);
        self.left.set(uses - 1);
        uses
    }
}

/// What to do once one node alone has proved fastest.
#[derive(Clone, Copy, PartialEq)]
pub enum Policy {
    /// Run only that node until the next profile.
    Starve,
    /// Give the others a slice of each quantum.
    Share,
}

/// The node that may enter, or `None` for all.
type Mode = Option<usize>;

#[derive(Default)]
struct Node<P: Platform> {
    /// When a thread of this node last asked for the lock, to within [`POLL`].
    last_seen: P::U64,
    /// Its acquisitions in this cycle's profile: in its own mode, and in the mode for all.
    solo: P::U64,
    together: P::U64,
}

struct Throttle<P: Platform> {
    lock: P::U64,
    cycle_began: P::U64,
    /// 0 until this cycle's counts have been compared; then [`Verdict::encode`].
    verdict: P::U64,
    nodes: &'static [Padded<Node<P>>],
}

#[derive(Clone, Copy)]
struct Verdict {
    fastest: Mode,
    all_is_second: bool,
    /// The part of each quantum that goes to the fastest mode.
    slice: Nanos,
}

impl Verdict {
    fn encode(self) -> u64 {
        self.slice << 32
            | self.fastest.map_or(0, |node| node as u64 + 1) << 2
            | u64::from(self.all_is_second) << 1
            | 1
    }

    fn decode(bits: u64) -> Self {
        Self {
            fastest: (bits as u32 as usize >> 2).checked_sub(1),
            all_is_second: bits & 2 != 0,
            slice: bits >> 32,
        }
    }
}

impl<P: Platform> State for Throttle<P> {
    fn new(settings: &Settings) -> Option<Self> {
        let nodes = leak_slice::<P, _>(settings.topology.nodes())?;
        Some(Self {
            lock: P::U64::default(),
            cycle_began: P::U64::default(),
            verdict: P::U64::default(),
            nodes,
        })
    }

    fn is_idle(&self) -> bool {
        let now = P::now();
        self.nodes.iter().all(|node| node.has_been_away(FORGOTTEN, now))
    }
}

impl<P: Platform> Node<P> {
    fn has_been_away(&self, duration: Nanos, now: Nanos) -> bool {
        let last_seen = self.last_seen.load(Relaxed);
        last_seen == 0 || now.saturating_sub(last_seen) >= duration
    }
}

impl<P: Platform> Throttle<P> {
    fn profile_length(&self) -> Nanos {
        (self.nodes.len() as Nanos + 1) * PROFILING
    }

    /// Counts may be off by the few acquisitions that race with this, as in the paper.
    fn begin_cycle(&self, now: Nanos) {
        self.cycle_began.store(now, Relaxed);
        self.verdict.store(0, Relaxed);
        for node in self.nodes {
            node.solo.store(0, Relaxed);
            node.together.store(0, Relaxed);
        }
    }

    fn solo(&self) -> impl Iterator<Item = (usize, u64)> {
        self.nodes.iter().map(|node| node.solo.load(Relaxed)).enumerate()
    }

    fn verdict(&self) -> Verdict {
        if let bits @ 1.. = self.verdict.load(Relaxed) {
            return Verdict::decode(bits);
        }
        let together: u64 = self.nodes.iter().map(|node| node.together.load(Relaxed)).sum();
        let (best, most) = self.solo().max_by_key(|&(_, count)| count).unwrap_or_default();
        let verdict = Verdict {
            fastest: (most > together).then_some(best),
            all_is_second: self.solo().all(|(node, count)| node == best || count <= together),
            slice: QUANTUM * most / self.solo().map(|(_, count)| count).sum::<u64>().max(most).max(1),
        };
        self.verdict.store(verdict.encode(), Relaxed);
        verdict
    }

    /// The mode at `elapsed` into the cycle.
    fn mode(&self, elapsed: Nanos, policy: Policy) -> Mode {
        let Some(since_profile) = elapsed.checked_sub(self.profile_length()) else {
            // The mode for all comes first, so that brief contention is never throttled.
            return ((elapsed / PROFILING) as usize).checked_sub(1);
        };
        let verdict = self.verdict();
        let fastest = verdict.fastest?;
        let Some(past_slice) =
            (since_profile % QUANTUM).checked_sub(verdict.slice).filter(|_| policy == Policy::Share)
        else {
            return Some(fastest);
        };
        if verdict.all_is_second {
            return None;
        }
        let mut position = past_slice * self.solo().map(|(_, count)| count).sum::<u64>() / QUANTUM;
        let mut others = self.solo().filter(|&(node, _)| node != fastest);
        others.find_map(|(node, count)| match position.checked_sub(count) {
            Some(rest) => {
                position = rest;
                None
            }
            None => Some(node),
        })
    }

    /// Whether a thread of `node` may enter now. Counts it if so.
    fn admits(&self, lock: Lock<P>, node: usize, policy: Policy) -> bool {
        let (now, mine) = (P::now(), &self.nodes[node]);
        if mine.has_been_away(POLL, now) {
            if self.lock.load(Relaxed) != lock.address()
                || (mine.has_been_away(FORGOTTEN, now) && self.is_idle())
            {
                self.lock.store(lock.address(), Relaxed);
                self.begin_cycle(now);
            }
            mine.last_seen.store(now, Relaxed);
            if self.nodes.iter().filter(|node| !node.has_been_away(FORGOTTEN, now)).count() == 1 {
                lock.gate.clear(THROTTLED);
            }
        }
        let mut elapsed = now.saturating_sub(self.cycle_began.load(Relaxed));
        if elapsed >= self.profile_length() + BETWEEN_PROFILES {
            self.begin_cycle(now);
            elapsed = 0;
        }
        let counter = match self.mode(elapsed, policy) {
            Some(favoured) if favoured != node => return self.nodes[favoured].has_been_away(IDLE, now),
            Some(_) => &mine.solo,
            None => &mine.together,
        };
        let uses = P::local().permit.renew(lock.address(), now);
        if elapsed < self.profile_length() {
            counter.fetch_add(uses.into(), Relaxed);
        }
        true
    }
}

/// Puts a contended lock under the throttle, if the machine has several nodes.
pub(crate) fn engage<P: Platform>(lock: Lock<P>) {
    if P::settings().topology.nodes() > 1 {
        lock.gate.set(THROTTLED);
    }
}

/// Waits until the caller's node may use the lock, or the caller is overdue. Returns that wait, if there was one.
pub(crate) fn admit<P: Platform>(lock: Lock<P>, policy: Policy) -> Option<Patience> {
    let mut patience = None;
    while lock.gate.flags() & THROTTLED != 0
        && !P::local().permit.try_use(lock.address())
        && let Some((throttle, record)) = P::process().records.find::<Throttle<P>>(lock.address())
        && !throttle.admits(lock, record.settings.topology.place(P::cpu()).node.into(), policy)
        && briefly::stand_back::<P>(
            patience.get_or_insert_with(|| Patience::begin(lock, Timeout::Never)),
            POLL,
        )
    {}
    patience
}
