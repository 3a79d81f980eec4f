//! A reader-writer lock with glibc's preferences. Writers wait through an engine, as for a mutex.
//!
//! [`crate::word`] has the bits of `state`. Where readers are counted by node, its top eight are one for each NUMA node
//! that holds the lock for its readers.

mod by_node;
mod spread;

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub(crate) use by_node::{Leaves, ReadHolds};
pub(crate) use spread::{OwnRow, Slots};
pub use spread::{Spread, SpreadLock};

use crate::platform::{Atomic, Platform, Timeout};
use crate::wait::at_word::{self, Role};
use crate::wait::{Patience, Writers, readers};
use crate::word::{Gate, Kind, Lock, OFFERED, READER, SLEEPERS, WANTED, WRITER, wake_one};

const FIRST_NODE: u32 = 1 << 24;
/// The top bit of the readers' count, with and without the nodes' bits above it. Stopping there leaves room for those
/// who race past the check.
const FULL_BY_NODE: u32 = FIRST_NODE >> 1;
const FULL: u32 = 1 << 31;

/// Who goes first when both wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Prefer {
    /// A reader gets in unless a writer holds the lock, so read locks nest. This is glibc's default.
    Readers,
    /// A reader also waits while a writer does.
    Writers,
}

/// Where readers are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Readers {
    /// In the lock word.
    Together,
    /// On their own NUMA node, while there are several of them.
    ByNode,
}

/// How an rwlock behaves. Every call on one lock must give the same.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs)]
pub struct Rules {
    pub prefer: Prefer,
    pub readers: Readers,
}

/// Why a read lock was not granted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// A writer holds the lock or goes first, and the caller would not wait any longer.
    Busy,
    /// The count of readers is full.
    TooManyReaders,
}

/// Twenty-four bytes that start as zeroes.
#[derive(Default)]
#[repr(C)]
pub struct RwWord<P: Platform> {
    state: P::U32,
    writers: Writers<P>,
    gate: Gate<P>,
}

impl<P: Platform> RwWord<P> {
    /// A free lock with this gate.
    pub fn with_gate(gate: Gate<P>) -> Self {
        Self { state: P::U32::default(), writers: Writers::default(), gate }
    }

