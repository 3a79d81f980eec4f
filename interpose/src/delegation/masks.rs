//! Signal masks. A thread that takes part in delegation never really blocks SIGSYS, since the kernel would kill it
//! at the first system call that it caught. The program is shown the mask that it asked for.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;

use libc::{SIG_BLOCK, SIG_SETMASK, SIG_UNBLOCK, SIGSYS, sigset_t};
use numalock_core::platform::system_call;

use super::thread::Thread;
use crate::glibc;

pub const EVERY_SIGNAL: u64 = u64::MAX;

/// A signal's bit in the kernel's masks.
pub const fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

/// The kernel's part of a mask.
pub fn word(set: &mut sigset_t) -> &mut u64 {
    // SAFETY: a `sigset_t` is an array of these.
    unsafe { &mut *core::ptr::from_mut(set).cast() }
}

/// Changes the real mask, and returns the old one.
pub fn change(how: c_int, mask: u64) -> u64 {
    let mut old = 0u64;
    let arguments = [how as usize, &raw const mask as usize, &raw mut old as usize, size_of::<u64>(), 0, 0];
    // SAFETY: both masks are live.
    unsafe { system_call(libc::SYS_rt_sigprocmask, arguments) };
    old
}

pub fn set(mask: u64) {
    change(SIG_SETMASK, mask);
}

type Original = fn(c_int, *const sigset_t, *mut sigset_t) -> c_int;

/// # Safety
/// Each pointer is null, or points at a mask.
unsafe fn follow(original: Original, how: c_int, new: *const sigset_t, old: *mut sigset_t) -> c_int {
    let me = Thread::current();
    // A `vfork` child has its parent's `me`, but a mask of its own, and none of its system calls are caught.
    if me.recruited_in.load(Relaxed) == 0 || glibc::is_vfork_child() {
        return original(how, new, old);
    }
    // SAFETY: the caller's promise, and zeroes are an empty mask.
    let (mut real, mut before) = unsafe { (new.as_ref().copied(), core::mem::zeroed()) };
    let asked = real.as_mut().map(|real| *word(real));
    real.iter_mut().for_each(|real| *word(real) &= !bit(SIGSYS));
    let result = original(how, real.as_ref().map_or(core::ptr::null(), core::ptr::from_ref), &raw mut before);
    if result != 0 {
        return result;
    }
    let before = *word(&mut before) | u64::from(me.blocked.load(Relaxed)) & bit(SIGSYS);
    let after = match (how, asked) {
        (_, None) => before,
        (SIG_BLOCK, Some(asked)) => before | asked,
        (SIG_UNBLOCK, Some(asked)) => before & !asked,
        (_, Some(asked)) => asked,
    };
    me.blocked.store(after as u32, Relaxed);
    // SAFETY: the caller's promise.
    if let Some(old) = unsafe { old.as_mut() } {
        *word(old) = before;
    }
    0
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn sigprocmask(how: c_int, new: *const sigset_t, old: *mut sigset_t) -> c_int {
    // SAFETY: the program's promise.
    unsafe { follow(glibc::sigprocmask, how, new, old) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn pthread_sigmask(how: c_int, new: *const sigset_t, old: *mut sigset_t) -> c_int {
    // SAFETY: the program's promise.
    unsafe { follow(glibc::pthread_sigmask, how, new, old) }
}
