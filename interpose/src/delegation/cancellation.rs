//! Thread cancellation, which glibc does with a signal of its own.
//!
//! From glibc 2.41 on, the handler cancels a blocking call only if it has interrupted that call's instruction. A
//! section that is on its way home to make the call is elsewhere, and would then block for ever. So the handler
//! is also shown where such a section goes on.

use core::ffi::c_int;
use core::mem::zeroed;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU64};

use libc::{REG_RIP, pthread_t, siginfo_t, ucontext_t};

use super::actions;
use super::frame::Frame;
use super::thread::Thread;
use crate::glibc;

pub const SIGCANCEL: c_int = 32;
/// glibc's value for `PTHREAD_CANCEL_DEFERRED`.
const DEFERRED: c_int = 0;
/// Where `si_pid` is in a `siginfo_t`, counted in `int`s.
const SENDER_AT: usize = 4;

unsafe extern "C-unwind" {
    fn pthread_setcanceltype(kind: c_int, old: *mut c_int) -> c_int;
}

/// glibc installs its handler in the first `pthread_cancel`, and sends the signal in the same breath. So the first
/// call is for a stand-in whose every `int` is the greatest: a live thread, cancelled already, to which nothing is
/// sent. glibc 2.34 would refuse a negative thread id before it had installed anything.
pub fn prepare_to_cancel() {
    /// More than a `struct pthread`.
    static STAND_IN: [AtomicU64; 512] = [const { AtomicU64::new(0x7fff_ffff_7fff_ffff) }; 512];
    static IS_ADOPTED: AtomicBool = AtomicBool::new(false);
    if actions::has_started() && !IS_ADOPTED.load(Acquire) {
        glibc::pthread_cancel(STAND_IN.as_ptr() as pthread_t);
        actions::adopt(SIGCANCEL);
        IS_ADOPTED.store(true, Release);
    }
}

/// For when glibc's handler has seen this context, and has let the thread go on.
pub fn put_off(frame: Frame) {
    Thread::current().is_cancel_pending.store(true, Relaxed);
    if frame.is_arriving() {
        ask_again();
    }
}

/// Runs glibc's handler as if it had interrupted the instruction at which the section goes on.
pub extern "C-unwind" fn ask_again() {
    let mut old_type = DEFERRED;
    // SAFETY: zeroes are valid for both structures, and the handler only reads them.
    unsafe {
        // With the other type the thread is being cancelled already, and glibc 2.41 would start again.
        pthread_setcanceltype(DEFERRED, &mut old_type);
        let (mut info, mut context) = (zeroed::<siginfo_t>(), zeroed::<ucontext_t>());
        (info.si_signo, info.si_code) = (SIGCANCEL, libc::SI_TKILL);
        (&raw mut info).cast::<c_int>().add(SENDER_AT).write(libc::getpid());
        context.uc_mcontext.gregs[REG_RIP as usize] = Thread::current().resumes_at.load(Relaxed) as i64;
        actions::call(actions::handler(SIGCANCEL), &mut info, Frame(&mut context));
        pthread_setcanceltype(old_type, &mut old_type);
    }
}
