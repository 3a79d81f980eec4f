//! The layout of a `pthread_mutex_t`.
//!
//! `__owner`, `__count` and `__nusers` are kept exactly as glibc keeps them, so that its own functions, its
//! `pthread_mutex_destroy` and a debugger all understand a mutex that we locked.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicI32, AtomicU32};

use numalock_core::platform::Linux;
use numalock_core::word::{Gate, Kind, Lock};

use super::thread::thread_id;

/// The bits of `__kind` that hold the type.
pub const TYPE: u32 = 3;
pub const RECURSIVE: u32 = 1;
pub const ERROR_CHECKING: u32 = 2;
const ROBUST: u32 = 16;
pub const SHARED: u32 = 128;
/// Set by `pthread_mutexattr_settype`; it means nothing to us. Every other bit of `__kind` marks a mutex that
/// is shared, robust, priority-protocol, elided by glibc or destroyed.
pub const NO_ELISION: u32 = 512;

/// glibc's `struct __pthread_mutex_s`.
#[repr(C)]
pub struct Mutex {
    pub word: AtomicU32,
    /// How many times the owner of a recursive mutex has locked it.
    pub count: AtomicU32,
    owner: AtomicI32,
    users: AtomicU32,
    kind: AtomicU32,
    _adaptive_spins: AtomicU32,
    /// In place of the robust list.
    gate: Gate<Linux>,
}

const _: () = assert!(size_of::<Mutex>() <= size_of::<libc::pthread_mutex_t>());

impl Mutex {
    #[inline(always)]
    pub fn lock(&self) -> Lock<'_, Linux> {
        Lock::new(&self.word, &self.gate, Kind::Mutex)
    }

    /// Zero or [`NO_ELISION`] for a default mutex.
    #[inline(always)]
    pub fn kind(&self) -> u32 {
        self.kind.load(Relaxed)
    }

    /// Whether it is of a kind that only glibc can serve.
    #[inline(always)]
    pub fn is_special(&self) -> bool {
        self.kind() & !(TYPE | NO_ELISION) != 0
    }

    #[inline(always)]
    pub fn is_robust(&self) -> bool {
        self.kind() & ROBUST != 0
    }

    #[inline(always)]
    pub fn mutex_type(&self) -> u32 {
        self.kind() & TYPE
    }

    /// Whether locking and unlocking look at who the owner is.
    #[inline(always)]
    pub fn has_owner_rules(&self) -> bool {
        matches!(self.mutex_type(), RECURSIVE | ERROR_CHECKING)
    }

    #[inline(always)]
    pub fn is_mine(&self) -> bool {
        self.owner.load(Relaxed) == thread_id()
    }

    /// Changes `__nusers`, which makes `pthread_mutex_destroy` refuse. Only for the holder.
    #[inline(always)]
    pub fn add_users(&self, change: i32) {
        self.users.store(self.users.load(Relaxed).wrapping_add_signed(change), Relaxed);
    }

    #[inline(always)]
    pub fn become_owner(&self) {
        self.owner.store(thread_id(), Relaxed);
        self.add_users(1);
    }

    #[inline(always)]
    pub fn disown(&self) {
        self.owner.store(0, Relaxed);
        self.add_users(-1);
    }

    /// Whether this reads as a free mutex of that type, which is glibc's only if it is shared.
    pub(super) fn reads_as(&self, mutex_type: c_int, is_shared: bool) -> bool {
        self.word.load(Relaxed) == 0
            && self.mutex_type() == mutex_type as u32
            && self.is_special() == is_shared
    }
}
