//! `pthread_rwlock_*`.

use core::ffi::c_int;

use libc::{CLOCK_REALTIME, EAGAIN, EBUSY, EDEADLK, ETIMEDOUT, clockid_t, timespec};
use numalock_core::engines::Entry;
use numalock_core::platform::{Timeout, unlikely};
use numalock_core::rwlock::{Refusal, Rules};
use numalock_core::wait::at_word;

use super::deadline;
use super::passed_on::{self, Limit, address_of};
use crate::glibc;
use crate::glibc::rwlock::Rwlock;
use crate::startup::{Family, route};
use crate::stats::{self, Hold, traced};

/// Exports functions that lock, and go to glibc's namesake when the lock is glibc's. Some have a fast path, `after`
/// which the body runs only if that has failed. Each says `for` what hold it asks, and how long it may wait.
macro_rules! export {
    ($($name:ident($rwlock:ident $(, $argument:ident: $type:ty)*) for ($hold:ident, $limit:expr) $(after $quickly:ident)? $body:block)*) => {$(
        #[unsafe(no_mangle)]
        extern "C-unwind" fn $name($rwlock: &Rwlock $(, $argument: $type)*) -> c_int {
            #[inline(never)]
            extern "C-unwind" fn slowly($rwlock: &Rwlock $(, $argument: $type)*) -> c_int {
                traced!(Family::Rwlock, |$rwlock: &Rwlock $(, $argument: $type)*| if is_glibcs($rwlock) {
                    pass_on($rwlock, Hold::$hold, $limit, || glibc::$name($rwlock $(, $argument)*))
                } else $body)
            }

            $(if is_plain($rwlock) && $quickly($rwlock) {
                return 0;
            })?
            if Family::Rwlock.only_passes_on() {
                return glibc::$name($rwlock $(, $argument)*);
            }
            slowly($rwlock $(, $argument)*)
        }
    )*};
}

