//! `pthread_mutex_*`: the rules of the mutex types.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;

use libc::{CLOCK_REALTIME, EAGAIN, EBUSY, EDEADLK, EINVAL, EPERM, ETIMEDOUT, clockid_t, timespec};
use numalock_core::engines::Entry;

use super::section::{Section, stop_eliding};
use super::{deadline, shared_mutex};
use crate::glibc;
use crate::glibc::mutex::{ERROR_CHECKING, Mutex, NO_ELISION, RECURSIVE, TYPE};
use crate::startup::Family;
use crate::startup::route::DELEGATING;
use crate::stats::traced;

// One mask lets both bits through the fast path of locking.
const _: () = assert!(NO_ELISION == DELEGATING);

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_mutex_lock(mutex: &Mutex) -> c_int {
    if is_plain(mutex) {
        if take_word(mutex) { 0 } else { lock_traced(mutex) }
    } else if is_typed(mutex) {
        if lock_typed(mutex) { 0 } else { lock_traced(mutex) }
    } else if Family::Mutex.only_passes_on() {
        glibc::pthread_mutex_lock(mutex)
    } else if shared_mutex::is_plain(mutex) && shared_mutex::try_lock(mutex) {
        0
    } else {
        lock_traced(mutex)
    }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_mutex_trylock(mutex: &Mutex) -> c_int {
    #[inline(never)]
    extern "C-unwind" fn slowly(mutex: &Mutex) -> c_int {
        traced!(Family::Mutex, |mutex: &Mutex| try_lock(mutex))
    }

    if is_typed(mutex) && lock_typed(mutex) {
        0
    } else if Family::Mutex.only_passes_on() {
        glibc::pthread_mutex_trylock(mutex)
    } else {
        slowly(mutex)
    }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_mutex_timedlock(mutex: &Mutex, time: Option<&timespec>) -> c_int {
    #[inline(never)]
    extern "C-unwind" fn slowly(mutex: &Mutex, time: Option<&timespec>) -> c_int {
        traced!(Family::Mutex, |mutex: &Mutex, time: Option<&timespec>| timed_lock(mutex, time))
    }

    if is_typed(mutex) && lock_typed(mutex) { 0 } else { slowly(mutex, time) }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_mutex_clocklock(
    mutex: &Mutex,
    clock: clockid_t,
    time: Option<&timespec>,
) -> c_int {
    if is_glibcs(mutex) {
        glibc::pthread_mutex_clocklock(mutex, clock, time)
    } else if deadline::is_supported(clock) {
        traced!(Family::Mutex, |mutex: &Mutex, clock: clockid_t, time: Option<&timespec>| {
            lock_until(mutex, clock, time)
        })
    } else {
        EINVAL
    }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_mutex_unlock(mutex: &Mutex) -> c_int {
    unlock(mutex)
}

#[inline(always)]
pub fn section(mutex: &Mutex) -> Section<'_> {
    Section { family: Family::Mutex, lock: mutex.lock() }
}

#[inline(always)]
pub fn is_glibcs(mutex: &Mutex) -> bool {
    mutex.is_special() || Family::Mutex.is_kept()
}

/// Whether this is a default mutex and locking it needs nothing else.
#[inline(always)]
fn is_plain(mutex: &Mutex) -> bool {
    (mutex.kind() | Family::Mutex.detour()) & !NO_ELISION == 0
}

/// The same for a mutex of any of our types.
#[inline(always)]
fn is_typed(mutex: &Mutex) -> bool {
    (mutex.kind() & !TYPE | Family::Mutex.detour()) & !NO_ELISION == 0
}

#[inline(always)]
fn try_word(mutex: &Mutex) -> bool {
    if glibc::is_single_threaded() { mutex.lock().try_enter_alone() } else { mutex.lock().try_enter() }
}

#[inline(always)]
fn release_word(mutex: &Mutex) -> c_int {
    if glibc::is_single_threaded() {
        mutex.lock().release_alone();
        return 0;
    }
    // Whatever needs a call ends in one, so that the usual path needs no stack frame.
    mutex.lock().release_then(|| 0, || core::hint::black_box(0))
}

/// Locks a mutex of any of our types. `enter` gets the word; `relock` is what the owner of an error-checking mutex
/// is told.
#[inline(always)]
fn acquire(mutex: &Mutex, relock: c_int, enter: impl FnOnce() -> Result<Entry, c_int> + Copy) -> c_int {
    let mutex_type = mutex.mutex_type();
    match mutex_type {
        ERROR_CHECKING if mutex.is_mine() => return relock,
        RECURSIVE if mutex.is_mine() => {
            let Some(count) = mutex.count.load(Relaxed).checked_add(1) else { return EAGAIN };
            mutex.count.store(count, Relaxed);
            section(mutex).reenter();
        }
        _ => match enter() {
            Err(error) => return error,
            // Writing the owner would make every transaction conflict.
            Ok(Entry::Elided) => {}
            Ok(_) => {
                if mutex_type == RECURSIVE {
                    mutex.count.store(1, Relaxed);
                }
                mutex.become_owner();
            }
        },
    }
    0
}

#[inline(always)]
pub fn lock(mutex: &Mutex) -> c_int {
    if is_plain(mutex) && take_word(mutex) { 0 } else { lock_slowly(mutex) }
}

#[inline(always)]
fn take_word(mutex: &Mutex) -> bool {
    let is_taken = try_word(mutex);
    if is_taken {
        mutex.become_owner();
    }
    is_taken
}

/// The fast path of every type. An owner that gets an error takes the slow one.
#[inline(always)]
fn lock_typed(mutex: &Mutex) -> bool {
    if mutex.mutex_type() != RECURSIVE {
        return take_word(mutex);
    }
    let count = if mutex.is_mine() {
        mutex.count.load(Relaxed).checked_add(1)
    } else {
        take_word(mutex).then_some(1)
    };
    count.map(|count| mutex.count.store(count, Relaxed)).is_some()
}

/// Out of line, so that statistics leave no mark on the fast path.
#[inline(never)]
extern "C-unwind" fn lock_traced(mutex: &Mutex) -> c_int {
    traced!(Family::Mutex, |mutex: &Mutex| lock_slowly(mutex))
}

#[inline(never)]
fn lock_slowly(mutex: &Mutex) -> c_int {
    let has_tried = is_plain(mutex);
    if is_glibcs(mutex) {
        return shared_mutex::lock(mutex);
    }
    let can_elide = || !mutex.has_owner_rules() && !glibc::is_single_threaded();
    acquire(mutex, EDEADLK, || Ok(section(mutex).enter(can_elide, || !has_tried && try_word(mutex))))
}

pub fn try_lock(mutex: &Mutex) -> c_int {
    if is_glibcs(mutex) {
        return glibc::pthread_mutex_trylock(mutex);
    }
    stop_eliding(Family::Mutex);
    acquire(mutex, EBUSY, || section(mutex).try_enter())
}

pub fn timed_lock(mutex: &Mutex, time: Option<&timespec>) -> c_int {
    if is_glibcs(mutex) {
        return glibc::pthread_mutex_timedlock(mutex, time);
    }
    lock_until(mutex, CLOCK_REALTIME, time)
}

/// Like glibc, it checks the time only if it has to wait.
fn lock_until(mutex: &Mutex, clock: clockid_t, time: Option<&timespec>) -> c_int {
    let timeout = || match time {
        Some(time) if time.tv_sec < 0 => Err(ETIMEDOUT),
        _ => deadline::timeout(clock, time),
    };
    stop_eliding(Family::Mutex);
    acquire(mutex, EDEADLK, || section(mutex).enter_until(timeout))
}

#[inline(always)]
pub fn unlock(mutex: &Mutex) -> c_int {
    if mutex.kind() & !NO_ELISION | Family::Mutex.detour() != 0 {
        if Family::Mutex.only_passes_on() {
            return glibc::pthread_mutex_unlock(mutex);
        } else if shared_mutex::is_plain(mutex) {
            return shared_mutex::unlock(mutex);
        } else if !is_typed(mutex) || (Family::Mutex.is_delegating() && section(mutex).is_watched()) {
            return unlock_slowly(mutex);
        } else if let Some(result) = stays_locked(mutex) {
            return result;
        }
    }
    mutex.disown();
    release_word(mutex)
}

/// Applies the type's rules to an unlock. Returns its result if the word is not to be released.
#[inline(always)]
fn stays_locked(mutex: &Mutex) -> Option<c_int> {
    match mutex.mutex_type() {
        RECURSIVE | ERROR_CHECKING if !mutex.is_mine() => Some(EPERM),
        RECURSIVE => {
            let count = mutex.count.load(Relaxed).wrapping_sub(1);
            mutex.count.store(count, Relaxed);
            (count != 0).then_some(0)
        }
        _ => None,
    }
}

#[inline(never)]
extern "C-unwind" fn unlock_slowly(mutex: &Mutex) -> c_int {
    if is_glibcs(mutex) {
        return glibc::pthread_mutex_unlock(mutex);
    }
    stays_locked(mutex).unwrap_or_else(|| section(mutex).leave(|| mutex.disown(), || release_word(mutex)))
}
