//! Following `prctl(PR_SET_TSC)`, which makes `rdtsc` fault, and with it the vDSO's clock that waiters read.

use core::ffi::{c_int, c_ulong};

use numalock_core::platform::Linux;

use crate::glibc;

/// glibc declares it variadic. On x86-64 the arguments are in the same registers either way.
#[unsafe(no_mangle)]
extern "C-unwind" fn prctl(option: c_int, a: c_ulong, b: c_ulong, c: c_ulong, d: c_ulong) -> c_int {
    // The kernel reads the mode as an `int`.
    if option == libc::PR_SET_TSC && a as c_int == libc::PR_TSC_SIGSEGV {
        Linux::avoid_cycle_counter();
    }
    glibc::prctl(option, a, b, c, d)
}
