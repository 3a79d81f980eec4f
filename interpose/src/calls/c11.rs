//! C11's `mtx_*` and `cnd_*`. They are pthread objects, but glibc's versions call its own code directly.
//!
//! Where a family is left alone, each goes to its namesake, since another library may define one name and not the
//! other. The statistics watch only families that no such library has a claim on.

use core::ffi::c_int;

use libc::timespec;

use super::{cond, mutex};
use crate::glibc;
use crate::glibc::cond::Cond;
use crate::glibc::mutex::Mutex;
use crate::startup::Family;
use crate::stats::traced;

/// From an error number to a `thrd_*` result.
fn result(error: c_int) -> c_int {
    match error {
        0 => 0,
        libc::EBUSY => 1,
        libc::ENOMEM => 3,
        libc::ETIMEDOUT => 4,
        _ => 2,
    }
}

macro_rules! export {
    ($($family:ident: $name:ident($($argument:ident: $type:ty),*) $(lends $mutex:ident)? => $call:expr;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C-unwind" fn $name($($argument: $type),*) -> c_int {
            if Family::$family.is_kept() && !Family::$family.is_counted() {
                $(cond::lend_to_glibc($mutex);)?
                return glibc::$name($($argument),*);
            }
            traced!(Family::Mutex, |$($argument: $type),*| result($call))
        }
    )*};
}

export! {
    Mutex: mtx_lock(mutex: &Mutex) => mutex::lock(mutex);
    Mutex: mtx_trylock(mutex: &Mutex) => mutex::try_lock(mutex);
    Mutex: mtx_timedlock(mutex: &Mutex, time: Option<&timespec>) => mutex::timed_lock(mutex, time);
    Mutex: mtx_unlock(mutex: &Mutex) => mutex::unlock(mutex);
    Cond: cnd_wait(cond: &Cond, mutex: &Mutex) lends mutex => cond::wait(cond, mutex);
    Cond: cnd_timedwait(cond: &Cond, mutex: &Mutex, time: Option<&timespec>) lends mutex
        => cond::timed_wait(cond, mutex, time);
    Cond: cnd_signal(cond: &Cond) => cond::signal(cond);
    Cond: cnd_broadcast(cond: &Cond) => cond::broadcast(cond);
}

#[unsafe(no_mangle)]
extern "C-unwind" fn cnd_destroy(cond: &Cond) {
    _ = if Family::Cond.is_kept() { glibc::cnd_destroy(cond) } else { cond::destroy(cond) };
}
