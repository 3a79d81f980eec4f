//! Counting, on the lock path: no `malloc`, no lock, and no system call but to map more counters.
//!
//! Counts and waits are exact. The clock would double the cost of an uncontended lock, so the holds of a busy lock,
//! and the places that take it without waiting, are sampled and weighted.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use numalock_core::engines::Entry;
use numalock_core::memory::scatter;
use numalock_core::platform::{Linux, Platform};
use numalock_stats::histogram;
use numalock_stats::table::{DEPTH, Key, Row, Stopwatch};
use numalock_stats::tally::{Lock, Need, Tally, Thread};

use super::caller::Caller;
use crate::glibc;
use crate::startup::Family;

/// A lock's first acquisitions, all of which are sampled. The figures of a quiet lock are thus exact.
const ALL_SAMPLED: u64 = 256;
/// After those, one acquisition in this many is sampled, which brings the cost down to that of counting.
const SAMPLE_PERIOD: u64 = 16;

/// How a lock is held.
#[derive(Clone, Copy, PartialEq)]
pub enum Hold {
    Exclusive,
    /// Again, by the owner of a recursive mutex. The outermost hold is the one that is timed.
    Nested,
    /// For reading.
    Shared,
}

pub struct Counters {
    pub tally: Tally,
}

/// How many acquisitions the one with this ordinal stands for. A hash picks the samples, lest they fall in step with
/// a loop in the program.
fn weight(ordinal: u64) -> u64 {
    match ordinal {
        ..ALL_SAMPLED => 1,
        _ if (scatter(scatter(ordinal) as u64) as u64).is_multiple_of(SAMPLE_PERIOD) => SAMPLE_PERIOD,
        _ => 0,
    }
}

fn raise(maximum: &AtomicU64, value: u64) {
    if value > maximum.load(Relaxed) {
        maximum.fetch_max(value, Relaxed);
    }
}

fn start(stopwatch: &Stopwatch, weight: u64) {
    stopwatch.weight.store(weight, Relaxed);
    if weight != 0 {
        stopwatch.since.store(Linux::now(), Relaxed);
    }
}

fn stop(stopwatch: &Stopwatch, row: &Row) {
    let weight = stopwatch.weight.load(Relaxed);
    if weight != 0 {
        let held = Linux::now().saturating_sub(stopwatch.since.load(Relaxed));
        stopwatch.weight.store(0, Relaxed);
        row.hold_ns.fetch_add(held.saturating_mul(weight), Relaxed);
        raise(&row.hold_max_ns, held);
    }
}

fn note_node(row: &Row) {
    let topology = &Linux::settings().topology;
    if topology.nodes() > 1 {
        let node = u64::from(topology.place(Linux::cpu()).node) + 1;
        if row.last_node.load(Relaxed) != node && ![0, node].contains(&row.last_node.swap(node, Relaxed)) {
            row.cross_node.fetch_add(1, Relaxed);
        }
    }
}

impl Counters {
    fn thread(&self) -> &Thread {
        self.tally.thread(glibc::thread_id() as u32)
    }

    pub fn called_from(&self, caller: Caller) {
        let thread = self.thread();
        thread.stack.iter().zip(caller.stack()).for_each(|(slot, frame)| slot.store(frame, Relaxed));
        thread.waiting_since.store(0, Relaxed);
    }

    #[cold]
    #[inline(never)]
    pub fn wait_begins(&self) {
        self.thread().waiting_since.store(Linux::now(), Relaxed);
    }

    #[cold]
    #[inline(never)]
    pub fn acquired(&self, family: Family, address: u64, hold: Hold, entry: Entry) {
        let (has_waited, is_delegated) = match entry {
            Entry::Free | Entry::Elided => (false, false),
            Entry::Waited => (true, false),
            Entry::Delegated => (true, true),
        };
        let key = Key::new(address, family as usize);
        let own = self.tally.claim(key, if has_waited { Need::Urgent } else { Need::Routine });
        let lock = own.unwrap_or(self.tally.others());
        let (row, thread) = (&lock.row, self.thread());
        let ordinal = row.acquisitions.fetch_add(1, Relaxed);
        if entry == Entry::Elided {
            // Reading the clock may abort the transaction.
            return;
        }
        if ordinal == 0 && self.tally.began().load(Relaxed) == 0 {
            self.tally.began().store(Linux::now(), Relaxed);
        }
        if is_delegated {
            // The lock stays on the node that it was on.
            row.delegated.fetch_add(1, Relaxed);
        } else if own.is_some() {
            note_node(row);
        }
        let weight = weight(ordinal);
        if has_waited {
            self.note_wait(lock, thread);
        } else if weight != 0
            && let Some(site) = self.tally.site(lock, stack(thread), Need::Routine)
        {
            site.entered.fetch_add(weight, Relaxed);
        }
        match hold {
            Hold::Exclusive if own.is_some() => start(&row.hold, weight),
            Hold::Exclusive | Hold::Shared if weight != 0 => {
                thread.holding.store(key.0, Relaxed);
                start(&thread.hold, weight);
            }
            _ => {}
        }
    }

    fn note_wait(&self, lock: &Lock, thread: &Thread) {
        let since = thread.waiting_since.load(Relaxed);
        let waited = if since == 0 { 0 } else { Linux::now().saturating_sub(since) };
        let waits = self.tally.waits(lock);
        waits.histogram[histogram::bucket(waited)].fetch_add(1, Relaxed);
        waits.total_ns.fetch_add(waited, Relaxed);
        raise(&waits.max_ns, waited);
        if let Some(site) = self.tally.site(lock, stack(thread), Need::Urgent) {
            site.contended.fetch_add(1, Relaxed);
            site.wait_ns.fetch_add(waited, Relaxed);
        }
    }

    #[cold]
    #[inline(never)]
    pub fn releasing(&self, family: Family, address: u64) {
        let key = Key::new(address, family as usize);
        let own = self.tally.find(key);
        let row = &own.unwrap_or(self.tally.others()).row;
        stop(&row.hold, row);
        if (family == Family::Rwlock || own.is_none()) && self.thread().holding.load(Relaxed) == key.0 {
            stop(&self.thread().hold, row);
        }
    }
}

fn stack(thread: &Thread) -> [u64; DEPTH] {
    thread.stack.each_ref().map(|frame| frame.load(Relaxed))
}
