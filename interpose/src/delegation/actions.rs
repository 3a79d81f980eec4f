//! The program's signal handlers. Once delegation has started they are kept here, and the kernel calls
//! [`on_signal`] for each. Until then, and under every other engine, these functions are glibc's.

use core::ffi::{c_int, c_void};
use core::ptr::{null, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, AtomicU64, AtomicUsize};

use libc::{
    SA_NODEFER, SA_ONSTACK, SA_RESETHAND, SA_RESTART, SA_SIGINFO, SIG_DFL, SIG_ERR, SIG_IGN, SIGBUS, SIGFPE,
    SIGILL, SIGSEGV, SIGSYS, SIGTRAP, sighandler_t, siginfo_t,
};
use numalock_core::platform::system_call;

use super::cancellation::{self, SIGCANCEL};
use super::frame::Frame;
use super::masks::{self, EVERY_SIGNAL, bit, word};
use super::signals::on_signal;
use super::thread::Thread;
use crate::glibc;

/// The signals that an instruction can raise.
pub const FAULTS: u32 = (bit(SIGSEGV) | bit(SIGBUS) | bit(SIGFPE) | bit(SIGILL) | bit(SIGTRAP)) as u32;
const LAST_SIGNAL: c_int = 64;
/// The flags of our SIGSYS. Its handler does not return to the kernel, so it must leave the mask as it is.
const SIGSYS_FLAGS: c_int = SA_SIGINFO | SA_NODEFER | SA_RESTART;
/// The flags that the program gets back as it gave them, whatever the kernel has.
const REPLACED_FLAGS: c_int = SIGSYS_FLAGS | SA_ONSTACK | SA_RESETHAND;

struct Action {
    handler: AtomicUsize,
    flags: AtomicI32,
    mask: AtomicU64,
}

// SAFETY: zeroes are the default action.
static ACTIONS: [Action; LAST_SIGNAL as usize + 1] = unsafe { core::mem::zeroed() };
static HAS_STARTED: AtomicBool = AtomicBool::new(false);
static HANDLED_FAULTS: AtomicU32 = AtomicU32::new(0);
/// The signals for which `siginterrupt` has asked `signal` not to restart system calls.
static INTERRUPTING: AtomicU64 = AtomicU64::new(0);

/// The kernel's `struct sigaction`. glibc refuses to show its own two signals.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct KernelAction {
    handler: sighandler_t,
    flags: u64,
    restorer: usize,
    mask: u64,
}

fn exchange_with_kernel(signal: c_int, new: Option<&KernelAction>) -> KernelAction {
    let mut old = KernelAction::default();
    let new = new.map_or(null(), core::ptr::from_ref);
    let arguments = [signal as usize, new as usize, &raw mut old as usize, size_of::<u64>(), 0, 0];
    // SAFETY: both actions are live.
    unsafe { system_call(libc::SYS_rt_sigaction, arguments) };
    old
}

fn ours() -> sighandler_t {
    on_signal as *const () as sighandler_t
}

fn is_function(handler: sighandler_t) -> bool {
    handler != SIG_DFL && handler != SIG_IGN
}

fn remember(signal: c_int, handler: sighandler_t, flags: c_int, mask: u64) {
    let action = &ACTIONS[signal as usize];
    action.flags.store(flags, Relaxed);
    action.mask.store(mask, Relaxed);
    action.handler.store(handler, Release);
    HANDLED_FAULTS.fetch_or(bit(signal) as u32 & FAULTS, Relaxed);
}

/// The [`FAULTS`] that have ever had a handler.
#[inline(always)]
pub fn handled_faults() -> u32 {
    HANDLED_FAULTS.load(Relaxed)
}

/// Puts [`on_signal`] in front of a handler that was installed without our knowledge.
pub fn adopt(signal: c_int) {
    let found = exchange_with_kernel(signal, None);
    if is_function(found.handler) && found.handler != ours() {
        remember(signal, found.handler, found.flags as c_int, found.mask);
        let flags = found.flags | SA_SIGINFO as u64;
        exchange_with_kernel(
            signal,
            Some(&KernelAction { handler: ours(), flags, mask: EVERY_SIGNAL, ..found }),
        );
    }
}

