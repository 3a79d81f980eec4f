//! Keeping our own work from MemorySanitizer's checks.

use core::ffi::c_void;

use crate::glibc::objects;

/// Runs `work` without MemorySanitizer's checks of what is passed to libc. It does not see our stores, and would
/// take every string that we build for uninitialised.
pub fn unchecked(work: impl FnOnce()) {
    let call = |name| {
        if let Some(function) = objects::before_libc().find_map(|object| object.function(name)) {
            // SAFETY: both functions take nothing and return nothing.
            unsafe { core::mem::transmute::<*mut c_void, extern "C" fn()>(function)() };
        }
    };
    call(c"__msan_scoped_disable_interceptor_checks");
    work();
    call(c"__msan_scoped_enable_interceptor_checks");
}
