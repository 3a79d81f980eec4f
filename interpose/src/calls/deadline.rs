//! From a clock and a `timespec` to a timeout.

use core::ffi::c_int;

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, EINVAL, clockid_t, timespec};
use numalock_core::platform::{Nanos, SECOND, Timeout};

pub fn is_supported(clock: clockid_t) -> bool {
    matches!(clock, CLOCK_REALTIME | CLOCK_MONOTONIC)
}

/// No time means no timeout, as in glibc. A time before 1970 has passed, and one after 2554 never comes.
pub fn timeout(clock: clockid_t, time: Option<&timespec>) -> Result<Timeout, c_int> {
    let Some(time) = time else { return Ok(Timeout::Never) };
    let fraction = Nanos::try_from(time.tv_nsec).ok().filter(|&nanos| nanos < SECOND).ok_or(EINVAL)?;
    let nanos = Nanos::try_from(time.tv_sec)
        .map_or(0, |seconds| seconds.saturating_mul(SECOND).saturating_add(fraction));
    match clock {
        CLOCK_REALTIME => Ok(Timeout::Realtime(nanos)),
        CLOCK_MONOTONIC => Ok(Timeout::Monotonic(nanos)),
        _ => Err(EINVAL),
    }
}
