//! Blocking calls that glibc serves, as the statistics see them. glibc does not say whether it had to wait, so a try comes
//! first. With statistics off, each function here only makes its `call`.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;

use libc::{EBUSY, EOWNERDEAD, ETIMEDOUT, clockid_t, timespec};
use numalock_core::engines::Entry;

use super::deadline;
use crate::glibc;
use crate::glibc::mutex::Mutex;
use crate::startup::Family;
use crate::stats::{self, Hold};

/// How long a call may wait.
#[derive(Clone, Copy, PartialEq)]
pub enum Limit {
    /// It is a try.
    Zero,
    Time,
    Never,
    /// glibc may refuse the time even if the lock is free, so no try may take its place.
    Invalid,
}

impl Limit {
    pub fn of(clock: clockid_t, time: Option<&timespec>) -> Self {
        match deadline::timeout(clock, time) {
            Ok(_) if time.is_none() => Self::Never,
            Ok(_) => Self::Time,
            Err(_) => Self::Invalid,
        }
    }
}

pub fn address_of<T>(object: &T) -> u64 {
    core::ptr::from_ref(object) as u64
}

/// Makes `call`, unless `attempt` gets the lock without it. `hold` is asked again once the lock is held.
#[inline(always)]
pub fn lock(
    family: Family,
    address: u64,
    limit: Limit,
    hold: impl Fn() -> Hold + Copy,
    attempt: impl FnOnce() -> bool + Copy,
    call: impl FnOnce() -> c_int + Copy,
) -> c_int {
    if family.is_counted() { watch(family, address, limit, hold, attempt, call) } else { call() }
}

/// Out of line, so that statistics leave no mark on the other paths.
#[inline(never)]
fn watch(
    family: Family,
    address: u64,
    limit: Limit,
    hold: impl Fn() -> Hold + Copy,
    attempt: impl FnOnce() -> bool + Copy,
    call: impl FnOnce() -> c_int + Copy,
) -> c_int {
    let may_wait = matches!(limit, Limit::Time | Limit::Never);
    let (result, entry) = if !may_wait {
        (call(), Entry::Free)
    } else if attempt() {
        (0, Entry::Free)
    } else {
        let wanted = if hold() == Hold::Nested { Hold::Exclusive } else { hold() };
        stats::wait_begins(family, address, wanted, limit == Limit::Time);
        (call(), Entry::Waited)
    };
    match result {
        0 | EOWNERDEAD => stats::count_on_glibc(hold(), family, address, entry),
        EBUSY => stats::try_fails(family, address),
        ETIMEDOUT => stats::wait_times_out(family),
        _ => stats::wait_is_void(family),
    }
    result
}

fn hold_of(mutex: &Mutex) -> Hold {
    if mutex.count.load(Relaxed) > 1 { Hold::Nested } else { Hold::Exclusive }
}

#[inline(always)]
pub fn lock_mutex(mutex: &Mutex, limit: Limit, call: impl FnOnce() -> c_int + Copy) -> c_int {
    // A try on a robust mutex has effects of its own, so one that looks free is simply locked.
    let is_robust = mutex.is_robust();
    let looks_free = is_robust && (mutex.word.load(Relaxed) == 0 || mutex.is_mine());
    let limit = if looks_free { Limit::Zero } else { limit };
    let attempt = || !is_robust && glibc::pthread_mutex_trylock(mutex) == 0;
    lock(Family::Mutex, address_of(mutex), limit, || hold_of(mutex), attempt, call)
}

/// Notes that glibc is about to unlock one of its own mutexes.
#[inline(always)]
pub fn release_mutex(mutex: &Mutex) {
    if Family::Mutex.is_counted() && hold_of(mutex) != Hold::Nested {
        stats::release(Family::Mutex, address_of(mutex));
    }
}

/// Makes `call`, a condition wait of glibc's. A wait for the mutex afterwards cannot be told from that for the condition.
#[inline(always)]
pub fn wait(cond: u64, mutex: &Mutex, is_timed: bool, call: impl FnOnce() -> c_int + Copy) -> c_int {
    stats::wait_begins(Family::Cond, cond, Hold::Passing, is_timed);
    let result = call();
    match result {
        0 | EOWNERDEAD => stats::count_as(Hold::Passing, Family::Cond, cond, Entry::Waited),
        ETIMEDOUT => stats::wait_times_out(Family::Cond),
        _ => stats::wait_is_void(Family::Cond),
    }
    if matches!(result, 0 | EOWNERDEAD | ETIMEDOUT) {
        stats::count_as(hold_of(mutex), Family::Mutex, address_of(mutex), Entry::Free);
    }
    result
}
