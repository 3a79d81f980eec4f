//! `pthread_cond_*`.

use core::ffi::{c_int, c_void};
use core::sync::atomic::AtomicU32;

use libc::{clockid_t, timespec};
use numalock_core::condvar::Condvar;
use numalock_core::platform::{Linux, Timeout, unlikely};

use super::passed_on::{self, address_of};
use super::{cond_wait, deadline, mutex};
use crate::glibc;
use crate::glibc::cond::Cond;
use crate::glibc::mutex::Mutex;
use crate::startup::Family;
use crate::stats::traced;

/// Only here for programs from before glibc 2.3.2, whose version of it clears too little for our functions.
#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_init(cond: *mut Cond, attributes: *const c_void) -> c_int {
    glibc::pthread_cond_init(cond, attributes)
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_wait(cond: &Cond, mutex: &Mutex) -> c_int {
    traced!(Family::Mutex, |cond: &Cond, mutex: &Mutex| wait(cond, mutex))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_timedwait(cond: &Cond, mutex: &Mutex, time: Option<&timespec>) -> c_int {
    traced!(Family::Mutex, |cond: &Cond, mutex: &Mutex, time: Option<&timespec>| timed_wait(
        cond, mutex, time
    ))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_clockwait(
    cond: &Cond,
    mutex: &Mutex,
    clock: clockid_t,
    time: Option<&timespec>,
) -> c_int {
    traced!(Family::Mutex, |cond: &Cond, mutex: &Mutex, clock: clockid_t, time: Option<&timespec>| {
        if is_glibcs(cond) {
            pass_on(cond, mutex, true, || glibc::pthread_cond_clockwait(cond, mutex, clock, time))
        } else {
            wait_until(cond, mutex, clock, time)
        }
    })
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_signal(cond: &Cond) -> c_int {
    signal(cond)
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_broadcast(cond: &Cond) -> c_int {
    broadcast(cond)
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_destroy(cond: &Cond) -> c_int {
    destroy(cond)
}

#[inline(always)]
fn is_glibcs(cond: &Cond) -> bool {
    cond.is_shared() || Family::Cond.is_kept()
}

/// Gets a mutex ready for glibc's condition wait.
pub fn lend_to_glibc(mutex: &Mutex) {
    if mutex::is_glibcs(mutex) {
        passed_on::release_mutex(mutex);
    } else {
        mutex::section(mutex).lend_to_glibc();
    }
}

#[inline(always)]
fn pass_on(cond: &Cond, mutex: &Mutex, is_timed: bool, call: impl FnOnce() -> c_int + Copy) -> c_int {
    lend_to_glibc(mutex);
    passed_on::wait(address_of(cond), mutex, is_timed, call)
}

pub fn wait(cond: &Cond, mutex: &Mutex) -> c_int {
    if is_glibcs(cond) {
        return pass_on(cond, mutex, false, || glibc::pthread_cond_wait(cond, mutex));
    }
    cond_wait::wait(cond, mutex, Timeout::Never)
}

pub fn timed_wait(cond: &Cond, mutex: &Mutex, time: Option<&timespec>) -> c_int {
    if is_glibcs(cond) {
        return pass_on(cond, mutex, true, || glibc::pthread_cond_timedwait(cond, mutex, time));
    }
    wait_until(cond, mutex, cond.clock(), time)
}

fn wait_until(cond: &Cond, mutex: &Mutex, clock: clockid_t, time: Option<&timespec>) -> c_int {
    deadline::timeout(clock, time).map_or_else(|error| error, |timeout| cond_wait::wait(cond, mutex, timeout))
}

/// Runs `ours` unless that `is_needless`, or `theirs` if the condition variable is glibc's.
#[inline(always)]
fn either(
    cond: &Cond,
    is_needless: impl FnOnce() -> bool + Copy,
    theirs: fn(&Cond) -> c_int,
    ours: fn(&Condvar<Linux>),
) -> c_int {
    #[inline(never)]
    fn slowly(cond: &Cond, theirs: fn(&Cond) -> c_int, ours: fn(&Condvar<Linux>)) -> c_int {
        if is_glibcs(cond) {
            return theirs(cond);
        }
        ours(&cond.condvar);
        core::hint::black_box(0)
    }

    if !unlikely(Family::Cond.detour() != 0 || cond.is_shared() || !is_needless()) {
        0
    } else if Family::Cond.only_passes_on() {
        theirs(cond)
    } else {
        slowly(cond, theirs, ours)
    }
}

#[inline(always)]
pub fn signal(cond: &Cond) -> c_int {
    either(cond, || cond.condvar.is_unheard(), glibc::pthread_cond_signal, |condvar| condvar.notify(1))
}

#[inline(always)]
pub fn broadcast(cond: &Cond) -> c_int {
    either(
        cond,
        || cond.condvar.is_unheard(),
        glibc::pthread_cond_broadcast,
        |condvar| condvar.broadcast(holds),
    )
}

fn holds(word: &AtomicU32) -> bool {
    // SAFETY: `cond_wait` gives a condition variable only the word of a mutex, which is its first field.
    unsafe { &*core::ptr::from_ref(word).cast::<Mutex>() }.is_mine()
}

pub fn destroy(cond: &Cond) -> c_int {
    either(cond, || false, glibc::pthread_cond_destroy, Condvar::drain)
}
