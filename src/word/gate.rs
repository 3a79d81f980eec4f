//! The hints that waiters leave beside a lock word.
//!
//! | Bits of `flags` | Meaning | Set by | Cleared by |
//! | --- | --- | --- | --- |
//! | `RESERVED` | A waiter is watching the word: newcomers queue | that waiter; its predecessor; whoever has passed it too often | the next hand-over; that waiter before it sleeps; whoever finds it stalled |
//! | `URGENT` | A waiter is overdue: everyone else lets a free word lie | that waiter | itself; whoever waited for it in vain |
//! | `COUNTING` | Somebody wants `uses` kept up | a waiter | the last hand-over of a queue |
//! | `STALLED` | The first waiter is not running: do not queue behind it | whoever passed it | that waiter, once it runs |
//! | `THROTTLED` | Newcomers ask the throttle first | a waiter | the throttle, when one node is left |
//! | `SHUT` | The same bit, in an engine without a throttle: newcomers queue, to keep its order | a waiter | a holder that met nobody |
//! | `TURNS` | It is hot: a visitor goes ahead of the threads that make it so | one of those | a visitor before it sleeps; whoever finds that nobody has waited for long |
//! | `SPIN_SLEEPERS` | Somebody may be asleep on a spinlock, whose word cannot say so | that sleeper | the unlock |
//! | `FRONT` | How many waiters an unlock should wake before the others | each of them | each of them |
//! | `WAKINGS` | How many woken waiters have got a CPU. It wraps | each of them | |
//! | the rest | Hand-overs to waiters, and the `uses` between them | | |
//!
//! They are hints. Any value is safe, and a stale one (after a fork, say) heals on the next slow path.

use core::sync::atomic::Ordering::Relaxed;

use crate::platform::{Atomic, Platform, unlikely};

pub(crate) const RESERVED: u32 = 1;
pub(crate) const URGENT: u32 = 2;
pub(crate) const COUNTING: u32 = 4;
pub(crate) const STALLED: u32 = 8;
pub(crate) const THROTTLED: u32 = 16;
pub(crate) const SHUT: u32 = THROTTLED;
pub(crate) const TURNS: u32 = 32;
pub(super) const SPIN_SLEEPERS: u32 = 64;
const IN_FRONT: u32 = 128;
pub(super) const FRONT: u32 = 7 * IN_FRONT;
const WAKING: u32 = 8 * IN_FRONT;
pub(super) const WAKINGS: u32 = 7 * WAKING;
const HAND_OVER: u32 = 8 * WAKING;

/// After this many counted acquisitions, the last of them reserves the lock for the first waiter, which may be
/// waiting for the very CPU that passes it. On a hot lock that is about 300 µs.
pub(crate) const MOST_PASSES: u32 = 12_000;

/// Sixteen bytes that start as zeroes: in a mutex, the ones that glibc uses only for robust lists.
#[derive(Default)]
#[repr(C)]
pub struct Gate<P: Platform> {
    flags: P::U32,
    /// Acquisitions since the last hand-over, while `COUNTING` is set.
    uses: P::U32,
    /// The address of a futex that the next unlock wakes, or 0. Waking inside the critical section would
    /// lengthen it by a system call, and invite the kernel to preempt the holder.
    owed_wake: P::U64,
}

/// A reading of how far a lock has got.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Progress {
    pub hand_overs: u32,
    pub uses: u32,
}

impl Progress {
    /// All acquisitions that were counted. It wraps.
    pub fn total(self) -> u32 {
        self.hand_overs.wrapping_add(self.uses)
    }

    /// The acquisitions since [`Progress::total`] was `earlier`.
    pub fn since(self, earlier: u32) -> u32 {
        self.total().wrapping_sub(earlier) & (u32::MAX / HAND_OVER)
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
        if unlikely(flags & COUNTING != 0) {
            P::local().traces.streak.extend(self.address());
            let uses = self.uses.load(Relaxed).wrapping_add(1);
            self.uses.store(uses, Relaxed);
            if uses >= MOST_PASSES && flags & STALLED == 0 {
                self.flags.fetch_or(RESERVED, Relaxed);
            }
        }
    }

    /// Changes the flags in one step, unless `change` declines. Returns whether it did.
    #[inline]
    fn update(&self, change: impl Fn(u32) -> Option<u32>) -> bool {
        let mut flags = self.flags();
        while let Some(new) = change(flags) {
            match self.flags.compare_exchange(flags, new, Relaxed, Relaxed) {
                Ok(_) => return true,
                Err(now) => flags = now,
            }
        }
        false
    }

    /// The first waiter has the word: counts the hand-over, and withdraws what that waiter had asked for.
    #[inline]
    pub(crate) fn finish_hand_over(&self) {
        self.finish_hand_over_with(0);
    }

    /// The same, and sets `bits` for its successor.
    #[inline]
    pub(crate) fn finish_hand_over_with(&self, bits: u32) {
        let counted = self.uses.load(Relaxed).wrapping_add(1).wrapping_mul(HAND_OVER);
        self.update(|flags| Some((flags & !(RESERVED | COUNTING | STALLED) | bits).wrapping_add(counted)));
        self.uses.store(0, Relaxed);
    }

    /// Shows that waiters are getting on.
    pub(crate) fn count_hand_over(&self) {
        self.flags.fetch_add(HAND_OVER, Relaxed);
    }

    /// Shows the caller's waker that the caller is running.
    pub(crate) fn count_waking(&self) {
        self.update(|flags| Some(flags & !WAKINGS | flags.wrapping_add(WAKING) & WAKINGS));
    }

    /// Sets `URGENT`, unless another waiter has.
    pub(crate) fn try_claim(&self) -> bool {
        self.update(|flags| (flags & URGENT == 0).then_some(flags | URGENT))
    }

    /// Counts the caller among those in front, if the count has room.
    pub(crate) fn enter_front(&self) -> bool {
        self.update(|flags| (flags & FRONT != FRONT).then(|| flags + IN_FRONT))
    }

    /// Whether a sleeper has been woken, and has found the word taken again.
    pub(crate) fn has_front(&self) -> bool {
        self.flags() & FRONT != 0
    }

    pub(crate) fn leave_front(&self) {
        self.update(|flags| (flags & FRONT != 0).then(|| flags - IN_FRONT));
    }

    pub(crate) fn progress(&self) -> Progress {
        Progress { hand_overs: self.flags() / HAND_OVER, uses: self.uses.load(Relaxed) }
    }

    /// Leaves the waking of `futex` to the next unlock. The sleeper must have a timeout, because that unlock
    /// may be glibc's own.
    pub(crate) fn owe_wake(&self, futex: &'static P::U32) {
        let debt = core::ptr::from_ref(futex) as u64;
        // A packed structure may align a lock to four bytes. glibc copes, where a swap of eight could fault.
        Self::pay(if self.address().is_multiple_of(8) { self.owed_wake.swap(debt, Relaxed) } else { debt });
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
