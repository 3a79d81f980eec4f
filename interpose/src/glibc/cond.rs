//! The layout of a `pthread_cond_t`.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, clockid_t};
use numalock_core::condvar::Condvar;
use numalock_core::platform::Linux;

/// Bits of `__wrefs` that `pthread_cond_init` sets.
const SHARED: u32 = 1;
const MONOTONIC: u32 = 2;

/// glibc's `struct __pthread_cond_s`, with our words in place of its first ones.
#[repr(C)]
pub struct Cond {
    pub condvar: Condvar<Linux>,
    /// `__wrefs` is the second of these from glibc 2.41 on, and the fourth before. In a condition variable
    /// that we run, the others stay zero.
    tail: [AtomicU32; 4],
}

impl Cond {
    #[inline(always)]
    fn flags(&self) -> u32 {
        self.tail[1].load(Relaxed) | self.tail[3].load(Relaxed)
    }

    #[inline(always)]
    pub fn is_shared(&self) -> bool {
        self.flags() & SHARED != 0
    }

    /// The clock of `pthread_cond_timedwait`.
    #[inline(always)]
    pub fn clock(&self) -> clockid_t {
        if self.flags() & MONOTONIC != 0 { CLOCK_MONOTONIC } else { CLOCK_REALTIME }
    }

    /// Whether this reads as a condition variable with those attributes.
    pub(super) fn reads_as(&self, is_monotonic: bool, is_shared: bool) -> bool {
        self.flags() == (u32::from(is_monotonic) * MONOTONIC) | (u32::from(is_shared) * SHARED)
    }
}
