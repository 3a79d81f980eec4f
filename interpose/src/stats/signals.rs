//! Keeping the program's handlers out of the statistics' work, and the signals of that work away from the program.
//!
//! These are bare system calls, since the engines that delegate take over libc's functions for masks.

use core::ffi::c_int;
use core::ptr::null_mut;

/// The kernel's set of signals.
type Set = u64;

const fn only(signal: c_int) -> Set {
    1 << (signal - 1)
}

/// What a failed write raises. Either would kill the program.
const OF_WRITING: [c_int; 2] = [libc::SIGPIPE, libc::SIGXFSZ];
/// Signals that kill if they are raised while blocked. Sandboxes and delegation rely on the first.
const UNBLOCKED: Set = only(libc::SIGSYS) | only(libc::SIGSEGV) | only(libc::SIGBUS) | only(libc::SIGTRAP);

fn mask(how: c_int, set: Set) -> Set {
    let mut old: Set = 0;
    // SAFETY: both sets are of the size that is given.
    unsafe { libc::syscall(libc::SYS_rt_sigprocmask, how, &raw const set, &raw mut old, size_of::<Set>()) };
    old
}

fn pending() -> Set {
    let mut set: Set = 0;
    // SAFETY: the set is of the size that is given.
    unsafe { libc::syscall(libc::SYS_rt_sigpending, &raw mut set, size_of::<Set>()) };
    set
}

fn discard(signal: c_int) {
    let (set, now) = (only(signal), libc::timespec { tv_sec: 0, tv_nsec: 0 });
    let no_details = null_mut::<libc::siginfo_t>();
    // SAFETY: the set is of the size that is given, and nothing is written.
    unsafe {
        libc::syscall(libc::SYS_rt_sigtimedwait, &raw const set, no_details, &raw const now, size_of::<Set>())
    };
}

/// Runs `work` with signals put off until afterwards, drops those that its writes raised, and keeps `errno`.
pub fn shielded(work: impl FnOnce()) {
    // SAFETY: no preconditions.
    let errno = unsafe { libc::__errno_location() };
    // SAFETY: `errno` is this thread's own.
    let saved = unsafe { errno.read() };
    let old = mask(libc::SIG_BLOCK, !UNBLOCKED);
    let before = pending();
    work();
    let raised = pending() & !before;
    OF_WRITING.into_iter().filter(|&signal| raised & only(signal) != 0).for_each(discard);
    mask(libc::SIG_SETMASK, old);
    // SAFETY: as above.
    unsafe { errno.write(saved) };
}

/// Ends the process by the default action of `signal`, from that signal's handler.
pub fn die_of(signal: c_int) {
    // The kernel's `struct sigaction`, with every field at its default.
    let (default, no_old) = ([0usize; 4], null_mut::<usize>());
    // SAFETY: the action is as large as the kernel's, and the set in it of the size that is given.
    unsafe { libc::syscall(libc::SYS_rt_sigaction, signal, &raw const default, no_old, size_of::<Set>()) };
    mask(libc::SIG_UNBLOCK, only(signal));
    // SAFETY: no preconditions.
    unsafe { libc::raise(signal) };
}
