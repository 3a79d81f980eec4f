//! The layout of a `sem_t`.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

use numalock_core::platform::Linux;
use numalock_core::primitives::semaphore::Semaphore;

use super::futex::{Futex, SHARED};

/// glibc's `struct new_sem`.
#[repr(C)]
pub struct Sem {
    pub semaphore: Semaphore<Linux>,
    sharing: AtomicU32,
}

impl Sem {
    #[inline(always)]
    pub fn address(&self) -> u64 {
        core::ptr::from_ref(self) as u64
    }

    #[inline(always)]
    pub fn futex(&self) -> Futex {
        Futex::new(&self.semaphore, self.sharing.load(Relaxed))
    }

    /// Whether this reads as a semaphore with those attributes.
    pub(super) fn reads_as(&self, value: u32, is_shared: bool) -> bool {
        self.semaphore.value() == value && self.sharing.load(Relaxed) == u32::from(is_shared) * SHARED
    }
}
