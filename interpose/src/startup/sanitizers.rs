//! Keeping our own work from MemorySanitizer's checks.

use core::ffi::{CStr, c_void};
use core::ptr::null_mut;
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::Relaxed;

use crate::glibc::objects;

/// One of MemorySanitizer's functions, or null.
struct Switch(AtomicPtr<c_void>);

static CHECKS_OFF: Switch = Switch(AtomicPtr::new(null_mut()));
static CHECKS_ON: Switch = Switch(AtomicPtr::new(null_mut()));

impl Switch {
    fn find(&self, name: &CStr) {
        let function = objects::before_libc().find_map(|object| object.function(name));
        self.0.store(function.unwrap_or(null_mut()), Relaxed);
    }

    fn flip(&self) {
        // SAFETY: it is null, or a function that takes nothing and returns nothing.
        let function =
            unsafe { core::mem::transmute::<*mut c_void, Option<extern "C" fn()>>(self.0.load(Relaxed)) };
        if let Some(function) = function {
            function();
        }
    }
}

/// Gets [`unchecked`] ready, so that it need not read the list of objects while the program runs.
pub fn find_switches() {
    CHECKS_OFF.find(c"__msan_scoped_disable_interceptor_checks");
    CHECKS_ON.find(c"__msan_scoped_enable_interceptor_checks");
}

/// Runs `work` without MemorySanitizer's checks of what is passed to libc. It does not see our stores, and would
/// take every string that we build for uninitialised.
pub fn unchecked(work: impl FnOnce()) {
    CHECKS_OFF.flip();
    work();
    CHECKS_ON.flip();
}
