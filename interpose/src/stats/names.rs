//! The names that the program gives its threads. Asking the kernel would take a system call in a lock call, and by the
//! time of the exit most threads have gone.

use core::ffi::{CStr, c_char, c_int};

use super::COLLECTOR;
use crate::glibc;

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn pthread_setname_np(thread: libc::pthread_t, name: *const c_char) -> c_int {
    let Some(collector) = COLLECTOR.get() else { return glibc::pthread_setname_np(thread, name) };
    // SAFETY: the program passes one of its threads. Once that has its name, it may end at any time.
    let id = unsafe { glibc::id_of(thread) };
    let result = glibc::pthread_setname_np(thread, name);
    if result == 0 {
        // SAFETY: glibc has accepted it as a C string.
        collector.counters.name_thread(id as u32, unsafe { CStr::from_ptr(name) }.to_bytes());
    }
    result
}
