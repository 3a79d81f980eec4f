//! Counting, on the lock path: no `malloc`, no lock, and no system call but `futex` and those that map more counters.
//!
//! Counts and waits are exact. The clock and a call stack would cost several times what an uncontended lock does, so
//! holds that nobody waits for are sampled and weighted.

mod holds;
mod sampling;
mod waits;

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use numalock_core::engines::Entry;
use numalock_core::platform::{Linux, Platform};
use numalock_stats::tally::{Flag, Key, Lock, Need, Row, Site, Tally, Thread};
use sampling::Sampler;
pub use waits::Ending;

use super::caller::Caller;
use super::unwind::{Frame, Unwinder};
use crate::glibc;
use crate::startup::Family;

/// How a lock is held.
#[derive(Clone, Copy, PartialEq)]
pub enum Hold {
    Exclusive,
    /// Again, by the owner of a recursive mutex. The outermost hold is the one that is timed.
    Nested,
    /// Beside others: for reading, or as one unit of a semaphore.
    Shared,
    /// Not at all: a barrier or a condition variable is only passed.
    Passing,
}

pub struct Counters {
    pub tally: Tally,
    unwinder: Unwinder,
    sampler: Sampler,
    /// For each family, whether `NUMALOCK_KEEP` names it.
    kept: [bool; Family::COUNT],
}

fn raise(maximum: &AtomicU64, value: u64) {
    if value > maximum.load(Relaxed) {
        maximum.fetch_max(value, Relaxed);
    }
}

#[inline]
fn note_node(row: &Row) {
    let topology = &Linux::settings().topology;
    if topology.nodes() > 1 {
        let node = u32::from(topology.place(Linux::cpu()).node) + 1;
        if row.last_node.load(Relaxed) != node && ![0, node].contains(&row.last_node.swap(node, Relaxed)) {
            row.cross_node.fetch_add(1, Relaxed);
        }
    }
}

fn key(family: Family, address: u64) -> Key {
    Key::new(address, family as usize)
}

impl Counters {
    pub fn new(tally: Tally, kept: [bool; Family::COUNT]) -> Self {
        Self { tally, unwinder: Unwinder::new(), sampler: Sampler::new(), kept }
    }

    #[inline(always)]
    fn thread(&self) -> &Thread {
        self.thread_with(glibc::thread_id() as u32)
    }

    #[inline(always)]
    fn thread_with(&self, id: u32) -> &Thread {
        let thread = self.tally.thread(id);
        if thread.id.load(Relaxed) != id {
            self.take_over(thread, id);
        }
        thread
    }

    #[cold]
    fn take_over(&self, thread: &Thread, id: u32) {
        self.end_wait(thread, Ending::Void);
        thread.holding.store(0, Relaxed);
        thread.name.set([0; 16]);
        thread.known_pages.iter().for_each(|page| page.store(0, Relaxed));
        thread.id.store(id, Relaxed);
        // The child of a fork begins here.
        if self.tally.began().load(Relaxed) == 0 {
            self.tally.began().store(Linux::now(), Relaxed);
        }
    }

    pub fn name_thread(&self, id: u32, name: &[u8]) {
        let padded = core::array::from_fn(|index| name.get(index).copied().unwrap_or(0));
        self.thread_with(id).name.set(padded);
    }

    #[inline]
    pub fn called_from(&self, caller: Caller) {
        let thread = self.thread();
        thread.return_address.store(caller.return_address, Relaxed);
        thread.stack_pointer.store(caller.stack_pointer, Relaxed);
    }

    #[inline(always)]
    fn claim(&self, family: Family, address: u64, need: Need) -> &Lock {
        let lock = self.tally.claim(key(family, address), need);
        if self.kept[family as usize] {
            lock.mark(Flag::Kept);
        }
        lock
    }

