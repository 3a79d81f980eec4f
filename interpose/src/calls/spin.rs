//! `pthread_spin_*`.
//!
//! Nothing in a spinlock says whether it is process-shared. That is no obstacle: the word is glibc's, and
//! sleepers look at it now and then, so each process simply queues its own threads.

use core::ffi::c_int;
use core::sync::atomic::AtomicU32;

use numalock_core::engines::Entry;
use numalock_core::memory::scatter;
use numalock_core::platform::Linux;
use numalock_core::wait::at_word;
use numalock_core::word::{Gate, Kind, Lock};

use crate::startup::route::Family;
use crate::stats::{self, traced};
use crate::{delegation, glibc};

/// Gates shared by all spinlocks, which have no spare bytes. Only contention writes to one.
const GATE_COUNT: usize = 1024;

#[repr(align(64))]
struct LineGate(Gate<Linux>);

// SAFETY: a gate starts as zeroes.
static GATES: [LineGate; GATE_COUNT] = unsafe { core::mem::zeroed() };

/// A `pthread_spinlock_t`.
#[repr(transparent)]
pub struct Spinlock(AtomicU32);

impl Spinlock {
    #[inline(always)]
    fn lock(&self) -> Lock<'_, Linux> {
        let gate = &GATES[scatter(core::ptr::from_ref(self) as u64) % GATE_COUNT];
        Lock::new(&self.0, &gate.0, Kind::Spin)
    }

    #[inline(never)]
    fn lock_slowly(&self) -> c_int {
        let has_tried = Family::Spin.locks_quickly();
        if Family::Spin.is_kept() {
            return glibc::pthread_spin_lock(self);
        }
        let may_try = !has_tried && !Family::Spin.is_eliding();
        let entry =
            if may_try && self.lock().try_enter() { Entry::Free } else { Family::Spin.enter(self.lock()) };
        stats::count(Family::Spin, self.lock().address(), entry);
        0
    }

    #[inline(always)]
    fn try_lock(&self) -> c_int {
        if Family::Spin.is_kept() {
            return glibc::pthread_spin_trylock(self);
        }
        Family::Spin.stop_eliding();
        if !at_word::try_politely(self.lock()) {
            return libc::EBUSY;
        }
        stats::count(Family::Spin, self.lock().address(), Entry::Free);
        0
    }

    #[inline(never)]
    fn unlock_slowly(&self) -> c_int {
        if Family::Spin.is_kept() {
            return glibc::pthread_spin_unlock(self);
        }
        if Family::Spin.is_eliding() && self.lock().commit_if_elided() {
            return 0;
        }
        stats::release(Family::Spin, self.lock().address());
        if !(Family::Spin.is_delegating() && delegation::finish(self.lock().address())) {
            self.lock().release();
        }
        0
    }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_spin_lock(spinlock: &Spinlock) -> c_int {
    if Family::Spin.locks_quickly() && spinlock.lock().try_enter() { 0 } else { lock_traced(spinlock) }
}

/// Out of line, so that statistics leave no mark on the fast path.
#[inline(never)]
extern "C-unwind" fn lock_traced(spinlock: &Spinlock) -> c_int {
    traced!(Family::Spin, |spinlock: &Spinlock| spinlock.lock_slowly())
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_spin_trylock(spinlock: &Spinlock) -> c_int {
    traced!(Family::Spin, |spinlock: &Spinlock| spinlock.try_lock())
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_spin_unlock(spinlock: &Spinlock) -> c_int {
    let is_unwatched = || Family::Spin.locks_quickly() && !delegation::is_watching(spinlock.lock().address());
    if Family::Spin.detour() != 0 && !is_unwatched() {
        return spinlock.unlock_slowly();
    }
    spinlock.lock().release();
    0
}
