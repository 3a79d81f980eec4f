//! What taking and releasing words leaves in the thread's own state, for its next wait to read.

use core::cell::Cell;

use super::Lock;
use super::gate::WAKINGS;
use crate::platform::{Nanos, Platform};

#[derive(Default)]
pub(crate) struct Traces {
    pub streak: StreakCount,
    pub woken: Woken,
    pub gatherer: Cell<Option<Gatherer>>,
}

/// How a waiting writer gets all of an rwlock's holds into its word, where it can wait for them.
#[derive(Clone, Copy)]
pub(crate) struct Gatherer {
    /// The address of that word.
    pub word: usize,
    /// It is called with that address and the two arguments.
    pub gather: unsafe fn(usize, usize, u64),
    pub arguments: (usize, u64),
}

/// One thread's acquisitions of the last lock that it had to wait for, while that lock's gate is counting.
#[derive(Default)]
pub(crate) struct StreakCount {
    /// The address of that gate.
    pub gate: Cell<usize>,
    /// How often the thread has taken the lock without waiting since `began`. It wraps.
    pub locks: Cell<u32>,
    pub began: Cell<Nanos>,
    /// Acquisitions in the streaks before this one, back to the thread's last pause.
    pub earlier: Cell<u32>,
}

impl StreakCount {
    #[inline(always)]
    pub(super) fn extend(&self, gate: usize) {
        self.locks.set(self.locks.get().wrapping_add(u32::from(self.gate.get() == gate)));
    }
}

/// The last sleeper that one thread has woken from a word.
#[derive(Default)]
pub(crate) struct Woken {
    /// The address of that word, or 0.
    word: Cell<usize>,
    /// Its gate's flags before.
    flags: Cell<u32>,
    time: Cell<Nanos>,
}

impl Woken {
    pub(super) fn note(&self, word: usize, flags: u32, time: Nanos) {
        self.word.set(word);
        self.flags.set(flags);
        self.time.set(time);
    }

    /// When it was woken, if that was from this lock and it has not run since.
    #[inline]
    pub fn pending_since<P: Platform>(&self, lock: Lock<P>) -> Option<Nanos> {
        if self.word.get() != core::ptr::from_ref(lock.word).addr() {
            return None;
        }
        let has_run = (lock.gate.flags() ^ self.flags.get()) & WAKINGS != 0;
        if has_run {
            self.forget();
        }
        (!has_run).then(|| self.time.get())
    }

    pub fn forget(&self) {
        self.word.set(0);
    }
}
