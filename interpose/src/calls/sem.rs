//! `sem_*`. glibc's code makes, names, reads and destroys semaphores. Unlike the other families, this one reports its
//! errors in `errno`.

use core::ffi::{c_int, c_void};

use libc::{CLOCK_REALTIME, EAGAIN, EINTR, EINVAL, ENOSYS, EOVERFLOW, ETIMEDOUT, clockid_t, timespec};
use numalock_core::engines::Entry;
use numalock_core::platform::{Class, Timeout};
use numalock_core::wait::{Bed, Unserved};

use super::{cancel, deadline};
use crate::glibc::futex::Futex;
use crate::glibc::sem::Sem;
use crate::startup::Family;
use crate::stats::{self, Hold, traced};
use crate::{delegation, glibc};

#[unsafe(no_mangle)]
extern "C-unwind" fn sem_wait(sem: &Sem) -> c_int {
    let is_plain = Family::Sem.detour() == 0 && !cancel::may_be_pending();
    if is_plain && sem.semaphore.take_quickly() { 0 } else { wait_traced(sem) }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn sem_timedwait(sem: &Sem, time: Option<&timespec>) -> c_int {
    traced!(Family::Sem, |sem: &Sem, time: Option<&timespec>| timed_wait(sem, time))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn sem_clockwait(sem: &Sem, clock: clockid_t, time: Option<&timespec>) -> c_int {
    traced!(Family::Sem, |sem: &Sem, clock: clockid_t, time: Option<&timespec>| clock_wait(sem, clock, time))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn sem_trywait(sem: &Sem) -> c_int {
    if Family::Sem.detour() == 0 && sem.semaphore.take_quickly() { 0 } else { try_traced(sem) }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn sem_post(sem: &Sem) -> c_int {
    if Family::Sem.detour() == 0 { post(sem) } else { post_slowly(sem) }
}

#[inline(always)]
fn post(sem: &Sem) -> c_int {
    if sem.semaphore.post(sem.futex()) { 0 } else { fail(EOVERFLOW) }
}

#[inline(never)]
extern "C-unwind" fn post_slowly(sem: &Sem) -> c_int {
    stats::release(Family::Sem, sem.address());
    if Family::Sem.is_kept() { glibc::sem_post(sem) } else { post(sem) }
}

#[inline(never)]
extern "C-unwind" fn wait_traced(sem: &Sem) -> c_int {
    traced!(Family::Sem, |sem: &Sem| wait(sem))
}

#[inline(never)]
extern "C-unwind" fn try_traced(sem: &Sem) -> c_int {
    traced!(Family::Sem, |sem: &Sem| try_wait(sem))
}

#[inline(always)]
fn try_wait(sem: &Sem) -> c_int {
    let result = match Family::Sem.is_kept() {
        true => glibc::sem_trywait(sem),
        false if sem.semaphore.try_take() => 0,
        false => fail(EAGAIN),
    };
    if result == 0 { counted(sem.address(), Entry::Free) } else { result }
}

#[inline(always)]
fn wait(sem: &Sem) -> c_int {
    if Family::Sem.is_kept() {
        return pass_on(sem, false, || glibc::sem_wait(sem));
    }
    cancel::test();
    take(sem, Timeout::Never)
}

#[inline(always)]
fn timed_wait(sem: &Sem, time: Option<&timespec>) -> c_int {
    if Family::Sem.is_kept() {
        return pass_on(sem, true, || glibc::sem_timedwait(sem, time));
    }
    deadline::timeout(CLOCK_REALTIME, time).map_or_else(fail, |timeout| {
        if cancel::may_be_pending() {
            cancel::test();
        }
        take(sem, timeout)
    })
}

/// As in glibc, this one is a cancellation point only if it has to wait.
#[inline(always)]
fn clock_wait(sem: &Sem, clock: clockid_t, time: Option<&timespec>) -> c_int {
    if Family::Sem.is_kept() {
        // This function is missing before glibc 2.30.
        let result = pass_on(sem, true, || glibc::sem_clockwait(sem, clock, time));
        return if result == ENOSYS { fail(ENOSYS) } else { result };
    } else if !deadline::is_supported(clock) {
        return fail(EINVAL);
    }
    deadline::timeout(clock, time).map_or_else(fail, |timeout| take(sem, timeout))
}

#[inline(always)]
fn take(sem: &Sem, timeout: Timeout) -> c_int {
    if sem.semaphore.take_quickly() { counted(sem.address(), Entry::Free) } else { take_slowly(sem, timeout) }
}

#[inline(never)]
fn take_slowly(sem: &Sem, timeout: Timeout) -> c_int {
    if sem.semaphore.take_if_spare() {
        return counted(sem.address(), Entry::Free);
    }
    // A thread that always gets its token while it spins must still be cancellable.
    cancel::test();
    delegation::go_home();
    stats::wait_begins(Family::Sem, sem.address(), Hold::Shared, !matches!(timeout, Timeout::Never));
    match sem.semaphore.take(Sleep { sem, futex: sem.futex(), timeout }) {
        Ok(()) => counted(sem.address(), Entry::Waited),
        Err(cause) => {
            stats::wait_times_out(Family::Sem);
            fail(if matches!(cause, Unserved::TimedOut) { ETIMEDOUT } else { EINTR })
        }
    }
}

/// Makes a blocking `call` of glibc's.
#[inline(always)]
fn pass_on(sem: &Sem, is_timed: bool, call: impl FnOnce() -> c_int + Copy) -> c_int {
    if Family::Sem.is_counted() { pass_on_counted(sem, is_timed, call) } else { call() }
}

/// The call counts as having waited if there was no token just before.
#[inline(never)]
fn pass_on_counted(sem: &Sem, is_timed: bool, call: impl FnOnce() -> c_int + Copy) -> c_int {
    let mut value = 1;
    glibc::sem_getvalue(sem, &mut value);
    if value <= 0 {
        stats::wait_begins(Family::Sem, sem.address(), Hold::Shared, is_timed);
    }
    let result = call();
    if result == 0 {
        return counted(sem.address(), if value > 0 { Entry::Free } else { Entry::Waited });
    }
    stats::wait_times_out(Family::Sem);
    result
}

#[inline(always)]
fn counted(address: u64, entry: Entry) -> c_int {
    stats::count_as(Hold::Shared, Family::Sem, address, entry);
    0
}

#[cold]
fn fail(error: c_int) -> c_int {
    // SAFETY: `errno` is the thread's own.
    unsafe { *libc::__errno_location() = error };
    -1
}

/// A sleep on a semaphore, which is a cancellation point.
#[derive(Clone, Copy)]
struct Sleep<'a> {
    sem: &'a Sem,
    futex: Futex,
    timeout: Timeout,
}

unsafe extern "C" fn on_cancel(sem: *mut c_void) {
    // SAFETY: `sleep` registered this pointer, and a semaphore outlives its sleepers.
    let sem = unsafe { &*sem.cast::<Sem>() };
    sem.semaphore.abandon(sem.futex());
}

impl Bed for Sleep<'_> {
    fn sleep(self, value: u32, class: Class) -> Result<bool, Unserved> {
        let sem = core::ptr::from_ref(self.sem).cast_mut().cast();
        // SAFETY: no frame between here and the program holds a value that needs dropping.
        unsafe { cancel::during(|| self.futex.sleep_until(value, class, self.timeout), on_cancel, sem) }
    }

    fn wake(self, count: u32, class: Class) -> bool {
        self.futex.wake(count, class)
    }
}
