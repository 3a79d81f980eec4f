//! The monotonic clock, out of reach of libraries that replace `clock_gettime`. A frozen clock would make a
//! bounded spin endless, and a wrapper that locks would call back into us.

use core::ffi::{c_int, c_void};
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicPtr};

use libc::{clockid_t, timespec};

use super::sys;
use crate::platform::{Nanos, SECOND};

type Reader = unsafe extern "C-unwind" fn(clockid_t, *mut timespec) -> c_int;

static READER: AtomicPtr<c_void> = AtomicPtr::new(sys::clock_gettime as Reader as *mut c_void);
/// Whether the vDSO may fault in some thread.
static MUST_STAY_SLOW: AtomicBool = AtomicBool::new(false);

/// Switches from the system call to libc's own function, which uses the vDSO.
pub fn speed_up() {
    // SAFETY: the names are C strings, and nothing is loaded. A static program has no libc to open, and
    // nothing to interpose either.
    let reader = unsafe {
        let libc = libc::dlopen(c"libc.so.6".as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        if libc.is_null() {
            libc::clock_gettime as *mut c_void
        } else {
            libc::dlsym(libc, c"clock_gettime".as_ptr())
        }
    };
    if !reader.is_null() {
        READER.store(reader, SeqCst);
    }
    if MUST_STAY_SLOW.load(SeqCst) {
        slow_down();
    }
}

/// Goes back to the system call for good.
pub fn slow_down() {
    MUST_STAY_SLOW.store(true, SeqCst);
    READER.store(sys::clock_gettime as Reader as *mut c_void, SeqCst);
}

#[inline]
pub fn now() -> Nanos {
    let mut time = timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `READER` is a `clock_gettime`. The call cannot fail, so it leaves `errno` alone.
    unsafe {
        core::mem::transmute::<*mut c_void, Reader>(READER.load(Relaxed))(libc::CLOCK_MONOTONIC, &mut time)
    };
    time.tv_sec as Nanos * SECOND + time.tv_nsec as Nanos
}
