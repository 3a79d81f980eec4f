//! Our cancellation points, and keeping a cancellation from outliving the wait that it was meant for.
//!
//! Before 2.41, glibc's `pthread_cancel` sees that a thread is in a cancellable sleep, and then signals it. If the
//! thread has moved on by then, the signal ends it in its next blocking call, even with cancellation disabled.
//! glibc's own cancellation points therefore wait for a signal that is under way. `pthread_setcanceltype`, which
//! ours are made of, does not.

use core::ffi::{c_int, c_void};
use core::mem::{MaybeUninit, zeroed};
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicU32, AtomicU64};

use libc::{pthread_t, sem_t};
use numalock_core::platform::{Linux, Timeout};

use crate::{delegation, glibc};

/// The calls of `pthread_cancel` that have begun, and those that have returned.
static BEGUN: AtomicU64 = AtomicU64::new(0);
static RETURNED: AtomicU64 = AtomicU64::new(0);

/// glibc's value for `PTHREAD_CANCEL_ASYNCHRONOUS`.
const ASYNCHRONOUS: c_int = 1;

/// `struct _pthread_cleanup_buffer`.
pub type CleanupBuffer = MaybeUninit<[usize; 4]>;
type Handler = unsafe extern "C" fn(*mut c_void);

unsafe extern "C-unwind" {
    pub fn _pthread_cleanup_push(buffer: *mut CleanupBuffer, handler: Handler, with: *mut c_void);
    pub fn _pthread_cleanup_pop(buffer: *mut CleanupBuffer, execute: c_int);
    pub fn pthread_testcancel();
    fn pthread_setcanceltype(kind: c_int, old: *mut c_int) -> c_int;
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

/// Whether the process has ever cancelled a thread. Until then a call that need not wait can do without [`test`].
#[inline(always)]
pub fn may_be_pending() -> bool {
    BEGUN.load(Relaxed) != 0
}

/// Acts on a pending cancellation.
#[inline(always)]
pub fn test() {
    // SAFETY: no frame of an exported function holds a value that needs dropping.
    unsafe { pthread_testcancel() }
}

/// Makes `sleep` a cancellation point. `handler` is called `with` that pointer if the thread is cancelled there, or a
/// signal handler leaves by `longjmp`.
///
/// # Safety
/// As for [`park`]. Cancellation may strike at any instruction of `sleep`, which the unwinder accepts only in a
/// function without landing pads, so this one is never inlined.
#[inline(never)]
pub unsafe fn during<T: Copy>(sleep: impl FnOnce() -> T + Copy, handler: Handler, with: *mut c_void) -> T {
    let (mut buffer, mut old_type) = (CleanupBuffer::uninit(), 0);
    let returned_before = RETURNED.load(SeqCst);
    // SAFETY: the buffer stays in this frame until the pop, or until the handler has run.
    unsafe {
        _pthread_cleanup_push(&mut buffer, handler, with);
        pthread_setcanceltype(ASYNCHRONOUS, &mut old_type);
        let result = sleep();
        pthread_setcanceltype(old_type, &mut old_type);
        if BEGUN.load(SeqCst) != returned_before {
            await_signal();
        }
        _pthread_cleanup_pop(&mut buffer, 0);
        result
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
        let (mut semaphore, errno) = (zeroed::<sem_t>(), *libc::__errno_location());
        libc::sem_init(&mut semaphore, 0, 0);
        glibc::sem_timedwait(&*(&raw mut semaphore).cast(), Some(&zeroed()));
        *libc::__errno_location() = errno;
    }
}
