//! What stands in for `delegation` on architectures that have no switch. No family is ever routed here.

use core::ffi::c_int;

use libc::{sigaction, sighandler_t};
use numalock_core::engines::Entry;
use numalock_core::platform::Linux;
use numalock_core::word::Lock;

pub fn enter(lock: Lock<Linux>) -> Entry {
    (crate::startup::route::engine().enter)(lock)
}

pub fn go_home() {}

pub fn prepare_to_cancel() {}

pub fn is_watching(_address: u64) -> bool {
    false
}

pub fn finish(_address: u64) -> bool {
    false
}

pub type SetAction = fn(c_int, *const sigaction, *mut sigaction) -> c_int;
pub type SetHandler = fn(c_int, sighandler_t) -> sighandler_t;

/// # Safety
/// Each pointer is null or points at an action.
pub unsafe fn set_action(
    original: SetAction,
    signal: c_int,
    new: *const sigaction,
    old: *mut sigaction,
) -> c_int {
    original(signal, new, old)
}

pub fn set_lasting(original: SetHandler, signal: c_int, handler: sighandler_t) -> sighandler_t {
    original(signal, handler)
}

pub use set_lasting as set_once;
