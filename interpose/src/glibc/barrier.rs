//! The layout of a `pthread_barrier_t`.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

use numalock_core::platform::Linux;
use numalock_core::primitives::barrier;

use super::futex::{Futex, SHARED};

/// glibc's `struct pthread_barrier`, all of whose words we use as it does.
#[repr(transparent)]
pub struct Barrier(pub barrier::Barrier<Linux>);

impl Barrier {
    #[inline(always)]
    pub fn address(&self) -> u64 {
        core::ptr::from_ref(self) as u64
    }

    /// The futex of one of its words.
    #[inline(always)]
    pub fn futex(&self, word: &AtomicU32) -> Futex {
        Futex::new(word, self.0.sharing.load(Relaxed))
    }

    /// Whether this reads as a new barrier with those attributes.
    pub(super) fn reads_as(&self, party: u32, is_shared: bool) -> bool {
        let words = [&self.0.arrived, &self.0.released, &self.0.party, &self.0.sharing, &self.0.left];
        words.map(|word| word.load(Relaxed)) == [0, 0, party, u32::from(is_shared) * SHARED, 0]
    }
}
