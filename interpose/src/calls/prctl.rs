//! Following `prctl`, by which a process can take away the usual way to tell the time or the CPU.

use core::ffi::{c_int, c_ulong};

use numalock_core::platform::Linux;

use crate::glibc;

/// glibc declares it variadic. On x86-64 and AArch64 the arguments are in the same registers either way.
#[unsafe(no_mangle)]
extern "C-unwind" fn prctl(option: c_int, a: c_ulong, b: c_ulong, c: c_ulong, d: c_ulong) -> c_int {
    match option {
        // `rdtsc` will fault, and with it the vDSO's clock. The kernel reads the mode as an `int`.
        #[cfg(target_arch = "x86_64")]
        libc::PR_SET_TSC if a as c_int == libc::PR_TSC_SIGSEGV => Linux::avoid_cycle_counter(),
        // A sandbox is coming, and may kill for `getcpu`. One that is entered by the `seccomp` system call, which
        // glibc does not wrap, shows itself by giving up new privileges first.
        #[cfg(target_arch = "aarch64")]
        libc::PR_SET_SECCOMP | libc::PR_SET_NO_NEW_PRIVS if !glibc::has_rseq() => Linux::avoid_getcpu(),
        _ => {}
    }
    glibc::prctl(option, a, b, c, d)
}