/// Takes over SIGSYS and every handler, now and from now on.
pub fn start() {
    let found = exchange_with_kernel(SIGSYS, None);
    remember(SIGSYS, found.handler, found.flags as c_int, found.mask);
    glibc::sigaction(SIGSYS, &action(ours(), SIGSYS_FLAGS, 0), null_mut());
    HAS_STARTED.store(true, Release);
    (1..=LAST_SIGNAL).for_each(adopt);
}

pub fn has_started() -> bool {
    HAS_STARTED.load(Acquire)
}

/// Puts back a handler that the kernel has removed, for a signal that is going to be raised again.
pub fn undo_reset(signal: c_int) {
    if ACTIONS[signal as usize].flags.load(Relaxed) & SA_RESETHAND != 0 {
        exchange_with_kernel(
            signal,
            Some(&KernelAction { handler: ours(), ..exchange_with_kernel(signal, None) }),
        );
    }
}

pub fn wants_alternate_stack(signal: c_int) -> bool {
    ACTIONS[signal as usize].flags.load(Relaxed) & SA_ONSTACK != 0
}

pub fn handler(signal: c_int) -> sighandler_t {
    ACTIONS[signal as usize].handler.load(Acquire)
}

/// # Safety
/// `handler` is a function that handles the signal which `info` describes.
pub unsafe fn call(handler: sighandler_t, info: *mut siginfo_t, frame: Frame) {
    type Handler = unsafe extern "C-unwind" fn(c_int, *mut siginfo_t, *mut c_void);
    // SAFETY: the kernel passes every handler these three arguments.
    unsafe { core::mem::transmute::<sighandler_t, Handler>(handler)((*info).si_signo, info, frame.0.cast()) };
}

/// Does what the program has asked for, with the mask that it expects.
pub fn run_handler(signal: c_int, info: *mut siginfo_t, frame: Frame) {
    let (me, action) = (Thread::current(), &ACTIONS[signal as usize]);
    let (handler, flags) = (action.handler.load(Acquire), action.flags.load(Relaxed));
    // SAFETY: the kernel or a postponed signal has filled it in.
    let is_forced = unsafe { (*info).si_code } > 0;
    if handler == SIG_DFL || (handler == SIG_IGN && is_forced) {
        // Only SIGSYS comes here without a handler, and it ends the process.
        exchange_with_kernel(signal, Some(&KernelAction::default()));
        // SAFETY: no preconditions.
        unsafe { libc::raise(signal) };
    }
    if !is_function(handler) {
        return;
    }
    let mask =
        frame.mask() | action.mask.load(Relaxed) | if flags & SA_NODEFER == 0 { bit(signal) } else { 0 };
    let needs_reset = signal == SIGSYS && flags & SA_RESETHAND != 0;
    if glibc::is_vfork_child() {
        // The table and `me` are the parent's, and the handler may never return to put them right.
        if needs_reset {
            exchange_with_kernel(signal, Some(&KernelAction::default()));
        }
        masks::set(mask);
        // SAFETY: it is a function, and the kernel has filled the arguments in.
        return unsafe { call(handler, info, frame) };
    }
    if needs_reset {
        action.handler.store(SIG_DFL, Relaxed);
    }
    let outside = (me.is_in_handler.swap(true, Relaxed), me.blocked.load(Relaxed));
    masks::set(mask);
    // SAFETY: it is a function, and the kernel or a postponed signal has filled the arguments in.
    unsafe { call(handler, info, frame) };
    if signal == SIGCANCEL {
        cancellation::put_off(frame);
    }
    me.is_in_handler.store(outside.0, Relaxed);
    me.blocked.store(outside.1, Relaxed);
}

fn action(handler: sighandler_t, flags: c_int, mask: u64) -> libc::sigaction {
    // SAFETY: zeroes are a valid action.
    let mut action: libc::sigaction = unsafe { core::mem::zeroed() };
    (action.sa_sigaction, action.sa_flags, *word(&mut action.sa_mask)) = (handler, flags, mask);
    action
}

