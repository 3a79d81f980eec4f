//! The layout of a `pthread_rwlock_t`.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicI32, AtomicU32};

use numalock_core::platform::Linux;
use numalock_core::rwlock::{Prefer, RwWord, Spread, SpreadLock};

use super::thread::thread_id;

/// `PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP`. glibc treats the other two kinds as preferring readers.
pub(super) const PREFER_WRITERS: u32 = 2;

/// glibc's `struct __pthread_rwlock_arch_t`, with our words in place of its first six.
#[repr(C)]
pub struct Rwlock {
    pub word: RwWord<Linux>,
    writer: AtomicI32,
    shared: AtomicU32,
    /// In place of padding.
    spread: Spread<Linux>,
    flags: AtomicU32,
}

const _: () = assert!(size_of::<Rwlock>() == size_of::<libc::pthread_rwlock_t>());

impl Rwlock {
    #[inline(always)]
    pub fn is_shared(&self) -> bool {
        self.shared.load(Relaxed) != 0
    }

    #[inline(always)]
    pub fn preference(&self) -> Prefer {
        if self.flags.load(Relaxed) == PREFER_WRITERS { Prefer::Writers } else { Prefer::Readers }
    }

    #[inline(always)]
    pub fn spread(&self) -> SpreadLock<'_, Linux> {
        let salt = core::ptr::from_ref(self) as u64;
        SpreadLock { word: &self.word, spread: &self.spread, prefer: self.preference(), salt }
    }

    /// Whether the calling thread is the writer.
    #[inline(always)]
    pub fn is_mine(&self) -> bool {
        self.writer.load(Relaxed) == thread_id()
    }

    #[inline(always)]
    pub fn become_owner(&self) {
        self.writer.store(thread_id(), Relaxed);
    }

    #[inline(always)]
    pub fn disown(&self) {
        self.writer.store(0, Relaxed);
    }

    /// Whether this reads as an rwlock with those attributes.
    pub(super) fn reads_as(&self, kind: c_int, is_shared: bool) -> bool {
        self.flags.load(Relaxed) == kind as u32 && self.is_shared() == is_shared
    }
}
