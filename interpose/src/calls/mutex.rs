//! `pthread_mutex_*`: the rules of the mutex types.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;

use libc::{CLOCK_REALTIME, EAGAIN, EBUSY, EDEADLK, EINVAL, EPERM, ETIMEDOUT, clockid_t, timespec};
use numalock_core::engines::Entry;
use numalock_core::platform::unlikely;

use super::passed_on::{self, Limit};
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
    lock_quickly(mutex, glibc::pthread_mutex_lock, |mutex| lock_traced(mutex))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_mutex_trylock(mutex: &Mutex) -> c_int {
    #[inline(never)]
    extern "C-unwind" fn slowly(mutex: &Mutex) -> c_int {
        traced!(Family::Mutex, |mutex: &Mutex| try_lock(mutex))
    }

    lock_quickly(mutex, glibc::pthread_mutex_trylock, |mutex| slowly(mutex))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_mutex_timedlock(mutex: &Mutex, time: Option<&timespec>) -> c_int {
    #[inline(never)]
    extern "C-unwind" fn slowly(mutex: &Mutex, time: Option<&timespec>) -> c_int {
        traced!(Family::Mutex, |mutex: &Mutex, time: Option<&timespec>| timed_lock(mutex, time))
    }

    lock_quickly(mutex, |mutex| glibc::pthread_mutex_timedlock(mutex, time), |mutex| slowly(mutex, time))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_mutex_clocklock(
    mutex: &Mutex,
    clock: clockid_t,
    time: Option<&timespec>,
) -> c_int {
    if is_glibcs(mutex) {
        traced!(Family::Mutex, |mutex: &Mutex, clock: clockid_t, time: Option<&timespec>| {
            passed_on::lock_mutex(mutex, Limit::of(clock, time), || {
                glibc::pthread_mutex_clocklock(mutex, clock, time)
            })
        })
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

/// Whether the mutex is of one of our types, and locking it needs nothing else.
#[inline(always)]
fn is_plain(mutex: &Mutex) -> bool {
    (mutex.kind() & !TYPE | Family::Mutex.detour()) & !NO_ELISION == 0
}

#[inline(always)]
fn try_word(mutex: &Mutex) -> bool {
    if unlikely(glibc::is_single_threaded()) {
        mutex.lock().try_enter_alone()
    } else {
        mutex.lock().try_enter()
    }
}

#[inline(always)]
fn release_word(mutex: &Mutex) -> c_int {
    if unlikely(glibc::is_single_threaded()) {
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
    lock_quickly(mutex, glibc::pthread_mutex_lock, lock_slowly)
}

/// The fast path of every type, and of every way to lock. It ends in `theirs` or `slowly` if it cannot do the job.
#[inline(always)]
fn lock_quickly(
    mutex: &Mutex,
    theirs: impl FnOnce(&Mutex) -> c_int + Copy,
    slowly: impl FnOnce(&Mutex) -> c_int + Copy,
) -> c_int {
    if unlikely(!is_plain(mutex)) {
        if Family::Mutex.only_passes_on() {
            return theirs(mutex);
        }
        return if shared_mutex::is_plain(mutex) && shared_mutex::try_lock(mutex) {
            0
        } else {
            slowly(mutex)
        };
    }
    let is_recursive = mutex.mutex_type() == RECURSIVE;
    if unlikely(mutex.is_mine()) {
        let count = mutex.count.load(Relaxed).checked_add(1).filter(|_| is_recursive);
        return count.map(|count| mutex.count.store(count, Relaxed)).map_or_else(|| slowly(mutex), |()| 0);
    }
    if unlikely(!try_word(mutex)) {
        return slowly(mutex);
    }
    mutex.count.store(is_recursive.into(), Relaxed);
    mutex.become_owner();
    0
}

/// Out of line, so that statistics leave no mark on the fast path.
#[inline(never)]
extern "C-unwind" fn lock_traced(mutex: &Mutex) -> c_int {
    traced!(Family::Mutex, |mutex: &Mutex| lock_slowly(mutex))
}

#[inline(never)]
fn lock_slowly(mutex: &Mutex) -> c_int {
    let has_tried = is_plain(mutex) && !mutex.is_mine();
    if is_glibcs(mutex) {
        return passed_on::lock_mutex(mutex, Limit::Never, || shared_mutex::lock(mutex));
    }
    let can_elide = || !mutex.has_owner_rules() && !glibc::is_single_threaded();
    acquire(mutex, EDEADLK, || Ok(section(mutex).enter(can_elide, || !has_tried && try_word(mutex))))
}

/// [`lock`] for a thread that has slept on the mutex's word.
pub fn lock_as_woken(mutex: &Mutex) -> c_int {
    acquire(mutex, EDEADLK, || Ok(section(mutex).enter(|| false, || mutex.lock().take_or_mark())))
}

pub fn try_lock(mutex: &Mutex) -> c_int {
    if is_glibcs(mutex) {
        return passed_on::lock_mutex(mutex, Limit::Zero, || glibc::pthread_mutex_trylock(mutex));
    }
    stop_eliding(Family::Mutex);
    acquire(mutex, EBUSY, || section(mutex).try_enter())
}

pub fn timed_lock(mutex: &Mutex, time: Option<&timespec>) -> c_int {
    if is_glibcs(mutex) {
        let limit = Limit::of(CLOCK_REALTIME, time);
        return passed_on::lock_mutex(mutex, limit, || glibc::pthread_mutex_timedlock(mutex, time));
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
    if unlikely(mutex.kind() & !(TYPE | NO_ELISION) | Family::Mutex.detour() != 0) {
        if Family::Mutex.only_passes_on() {
            return glibc::pthread_mutex_unlock(mutex);
        } else if shared_mutex::is_plain(mutex) {
            return shared_mutex::unlock(mutex);
        } else if !is_plain(mutex) || section(mutex).is_watched() {
            return unlock_slowly(mutex);
        }
    }
    if unlikely(!mutex.is_mine() || mutex.count.load(Relaxed) > 1)
        && let Some(result) = stays_locked(mutex)
    {
        return result;
    }
    mutex.count.store(0, Relaxed);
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
        passed_on::release_mutex(mutex);
        return glibc::pthread_mutex_unlock(mutex);
    }
    stays_locked(mutex).unwrap_or_else(|| section(mutex).leave(|| mutex.disown(), || release_word(mutex)))
}