    /// The site of `lock` for the present call stack, with its part inside `taken_by` replaced by that call.
    ///
    /// A release thus stands for the acquisition, also where the function that locked has left by jumping to the unlock.
    #[inline(never)]
    fn site<'a>(
        &'a self,
        lock: &'a Lock,
        thread: &Thread,
        taken_by: Option<Caller>,
        need: Need,
    ) -> Option<&'a Site> {
        let floor = taken_by.map_or(0, |caller| caller.stack_pointer);
        let outer = self.unwinder.walk(Frame::here(), &thread.known_pages);
        let outer = outer.filter(|frame| frame.stack_pointer > floor).map(|frame| frame.return_address);
        let innermost = taken_by.map(|caller| caller.return_address).filter(|&address| address != 0);
        let stack = self.tally.stack(innermost.into_iter().chain(outer), need)?;
        if lock.key().kind() != "barrier" {
            return self.tally.site(lock, stack, 0, need);
        }
        let site = self.tally.site(lock, stack, thread.id.load(Relaxed), need)?;
        site.thread_name.set(thread.name.get());
        Some(site)
    }

    /// The site of the thread's latest lock call.
    fn site_of_call<'a>(&'a self, lock: &'a Lock, thread: &Thread, need: Need) -> Option<&'a Site> {
        self.site(lock, thread, Some(Caller::of(thread)), need)
    }

    #[inline(never)]
    pub fn acquired(&self, family: Family, address: u64, hold: Hold, entry: Entry) -> &Lock {
        let (lock, thread) = (self.claim(family, address, Need::Routine), self.thread());
        let (row, is_own) = (&lock.row, lock.number() != 0);
        // The lock itself keeps others away from the count, which saves the cost of an atomic addition.
        let ordinal = if hold == Hold::Exclusive && is_own {
            let ordinal = row.acquisitions.load(Relaxed);
            row.acquisitions.store(ordinal + 1, Relaxed);
            ordinal
        } else {
            row.acquisitions.fetch_add(1, Relaxed)
        };
        let mut start = holds::Start::default();
        if thread.waiting.since.load(Relaxed) != 0 {
            let has_waited = matches!(entry, Entry::Waited | Entry::Delegated);
            start = self.end_wait(thread, if has_waited { Ending::Acquired } else { Ending::Void });
        }
        match entry {
            // Reading the clock may abort the transaction.
            Entry::Elided => return lock,
            // The lock stays on the node that it was on.
            Entry::Delegated => _ = row.delegated.fetch_add(1, Relaxed),
            _ if is_own => note_node(row),
            _ => {}
        }
        if start.weight == 0 {
            start.weight = self.sampler.weight(lock, ordinal, Caller::of(thread));
            if start.weight != 0 || self.tally.open_waits(lock).is_some() {
                self.enter_slowly(lock, thread, hold, &mut start);
            }
        }
        if start.weight != 0 {
            sampling::note_company(row, thread, hold, start.weight);
        }
        if matches!(hold, Hold::Exclusive | Hold::Shared) {
            holds::begin(thread, key(family, address), lock, hold, start);
        }
        lock
    }

    /// For an acquisition that did not wait, but is a sample, or passes threads that do.
    #[inline(never)]
    fn enter_slowly(&self, lock: &Lock, thread: &Thread, hold: Hold, start: &mut holds::Start) {
        if start.weight != 0
            && let Some(site) = self.site_of_call(lock, thread, Need::Routine)
        {
            site.entered.fetch_add(start.weight.into(), Relaxed);
            start.site = site.number();
        }
        start.since = Linux::now();
        if let (Hold::Exclusive, Some(waits)) = (hold, self.tally.open_waits(lock)) {
            self.charge_last_holder(waits, start.since);
        }
    }
}

impl Caller {
    #[inline(always)]
    fn of(thread: &Thread) -> Self {
        Self {
            return_address: thread.return_address.load(Relaxed),
            stack_pointer: thread.stack_pointer.load(Relaxed),
        }
    }
}