    /// The write side.
    #[inline(always)]
    pub fn write_side(&self) -> Lock<'_, P> {
        Lock::new(&self.state, &self.gate, Kind::Writer)
    }

    /// For a thread that holds the lock: whether it does so as a writer.
    #[inline(always)]
    pub fn is_write_locked(&self) -> bool {
        self.state.load(Relaxed) & WRITER != 0
    }

    /// Takes the write side, after the fast path has failed: through `contend`, unless there is a timeout.
    pub fn write_slowly(&self, rules: Rules, timeout: Timeout, contend: fn(Lock<P>)) -> bool {
        if rules.prefer == Prefer::Readers && rules.readers == Readers::Together {
            return self.wait_to_write(timeout, contend);
        }
        self.writers.join(&self.state, || self.wait_to_write(timeout, contend))
    }

    fn wait_to_write(&self, timeout: Timeout, contend: fn(Lock<P>)) -> bool {
        if timeout != Timeout::Never {
            return at_word::acquire(self.write_side(), Role::Unqueued, timeout);
        }
        contend(self.write_side());
        true
    }

    /// Takes a read lock, unless a writer holds the lock or goes first.
    #[inline(always)]
    pub fn try_read(&self, rules: Rules) -> Result<(), Refusal> {
        if readers::is_promised(self.state.load(Relaxed)) {
            readers::let_writer_in::<P>(&self.state);
        }
        self.try_add(READER, rules).inspect(|()| Self::note_read_holds(rules.readers, 1))
    }

    #[inline(always)]
    fn note_read_holds(readers: Readers, change: i32) {
        if readers == Readers::ByNode {
            let holds = &P::local().read_holds.0;
            holds.set(holds.get().saturating_add_signed(change));
        }
    }

    #[inline(always)]
    fn must_defer(&self, rules: Rules) -> bool {
        rules.prefer == Prefer::Writers && self.writers.are_waiting(&self.state)
    }

    #[inline(always)]
    fn try_add(&self, unit: u32, rules: Rules) -> Result<(), Refusal> {
        let mut state = self.state.load(Relaxed);
        loop {
            if state & if rules.readers == Readers::ByNode { FULL_BY_NODE } else { FULL } != 0 {
                return Err(Refusal::TooManyReaders);
            }
            if state & WRITER != 0 || readers::is_promised(state) || self.must_defer(rules) {
                return Err(Refusal::Busy);
            }
            match self.state.compare_exchange(state, state + unit, Acquire, Relaxed) {
                Ok(_) => return Ok(()),
                Err(now) => state = now,
            }
        }
    }

    /// Takes a read lock.
    #[inline(always)]
    pub fn read(&self, rules: Rules, timeout: Timeout) -> Result<(), Refusal> {
        match rules.readers {
            Readers::Together => self.read_together(rules, timeout),
            Readers::ByNode => {
                self.read_by_node(rules, timeout).inspect(|()| Self::note_read_holds(rules.readers, 1))
            }
        }
    }

    #[inline(always)]
    fn read_together(&self, rules: Rules, timeout: Timeout) -> Result<(), Refusal> {
        let state = self.state.load(Relaxed);
        let is_unusual = state & (WRITER | FULL_BY_NODE | FULL) != 0 || readers::is_promised(state);
        if is_unusual || self.must_defer(rules) {
            return self.add_slowly(READER, rules, timeout);
        }
        // Unlike a compare-and-swap, this cannot lose to other readers.
        if self.state.fetch_add(READER, Acquire) & (WRITER | OFFERED) != 0 {
            return self.outlast_writer(timeout);
        }
        self.gate.count_use(self.gate.flags());
        Ok(())
    }

    #[inline(never)]
    fn outlast_writer(&self, timeout: Timeout) -> Result<(), Refusal> {
        let mut patience = Patience::begin(self.write_side(), timeout);
        let in_time = readers::outlast_writer::<P>(&self.state, READER, &mut patience);
        patience.end::<P>();
        if in_time { Ok(()) } else { Err(Refusal::Busy) }
    }

    #[inline(never)]
    fn add_slowly(&self, unit: u32, rules: Rules, timeout: Timeout) -> Result<(), Refusal> {
        let try_add = || Some(self.try_add(unit, rules)).filter(|&outcome| outcome != Err(Refusal::Busy));
        try_add().unwrap_or_else(|| {
            let mut patience = Patience::begin(self.write_side(), timeout);
            let outcome = readers::spin::<P, _>(&self.state, &patience, try_add)
                .unwrap_or_else(|| self.wait_to_add(unit, rules, &mut patience));
            patience.end::<P>();
            outcome
        })
    }

    fn wait_to_add(&self, unit: u32, rules: Rules, patience: &mut Patience) -> Result<(), Refusal> {
        if !self.must_defer(rules) {
            self.follow_writer(unit, patience)?;
            // As on glibc, a preferred writer that came while this reader slept behind another one goes first.
            if rules.prefer == Prefer::Readers || !self.writers.follow_in_series() {
                return Ok(());
            }
            self.remove(unit, |_| true);
        }
        if self.writers.defer(&self.state, patience) {
            self.follow_writer(unit, patience)
        } else {
            Err(Refusal::Busy)
        }
    }

    /// Takes a hold as soon as the writer that has the lock, or has been promised it, has left.
    fn follow_writer(&self, unit: u32, patience: &mut Patience) -> Result<(), Refusal> {
        readers::count_in::<P>(&self.state, unit);
        if readers::outlast_writer::<P>(&self.state, unit, patience) { Ok(()) } else { Err(Refusal::Busy) }
    }

    /// Releases a read lock. Nothing of the lock is touched afterwards.
    #[inline(always)]
    pub fn read_unlock(&self, readers: Readers) {
        if readers == Readers::ByNode {
            Self::note_read_holds(readers, -1);
            let has_only_direct_readers = |state| (READER..FIRST_NODE).contains(&state);
            if !self.remove(READER, has_only_direct_readers) {
                self.read_unlock_by_node();
            }
        } else if Self::wakes_writer(self.state.load(Relaxed).wrapping_sub(READER)) {
            self.remove(READER, |_| true);
        } else if Self::wakes_writer(self.state.fetch_sub(READER, Release).wrapping_sub(READER)) {
            wake_one::<P>(&self.state, 0);
        }
    }

    /// Whether a reader that leaves the word in this state has to wake a writer.
    #[inline(always)]
    fn wakes_writer(state: u32) -> bool {
        state & !WANTED == SLEEPERS
    }

    /// Takes `unit` off the count if `allowed` accepts the state, and wakes a writer if that frees the lock.
    #[inline(never)]
    fn remove(&self, unit: u32, allowed: fn(u32) -> bool) -> bool {
        let (mut state, flags) = (self.state.load(Relaxed), self.gate.flags());
        while allowed(state) {
            let left = state.wrapping_sub(unit);
            let wakes = Self::wakes_writer(left);
            match self.state.compare_exchange(
                state,
                if wakes { left & !SLEEPERS } else { left },
                Release,
                Relaxed,
            ) {
                Ok(_) if wakes => wake_one::<P>(&self.state, flags),
                Ok(_) => {}
                Err(now) => {
                    state = now;
                    continue;
                }
            }
            return true;
        }
        false
    }
}
