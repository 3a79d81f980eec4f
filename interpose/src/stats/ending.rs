//! Saving when a signal asks the program to end, and the program has no handler for it.
//!
//! A handler of ours stands in for the default action: it saves, and then dies of the signal. The program never sees it,
//! since some, such as Python, install their own only where they find the default.

use core::ffi::c_int;
use core::ptr::{null, null_mut};
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;

use libc::{SIG_DFL, SIGHUP, SIGINT, SIGTERM, sighandler_t};

use super::signals;
use crate::glibc;

const SIGNALS: [c_int; 3] = [SIGHUP, SIGINT, SIGTERM];

static IS_STANDING_IN: AtomicBool = AtomicBool::new(false);

extern "C" fn save_and_die(signal: c_int) {
    if !glibc::is_vfork_child() {
        super::save_at_exit();
    }
    signals::die_of(signal);
}

fn ours() -> sighandler_t {
    save_and_die as *const () as sighandler_t
}

pub fn start() {
    // The kernel spares the first process of a container the default action.
    if std::process::id() == 1 {
        return;
    }
    IS_STANDING_IN.store(true, Relaxed);
    for signal in SIGNALS {
        // SAFETY: zeroes are a valid action.
        let mut action: libc::sigaction = unsafe { core::mem::zeroed() };
        if glibc::sigaction(signal, null(), &raw mut action) == 0 && action.sa_sigaction == SIG_DFL {
            (action.sa_sigaction, action.sa_flags) = (ours(), libc::SA_ONSTACK | libc::SA_RESTART);
            glibc::sigaction(signal, &raw const action, null_mut());
        }
    }
}

/// Whether a handler of ours may be in place of the default action for `signal`.
pub fn stands_in_for(signal: c_int) -> bool {
    IS_STANDING_IN.load(Relaxed) && SIGNALS.contains(&signal)
}

/// The handler to install when the program asks for `handler`.
pub fn handler_for_kernel(signal: c_int, handler: sighandler_t) -> sighandler_t {
    if handler == SIG_DFL && stands_in_for(signal) { ours() } else { handler }
}

/// The handler to tell the program of when `handler` is installed.
pub fn handler_for_program(handler: sighandler_t) -> sighandler_t {
    if handler == ours() { SIG_DFL } else { handler }
}
