//! Following `sched_setaffinity`, since how long to spin depends on how many CPUs there are.
//!
//! Waiters notice by themselves that the process has spread, however that was done: see `Platform::note_cpu`.
//! What they cannot notice is that a CPU has been given up. A mask belongs to a thread, so it speaks for the whole
//! process only while there is no other.

use core::ffi::c_int;

use libc::{cpu_set_t, pid_t, size_t};
use numalock_core::platform::{Linux, Platform};

use crate::glibc;

redhook::hook! {
    unsafe fn sched_setaffinity(thread: pid_t, bytes: size_t, mask: *const cpu_set_t) -> c_int => follow {
        let result = glibc::sched_setaffinity(thread, bytes, mask);
        if result != 0 || (thread != 0 && thread != glibc::thread_id()) || glibc::is_vfork_child() {
            return result;
        }
        if glibc::is_single_threaded() {
            // SAFETY: the mask is the program's, of `bytes` bytes, and the kernel has just accepted it.
            let mask = unsafe { core::slice::from_raw_parts(mask.cast::<u8>(), bytes) };
            let cpus: usize = mask.iter().map(|byte| byte.count_ones() as usize).sum();
            Linux::confine_to(cpus.min(Linux::settings().topology.stops()));
        } else {
            // The kernel has moved the thread already, and it may never have to wait.
            Linux::note_cpu();
        }
        result
    }
}