export! {
    pthread_rwlock_rdlock(rwlock) for (Shared, Limit::Never) after read_quickly { read(rwlock, Timeout::Never) }
    pthread_rwlock_wrlock(rwlock) for (Exclusive, Limit::Never) after write_quickly { write(rwlock, Timeout::Never) }
    pthread_rwlock_timedrdlock(rwlock, time: Option<&timespec>) for (Shared, Limit::of(CLOCK_REALTIME, time)) {
        until(rwlock, CLOCK_REALTIME, time, read)
    }
    pthread_rwlock_timedwrlock(rwlock, time: Option<&timespec>) for (Exclusive, Limit::of(CLOCK_REALTIME, time)) {
        until(rwlock, CLOCK_REALTIME, time, write)
    }
    pthread_rwlock_clockrdlock(rwlock, clock: clockid_t, time: Option<&timespec>) for (Shared, Limit::of(clock, time)) {
        until(rwlock, clock, time, read)
    }
    pthread_rwlock_clockwrlock(rwlock, clock: clockid_t, time: Option<&timespec>) for (Exclusive, Limit::of(clock, time)) {
        until(rwlock, clock, time, write)
    }
    pthread_rwlock_tryrdlock(rwlock) for (Shared, Limit::Zero) after read_quickly {
        finish_read(rwlock, try_read(rwlock), Entry::Free, refuse)
    }
    pthread_rwlock_trywrlock(rwlock) for (Exclusive, Limit::Zero) after write_quickly {
        let is_taken = if spreads() { rwlock.spread().try_write() } else { at_word::try_politely(rwlock.word.write_side()) };
        if is_taken { become_writer(rwlock, Entry::Free) } else { refuse(rwlock) }
    }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_rwlock_unlock(rwlock: &Rwlock) -> c_int {
    if is_plain(rwlock) {
        if rwlock.word.is_write_locked() {
            rwlock.disown();
            rwlock.word.write_side().release_then(|| 0, || core::hint::black_box(0))
        } else {
            if rwlock.spread().read_unlock_quickly() { 0 } else { unlock_slowly(rwlock) }
        }
    } else if Family::Rwlock.only_passes_on() {
        glibc::pthread_rwlock_unlock(rwlock)
    } else {
        unlock_slowly(rwlock)
    }
}

#[inline(never)]
extern "C-unwind" fn unlock_slowly(rwlock: &Rwlock) -> c_int {
    stats::release(Family::Rwlock, address_of(rwlock));
    if is_glibcs(rwlock) {
        return glibc::pthread_rwlock_unlock(rwlock);
    }
    if rwlock.word.is_write_locked() {
        rwlock.disown();
        rwlock.word.write_side().release();
    } else if spreads() {
        rwlock.spread().read_unlock();
    } else {
        rwlock.word.read_unlock(route::readers());
    }
    0
}

/// Exports glibc's older, second names. Its code would misread an rwlock that ours has taken.
macro_rules! alias {
    ($($alias:ident => $name:ident,)*) => {$(
        #[unsafe(no_mangle)]
        extern "C-unwind" fn $alias(rwlock: &Rwlock) -> c_int {
            if is_glibcs(rwlock) && !Family::Rwlock.is_counted() { glibc::$alias(rwlock) } else { $name(rwlock) }
        }
    )*};
}

alias! {
    __pthread_rwlock_rdlock => pthread_rwlock_rdlock,
    __pthread_rwlock_tryrdlock => pthread_rwlock_tryrdlock,
    __pthread_rwlock_wrlock => pthread_rwlock_wrlock,
    __pthread_rwlock_trywrlock => pthread_rwlock_trywrlock,
    __pthread_rwlock_unlock => pthread_rwlock_unlock,
}

#[inline(always)]
fn is_glibcs(rwlock: &Rwlock) -> bool {
    rwlock.is_shared() || Family::Rwlock.is_kept()
}

/// Whether the call needs nothing but the default engine's lock.
#[inline(always)]
fn is_plain(rwlock: &Rwlock) -> bool {
    !unlikely(!Family::Rwlock.only_spreads() || rwlock.is_shared())
}

#[inline(always)]
fn spreads() -> bool {
    Family::Rwlock.is_spreading()
}

#[inline(always)]
fn read_quickly(rwlock: &Rwlock) -> bool {
    rwlock.spread().read_quickly()
}

#[inline(always)]
fn write_quickly(rwlock: &Rwlock) -> bool {
    rwlock.spread().try_enter().then(|| rwlock.become_owner()).is_some()
}

#[inline(always)]
fn rules(rwlock: &Rwlock) -> Rules {
    Rules { prefer: rwlock.preference(), readers: route::readers() }
}

#[inline(always)]
fn count(rwlock: &Rwlock, hold: Hold, entry: Entry) -> c_int {
    stats::count_as(hold, Family::Rwlock, address_of(rwlock), entry);
    0
}

#[inline(always)]
fn pass_on(rwlock: &Rwlock, hold: Hold, limit: Limit, call: impl FnOnce() -> c_int + Copy) -> c_int {
    let attempt =
        if hold == Hold::Shared { glibc::pthread_rwlock_tryrdlock } else { glibc::pthread_rwlock_trywrlock };
    passed_on::lock(Family::Rwlock, address_of(rwlock), limit, || hold, || attempt(rwlock) == 0, call)
}

#[inline(always)]
fn refuse(rwlock: &Rwlock) -> c_int {
    stats::try_fails(Family::Rwlock, address_of(rwlock));
    EBUSY
}

#[inline(always)]
fn time_out(_: &Rwlock) -> c_int {
    stats::wait_times_out(Family::Rwlock);
    ETIMEDOUT
}

#[inline(always)]
fn try_read(rwlock: &Rwlock) -> Result<(), Refusal> {
    if spreads() { rwlock.spread().try_read() } else { rwlock.word.try_read(rules(rwlock)) }
}

#[inline(always)]
fn finish_read(
    rwlock: &Rwlock,
    outcome: Result<(), Refusal>,
    entry: Entry,
    busy: fn(&Rwlock) -> c_int,
) -> c_int {
    match outcome {
        Ok(()) => count(rwlock, Hold::Shared, entry),
        Err(Refusal::Busy) => busy(rwlock),
        Err(Refusal::TooManyReaders) => {
            stats::wait_is_void(Family::Rwlock);
            EAGAIN
        }
    }
}

#[inline(always)]
fn read(rwlock: &Rwlock, timeout: Timeout) -> c_int {
    if rwlock.is_mine() {
        return EDEADLK;
    }
    // Only a try tells the statistics whether this is a wait.
    if Family::Rwlock.is_counted() && try_read(rwlock).is_ok() {
        return count(rwlock, Hold::Shared, Entry::Free);
    }
    stats::wait_begins(Family::Rwlock, address_of(rwlock), Hold::Shared, !matches!(timeout, Timeout::Never));
    let outcome =
        if spreads() { rwlock.spread().read(timeout) } else { rwlock.word.read(rules(rwlock), timeout) };
    finish_read(rwlock, outcome, Entry::Waited, time_out)
}

#[inline(always)]
fn become_writer(rwlock: &Rwlock, entry: Entry) -> c_int {
    rwlock.become_owner();
    count(rwlock, Hold::Exclusive, entry)
}

#[inline(always)]
fn write(rwlock: &Rwlock, timeout: Timeout) -> c_int {
    if rwlock.spread().try_enter() {
        become_writer(rwlock, Entry::Free)
    } else {
        write_slowly(rwlock, timeout)
    }
}

#[inline(never)]
fn write_slowly(rwlock: &Rwlock, timeout: Timeout) -> c_int {
    if rwlock.is_mine() {
        return EDEADLK;
    }
    stats::wait_begins(
        Family::Rwlock,
        address_of(rwlock),
        Hold::Exclusive,
        !matches!(timeout, Timeout::Never),
    );
    let contend = route::engine().contend;
    let acquired = if spreads() {
        rwlock.spread().write_slowly(timeout, contend)
    } else {
        rwlock.word.write_slowly(rules(rwlock), timeout, contend)
    };
    if acquired { become_writer(rwlock, Entry::Waited) } else { time_out(rwlock) }
}

/// Unlike a mutex, an rwlock rejects a bad time even when it is free.
fn until(
    rwlock: &Rwlock,
    clock: clockid_t,
    time: Option<&timespec>,
    take: fn(&Rwlock, Timeout) -> c_int,
) -> c_int {
    deadline::timeout(clock, time).map_or_else(|error| error, |timeout| take(rwlock, timeout))
}