/// Returns the old action, or `None` with `errno` set.
fn exchange(signal: c_int, mut new: Option<libc::sigaction>) -> Option<libc::sigaction> {
    let mut old = action(SIG_DFL, 0, 0);
    // It also refuses a number that is out of range.
    if glibc::sigaction(signal, null(), &raw mut old) != 0 {
        return None;
    }
    let known = &ACTIONS[signal as usize];
    if old.sa_sigaction == ours() {
        let replaced = if signal == SIGSYS { REPLACED_FLAGS } else { SA_SIGINFO };
        old.sa_sigaction = known.handler.load(Acquire);
        old.sa_flags = old.sa_flags & !replaced | known.flags.load(Relaxed) & replaced;
        *word(&mut old.sa_mask) = known.mask.load(Relaxed);
    }
    let Some(new) = new.as_mut() else { return Some(old) };
    // A `vfork` child shares the table with its parent, but the kernel keeps its actions apart.
    if glibc::is_vfork_child() {
        return (glibc::sigaction(signal, new, null_mut()) == 0).then_some(old);
    }
    if (is_function(new.sa_sigaction) || signal == SIGSYS) && new.sa_sigaction != ours() {
        remember(signal, new.sa_sigaction, new.sa_flags, *word(&mut new.sa_mask));
        *new = action(ours(), new.sa_flags | SA_SIGINFO, EVERY_SIGNAL);
    }
    (signal == SIGSYS || glibc::sigaction(signal, new, null_mut()) == 0).then_some(old)
}

fn exchange_handler(signal: c_int, handler: sighandler_t, flags: c_int) -> sighandler_t {
    exchange(signal, Some(action(handler, flags, 0))).map_or(SIG_ERR, |old| old.sa_sigaction)
}

/// Whether a call that sets a bare handler is ours to carry out. glibc reports the mistakes.
fn is_ours(signal: c_int, handler: sighandler_t) -> bool {
    has_started() && (1..=LAST_SIGNAL).contains(&signal) && handler != SIG_ERR
}

pub type SetAction = fn(c_int, *const libc::sigaction, *mut libc::sigaction) -> c_int;
pub type SetHandler = fn(c_int, sighandler_t) -> sighandler_t;

/// # Safety
/// Each pointer is null or points at an action, perhaps the same one.
pub unsafe fn set_action(
    original: SetAction,
    signal: c_int,
    new: *const libc::sigaction,
    old: *mut libc::sigaction,
) -> c_int {
    if !has_started() {
        return original(signal, new, old);
    }
    // SAFETY: the caller's promise.
    unsafe {
        let Some(found) = exchange(signal, new.as_ref().copied()) else { return -1 };
        old.as_mut().into_iter().for_each(|old| *old = found);
    }
    0
}

pub fn set_lasting(original: SetHandler, signal: c_int, handler: sighandler_t) -> sighandler_t {
    if !is_ours(signal, handler) {
        return original(signal, handler);
    }
    let flags = if INTERRUPTING.load(Relaxed) & bit(signal) == 0 { SA_RESTART } else { 0 };
    exchange_handler(signal, handler, flags)
}

pub fn set_once(original: SetHandler, signal: c_int, handler: sighandler_t) -> sighandler_t {
    if !is_ours(signal, handler) {
        return original(signal, handler);
    }
    exchange_handler(signal, handler, SA_RESETHAND | SA_NODEFER)
}

#[unsafe(no_mangle)]
extern "C-unwind" fn siginterrupt(signal: c_int, interrupts: c_int) -> c_int {
    let result = glibc::siginterrupt(signal, interrupts);
    match (result, interrupts) {
        (0, 0) => _ = INTERRUPTING.fetch_and(!bit(signal), Relaxed),
        (0, _) => _ = INTERRUPTING.fetch_or(bit(signal), Relaxed),
        _ => {}
    }
    result
}
