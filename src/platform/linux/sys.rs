//! The system calls of the lock path. None changes `errno`, and none goes through a wrapper that another
//! preloaded library is likely to replace with one that locks.

use core::ffi::{c_int, c_long};
use core::mem::transmute;
use core::ptr::{null, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU32};

use crate::platform::{Awakening, Nanos, SECOND, Timeout};

/// The futex bit set that matches every class of sleeper.
pub const ANY_CLASS: u32 = u32::MAX;
/// glibc's value for `PTHREAD_CANCEL_ASYNCHRONOUS`.
const CANCEL_ASYNCHRONOUS: c_int = 1;

// Asynchronous cancellation can unwind out of any of these.
unsafe extern "C-unwind" {
    fn syscall(number: c_long, ...) -> c_long;
    fn pthread_setcanceltype(kind: c_int, old: *mut c_int) -> c_int;
}

type Wait = fn(&AtomicU32, u32, Timeout, u32, Cancellation) -> Awakening;
type Wake = fn(*const AtomicU32, u32, u32) -> bool;

/// The [`Wait`] and the [`Wake`] in use. A hook replaces both, so that a process without one has nothing to test.
static WAIT: AtomicPtr<()> = AtomicPtr::new(wait::<false> as Wait as *mut ());
static WAKE: AtomicPtr<()> = AtomicPtr::new(wake::<false> as Wake as *mut ());
/// A `fn()`, from before the functions that call it are in use.
static HOOK: AtomicPtr<()> = AtomicPtr::new(null_mut());

/// Has `hook` called before each futex call.
pub fn hook_futex_calls(hook: fn()) {
    HOOK.store(hook as *mut (), Relaxed);
    WAIT.store(wait::<true> as Wait as *mut (), Release);
    WAKE.store(wake::<true> as Wake as *mut (), Release);
}

#[inline(always)]
fn call_hook() {
    // SAFETY: its callers are reached only through `WAIT` and `WAKE`, which publish a `fn()` stored there.
    unsafe { transmute::<*mut (), fn()>(HOOK.load(Relaxed))() }
}

/// Makes a system call, and returns its result or the negated error. On x86-64 it does not so much as read
/// `errno`, which a delegated section may be using on another CPU.
///
/// # Safety
/// Whatever the call itself needs.
#[inline(always)]
pub unsafe fn system_call(number: c_long, [a, b, c, d, e, f]: [usize; 6]) -> isize {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the kernel's calling convention, and the caller's promise.
    unsafe {
        let result;
        core::arch::asm!(
            "syscall",
            inlateout("rax") number as isize => result,
            in("rdi") a, in("rsi") b, in("rdx") c, in("r10") d, in("r8") e, in("r9") f,
            lateout("rcx") _, lateout("r11") _,
            options(nostack),
        );
        result
    }
    #[cfg(not(target_arch = "x86_64"))]
    // SAFETY: the caller's promise.
    keeping_errno(|| match unsafe { syscall(number, a, b, c, d, e, f) } {
        // SAFETY: `errno` is the thread's own.
        -1 => -(unsafe { *libc::__errno_location() } as isize),
        result => result as isize,
    })
}

/// Whether a sleep is a POSIX cancellation point.
#[derive(Clone, Copy, PartialEq)]
pub enum Cancellation {
    None,
    Point,
}

/// Runs `call` and puts `errno` back.
#[inline]
pub fn keeping_errno<T>(call: impl FnOnce() -> T + Copy) -> T {
    // SAFETY: `errno` is the calling thread's own.
    unsafe {
        let errno = libc::__errno_location();
        let saved = *errno;
        let result = call();
        *errno = saved;
        result
    }
}

fn timespec(nanos: Nanos) -> libc::timespec {
    libc::timespec { tv_sec: (nanos / SECOND) as _, tv_nsec: (nanos % SECOND) as _ }
}

/// Sleeps as one of `classes`.
#[inline(always)]
pub fn futex_wait(
    word: &AtomicU32,
    value: u32,
    timeout: Timeout,
    classes: u32,
    cancellation: Cancellation,
) -> Awakening {
    // SAFETY: only a `Wait` is ever stored there.
    let wait = unsafe { transmute::<*mut (), Wait>(WAIT.load(Acquire)) };
    wait(word, value, timeout, classes, cancellation)
}

/// Returns whether anybody of `classes` was asleep.
#[inline(always)]
pub fn futex_wake(word: *const AtomicU32, count: u32, classes: u32) -> bool {
    // SAFETY: only a `Wake` is ever stored there.
    let wake = unsafe { transmute::<*mut (), Wake>(WAKE.load(Acquire)) };
    wake(word, count, classes)
}

