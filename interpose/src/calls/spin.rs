//! `pthread_spin_*`.
//!
//! Nothing in a spinlock says whether it is process-shared. That is no obstacle: the word is glibc's, and
//! sleepers look at it now and then, so each process simply queues its own threads.

use core::ffi::c_int;

use numalock_core::platform::unlikely;

use super::passed_on::{self, Limit, address_of};
use super::section::{Section, stop_eliding};
use crate::glibc;
use crate::glibc::spin::Spinlock;
use crate::startup::Family;
use crate::stats::{self, Hold, traced};

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_spin_lock(spinlock: &Spinlock) -> c_int {
    if !unlikely(!Family::Spin.locks_quickly()) && spinlock.lock().try_enter() {
        0
    } else if Family::Spin.only_passes_on() {
        glibc::pthread_spin_lock(spinlock)
    } else {
        lock_traced(spinlock)
    }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_spin_trylock(spinlock: &Spinlock) -> c_int {
    traced!(Family::Spin, |spinlock: &Spinlock| try_lock(spinlock))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_spin_unlock(spinlock: &Spinlock) -> c_int {
    let is_unwatched = || Family::Spin.locks_quickly() && !section(spinlock).is_watched();
    if unlikely(Family::Spin.detour() != 0) && (Family::Spin.only_passes_on() || !is_unwatched()) {
        return if Family::Spin.only_passes_on() {
            glibc::pthread_spin_unlock(spinlock)
        } else {
            unlock_slowly(spinlock)
        };
    }
    release_word(spinlock)
}

#[inline(always)]
fn section(spinlock: &Spinlock) -> Section<'_> {
    Section { family: Family::Spin, lock: spinlock.lock() }
}

#[inline(always)]
fn release_word(spinlock: &Spinlock) -> c_int {
    spinlock.lock().release_then(|| 0, || core::hint::black_box(0))
}

#[inline(always)]
fn pass_on(spinlock: &Spinlock, limit: Limit, call: fn(&Spinlock) -> c_int) -> c_int {
    let attempt = || glibc::pthread_spin_trylock(spinlock) == 0;
    passed_on::lock(Family::Spin, address_of(spinlock), limit, || Hold::Exclusive, attempt, || call(spinlock))
}

/// Out of line, so that statistics leave no mark on the fast path.
#[inline(never)]
extern "C-unwind" fn lock_traced(spinlock: &Spinlock) -> c_int {
    traced!(Family::Spin, |spinlock: &Spinlock| lock_slowly(spinlock))
}

#[inline(never)]
fn lock_slowly(spinlock: &Spinlock) -> c_int {
    let has_tried = Family::Spin.locks_quickly();
    if Family::Spin.is_kept() {
        return pass_on(spinlock, Limit::Never, glibc::pthread_spin_lock);
    }
    section(spinlock).enter(|| true, || !has_tried && spinlock.lock().try_enter());
    0
}

#[inline(always)]
fn try_lock(spinlock: &Spinlock) -> c_int {
    if Family::Spin.is_kept() {
        return pass_on(spinlock, Limit::Zero, glibc::pthread_spin_trylock);
    }
    stop_eliding(Family::Spin);
    section(spinlock).try_enter().err().unwrap_or(0)
}

#[inline(never)]
extern "C-unwind" fn unlock_slowly(spinlock: &Spinlock) -> c_int {
    if Family::Spin.is_kept() {
        stats::release(Family::Spin, address_of(spinlock));
        return glibc::pthread_spin_unlock(spinlock);
    }
    section(spinlock).leave(|| (), || release_word(spinlock))
}
