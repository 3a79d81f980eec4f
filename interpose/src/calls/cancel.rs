//! Keeps a cancellation from outliving the condition wait that it was meant for.
//!
//! Before 2.41, glibc's `pthread_cancel` sees that a thread is in a cancellable sleep, and then signals it. If the
//! thread has moved on by then, the signal ends it in its next blocking call, even with cancellation disabled.
//! glibc's own cancellation points therefore wait for a signal that is under way. `pthread_setcanceltype`, which
//! ours are made of, does not.

use core::ffi::c_int;
use core::mem::zeroed;
use core::sync::atomic::Ordering::SeqCst;
use core::sync::atomic::{AtomicU32, AtomicU64};

use libc::{pthread_t, sem_t, timespec};
use numalock_core::platform::{Linux, Timeout};

use crate::{delegation, glibc};

/// The calls of `pthread_cancel` that have begun, and those that have returned.
static BEGUN: AtomicU64 = AtomicU64::new(0);
static RETURNED: AtomicU64 = AtomicU64::new(0);

unsafe extern "C-unwind" {
    fn sem_timedwait(semaphore: *mut sem_t, time: *const timespec) -> c_int;
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cancel(thread: pthread_t) -> c_int {
    delegation::prepare_to_cancel();
    BEGUN.fetch_add(1, SeqCst);
    let result = glibc::pthread_cancel(thread);
    RETURNED.fetch_add(1, SeqCst);
    result
}

/// A sleep that is a cancellation point. Returns `false` on timeout.
///
/// # Safety
/// Cancellation unwinds through the callers, so none of them may hold a value that needs dropping.
pub unsafe fn park(word: &AtomicU32, value: u32, timeout: Timeout) -> bool {
    let returned_before = RETURNED.load(SeqCst);
    // SAFETY: the caller's promise.
    unsafe {
        let in_time = Linux::park_cancellably(word, value, timeout);
        if BEGUN.load(SeqCst) != returned_before {
            await_signal();
        }
        in_time
    }
}

/// Passes through one of glibc's cancellation points. This one makes no system call but `futex`.
///
/// # Safety
/// As for [`park`].
#[cold]
unsafe fn await_signal() {
    // SAFETY: `errno` is the thread's own, and zeroes are a deadline long past.
    unsafe {
        let (mut semaphore, errno) = (zeroed(), *libc::__errno_location());
        libc::sem_init(&mut semaphore, 0, 0);
        sem_timedwait(&mut semaphore, &zeroed());
        *libc::__errno_location() = errno;
    }
}
