//! Where a thread waits for a signal when it cannot be on its condition variable's list: there is no memory for a
//! waiter, or the list's holder has stalled.
//!
//! The bells are the process's, so a woken thread does not touch the condition variable. Several of those share a
//! bell, and a ring wakes every listener, which POSIX allows.
//!
//! | Bits of a bell | Meaning |
//! | --- | --- |
//! | 0, `HEARD` | Somebody may be listening |
//! | the rest | How often it has rung |

use core::sync::atomic::Ordering::Relaxed;

use crate::platform::{Atomic, EVERYONE, Platform, Timeout};

/// As many as fill a cache line, which every signal reads and nearly none writes.
const BELLS: usize = 16;
const HEARD: u32 = 1;

#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Bells<P: Platform>([P::U32; BELLS]);

/// A thread that will be woken by the next signal.
pub struct Listener<P: Platform> {
    bell: &'static P::U32,
    value: u32,
}

impl<P: Platform> Clone for Listener<P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P: Platform> Copy for Listener<P> {}

impl<P: Platform> Bells<P> {
    #[inline(always)]
    fn of(address: usize) -> &'static P::U32 {
        &P::process().waiting.bells.0[address / 64 % BELLS.div_ceil(P::SHRINK)]
    }

    pub fn listen(address: usize) -> Listener<P> {
        let bell = Self::of(address);
        Listener { bell, value: bell.fetch_or(HEARD, Relaxed) | HEARD }
    }

    #[inline(always)]
    pub fn is_heard(address: usize) -> bool {
        Self::of(address).load(Relaxed) & HEARD != 0
    }

    pub fn ring(address: usize) {
        let bell = Self::of(address);
        let value = bell.load(Relaxed);
        // Whoever else changes it first has rung it.
        if value & HEARD != 0 && bell.compare_exchange(value, value.wrapping_add(1), Relaxed, Relaxed).is_ok()
        {
            P::wake(bell, EVERYONE);
        }
    }
}

impl<P: Platform> Listener<P> {
    /// Sleeps with `park` until the bell rings. Returns `false` on timeout.
    pub fn wait(self, timeout: Timeout, park: fn(&P::U32, u32, Timeout) -> bool) -> bool {
        while self.bell.load(Relaxed) == self.value {
            if !park(self.bell, self.value, timeout) {
                return false;
            }
        }
        true
    }
}