/// Cancellation may strike at any instruction here, which the unwinder accepts only in a function without
/// landing pads. So this one is never inlined, and holds nothing that needs dropping.
#[inline(never)]
fn wait<const HOOKED: bool>(
    word: &AtomicU32,
    value: u32,
    timeout: Timeout,
    classes: u32,
    cancellation: Cancellation,
) -> Awakening {
    let (clock, time) = match timeout {
        Timeout::Never => (0, None),
        Timeout::After(nanos) => (0, Some(timespec(super::clock::now().saturating_add(nanos)))),
        Timeout::Monotonic(nanos) => (0, Some(timespec(nanos))),
        Timeout::Realtime(nanos) => (libc::FUTEX_CLOCK_REALTIME, Some(timespec(nanos))),
    };
    let operation = libc::FUTEX_WAIT_BITSET | libc::FUTEX_PRIVATE_FLAG | clock;
    let time = time.as_ref().map_or(null(), core::ptr::from_ref);
    let arguments =
        [word.as_ptr() as usize, operation as usize, value as usize, time as usize, 0, classes as usize];
    let mut old_type = 0;
    if HOOKED {
        call_hook();
    }
    // SAFETY: the kernel reads `word` and `time`, which are live.
    unsafe {
        if cancellation == Cancellation::Point {
            pthread_setcanceltype(CANCEL_ASYNCHRONOUS, &mut old_type);
        }
        let result = system_call(libc::SYS_futex, arguments);
        if cancellation == Cancellation::Point {
            pthread_setcanceltype(old_type, null_mut());
        }
        match -result as c_int {
            0 => Awakening::Woken,
            libc::ETIMEDOUT => Awakening::TimedOut,
            _ => Awakening::Early,
        }
    }
}

fn wake<const HOOKED: bool>(word: *const AtomicU32, count: u32, classes: u32) -> bool {
    let operation = libc::FUTEX_WAKE_BITSET | libc::FUTEX_PRIVATE_FLAG;
    let arguments = [word as usize, operation as usize, count as usize, 0, 0, classes as usize];
    if HOOKED {
        call_hook();
    }
    // SAFETY: a private wake-up uses the address as a key and does not read it.
    unsafe { system_call(libc::SYS_futex, arguments) > 0 }
}

/// Returns whether there was a sleeper to move.
pub fn futex_move(from: &AtomicU32, value: u32, to: &AtomicU32) -> bool {
    let operation = libc::FUTEX_CMP_REQUEUE | libc::FUTEX_PRIVATE_FLAG;
    let arguments = [from.as_ptr() as usize, operation as usize, 0, 1, to.as_ptr() as usize, value as usize];
    // SAFETY: the kernel reads `from`, and uses `to` as a key.
    unsafe { system_call(libc::SYS_futex, arguments) > 0 }
}

/// The kernel's own wall clock, which is the one that its futexes time out by.
pub fn wall_clock() -> Nanos {
    let mut time = timespec(0);
    let arguments = [libc::CLOCK_REALTIME as usize, (&raw mut time) as usize, 0, 0, 0, 0];
    // SAFETY: the kernel writes `time`.
    unsafe { system_call(libc::SYS_clock_gettime, arguments) };
    time.tv_sec as Nanos * SECOND + time.tv_nsec as Nanos
}

/// # Safety
/// `time` is writable.
pub unsafe extern "C-unwind" fn clock_gettime(clock: libc::clockid_t, time: *mut libc::timespec) -> c_int {
    // SAFETY: the caller's promise.
    unsafe { syscall(libc::SYS_clock_gettime, clock, time) as c_int }
}

/// Asks the kernel to zero these pages in the child of a fork. Linux before 4.14 cannot.
pub fn wipe_on_fork(pages: *mut u8, bytes: usize) -> bool {
    // SAFETY: the advice changes nothing in this process.
    keeping_errno(|| unsafe { syscall(libc::SYS_madvise, pages, bytes, libc::MADV_WIPEONFORK) }) == 0
}

/// Fresh zeroed pages, or null.
pub fn map(bytes: usize) -> *mut u8 {
    let protection = c_long::from(libc::PROT_READ | libc::PROT_WRITE);
    let flags = c_long::from(libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: the kernel picks an unused address.
    match keeping_errno(|| unsafe {
        syscall(libc::SYS_mmap, 0usize, bytes, protection, flags, -1i64, 0usize)
    }) {
        -1 => null_mut(),
        address => address as *mut u8,
    }
}

/// # Safety
/// The pages came from [`map`], and nothing refers to them.
pub unsafe fn unmap(pages: *mut u8, bytes: usize) {
    // SAFETY: the caller's promise.
    keeping_errno(|| unsafe { syscall(libc::SYS_munmap, pages, bytes) });
}
