//! The hints that waiters leave beside a lock word.
//!
//! | Bits of `flags` | Meaning | Set by | Cleared by |
//! | --- | --- | --- | --- |
//! | `RESERVED` | The first waiter is running: newcomers queue | that waiter; its predecessor; whoever has passed it too often | the next turn; that waiter before it sleeps; whoever finds it stalled |
//! | `URGENT` | A waiter is starving: everyone else lets a free word lie | that waiter | itself; whoever waited for it in vain |
//! | `COUNTING` | Somebody wants `uses` kept up | a waiter | the last turn of a queue |
//! | `STALLED` | The first waiter is not running: do not queue behind it | whoever passed it | that waiter, once it runs |
//! | `THROTTLED` | Newcomers ask the throttle first | a waiter | the throttle, when one node is left |
//! | the rest | Turns that the queue has completed, and the `uses` between them | | |
//!
//! They are hints. Any value is safe, and a stale one (after a fork, say) heals on the next slow path.

use core::sync::atomic::Ordering::Relaxed;

use crate::platform::{Atomic, Platform};

pub(crate) const RESERVED: u32 = 1;
pub(crate) const URGENT: u32 = 2;
pub(crate) const COUNTING: u32 = 4;
pub(crate) const STALLED: u32 = 8;
pub(crate) const THROTTLED: u32 = 16;
const TURN: u32 = 32;

/// After this many counted acquisitions, the last of them reserves the lock for the first waiter, which may be
/// waiting for the very CPU that passes it. On a hot lock that is about 300 µs.
pub(crate) const MOST_PASSES: u32 = 12_000;

/// Sixteen bytes that start as zeroes: in a mutex, the ones that glibc uses only for robust lists.
#[derive(Default)]
#[repr(C)]
pub struct Gate<P: Platform> {
    flags: P::U32,
    /// Acquisitions since the last turn, while `COUNTING` is set.
    uses: P::U32,
    /// The address of a futex that the next unlock wakes, or 0. Waking inside the critical section would
    /// lengthen it by a system call, and invite the kernel to preempt the holder.
    owed_wake: P::U64,
}

/// A reading of how far a lock has got.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Progress {
    pub turns: u32,
    pub uses: u32,
}

impl Progress {
    /// All acquisitions that were counted. It wraps.
    pub fn total(self) -> u32 {
        self.turns.wrapping_add(self.uses)
    }

    /// The acquisitions since [`Progress::total`] was `earlier`.
    pub fn since(self, earlier: u32) -> u32 {
        self.total().wrapping_sub(earlier) & (u32::MAX / TURN)
    }
}

impl<P: Platform> Gate<P> {
    #[inline(always)]
    pub(crate) fn flags(&self) -> u32 {
        self.flags.load(Relaxed)
    }

    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }

    #[inline]
    pub(crate) fn set(&self, bits: u32) {
        if self.flags() & bits != bits {
            self.flags.fetch_or(bits, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn clear(&self, bits: u32) {
        if self.flags() & bits != 0 {
            self.flags.fetch_and(!bits, Relaxed);
        }
    }

    /// Counts an acquisition, given the flags as they were just before it.
    #[inline(always)]
    pub(crate) fn count_use(&self, flags: u32) {
        if flags & COUNTING != 0 {
            P::local().extend_streak(self.address());
            let uses = self.uses.load(Relaxed).wrapping_add(1);
            self.uses.store(uses, Relaxed);
            if uses >= MOST_PASSES && flags & STALLED == 0 {
                self.flags.fetch_or(RESERVED, Relaxed);
            }
        }
    }

    /// The first waiter has the word: counts its turn and withdraws what it had asked for.
    #[inline]
    pub(crate) fn finish_turn(&self) {
        let flags = self.flags() & !(RESERVED | COUNTING | STALLED);
        let passed = self.uses.load(Relaxed);
        self.flags.store(flags.wrapping_add(passed.wrapping_add(1).wrapping_mul(TURN)), Relaxed);
        self.uses.store(0, Relaxed);
    }

    /// A server shows that it is getting on.
    pub(crate) fn count_turn(&self) {
        self.flags.fetch_add(TURN, Relaxed);
    }

    pub(crate) fn progress(&self) -> Progress {
        Progress { turns: self.flags() / TURN, uses: self.uses.load(Relaxed) }
    }

    /// Leaves the waking of `futex` to the next unlock. The sleeper must have a timeout, because that unlock
    /// may be glibc's own.
    pub(crate) fn owe_wake(&self, futex: &'static P::U32) {
        Self::pay(self.owed_wake.swap(core::ptr::from_ref(futex) as u64, Relaxed));
    }

    /// Whether [`Gate::take_debt`] would find anything.
    #[inline(always)]
    pub(crate) fn is_in_debt(&self) -> bool {
        self.owed_wake.load(Relaxed) != 0
    }

    /// Takes over the owed wake-up, to [`pay`](Gate::pay) once the word is released.
    pub(crate) fn take_debt(&self) -> u64 {
        self.owed_wake.swap(0, Relaxed)
    }

    pub(crate) fn pay(debt: u64) {
        if debt != 0 {
            P::wake(debt as *const P::U32, 1);
        }
    }
}
