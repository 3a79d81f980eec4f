//! The calls that install signal handlers. Delegation keeps the program's handlers itself, and the statistics put one of
//! theirs in place of some default actions. Otherwise these are only passed on.

use core::ffi::c_int;

use libc::sighandler_t;

use crate::delegation::{self, SetAction, SetHandler};
use crate::{glibc, stats};

/// # Safety
/// Each pointer is null or points at an action, perhaps the same one.
unsafe fn set_action(
    original: SetAction,
    signal: c_int,
    new: *const libc::sigaction,
    old: *mut libc::sigaction,
) -> c_int {
    // SAFETY: the caller's promise.
    unsafe {
        if !stats::stands_in_for(signal) {
            return delegation::set_action(original, signal, new, old);
        }
        let new = new.as_ref().map(|new| libc::sigaction {
            sa_sigaction: stats::handler_for_kernel(signal, new.sa_sigaction),
            ..*new
        });
        let result = delegation::set_action(
            original,
            signal,
            new.as_ref().map_or(core::ptr::null(), core::ptr::from_ref),
            old,
        );
        if let (0, Some(old)) = (result, old.as_mut()) {
            old.sa_sigaction = stats::handler_for_program(old.sa_sigaction);
        }
        result
    }
}

fn set_lasting(original: SetHandler, signal: c_int, handler: sighandler_t) -> sighandler_t {
    stats::handler_for_program(delegation::set_lasting(
        original,
        signal,
        stats::handler_for_kernel(signal, handler),
    ))
}

fn set_once(original: SetHandler, signal: c_int, handler: sighandler_t) -> sighandler_t {
    stats::handler_for_program(delegation::set_once(
        original,
        signal,
        stats::handler_for_kernel(signal, handler),
    ))
}

/// No export calls another, which the program may have replaced. `sigset` is left out, because libraries have
/// variables of that name, which an export would take the place of.
macro_rules! export {
    ($($($name:ident)* => $function:ident $arguments:tt -> $result:ty;)*) => {
        $($(export!(@one $name, $function $arguments -> $result);)*)*
    };
    (@one $name:ident, $function:ident($($argument:ident: $type:ty),*) -> $result:ty) => {
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $name($($argument: $type),*) -> $result {
            let function: unsafe fn(_, $($type),*) -> $result = $function;
            // SAFETY: the program's promise.
            unsafe { function(glibc::$name, $($argument),*) }
        }
    };
}

export! {
    sigaction __sigaction => set_action(signal: c_int, new: *const libc::sigaction, old: *mut libc::sigaction) -> c_int;
    signal bsd_signal => set_lasting(signal: c_int, handler: sighandler_t) -> sighandler_t;
    sysv_signal __sysv_signal => set_once(signal: c_int, handler: sighandler_t) -> sighandler_t;
}
