//! The futex calls that glibc makes on a semaphore or a barrier, which may be shared between processes.

use core::ffi::c_int;
use core::ptr::{from_ref, null};

use libc::{FUTEX_CLOCK_REALTIME, FUTEX_PRIVATE_FLAG, FUTEX_WAIT_BITSET, FUTEX_WAKE_BITSET, timespec};
use numalock_core::platform::{Class, Linux, Platform, SECOND, Timeout, system_call};
use numalock_core::wait::{Bed, Unserved};

/// What an object's `init` function stores for `PTHREAD_PROCESS_SHARED`. It stores zero otherwise.
pub(super) const SHARED: u32 = FUTEX_PRIVATE_FLAG as u32;

/// The address of a word, and how the kernel is to look it up.
#[derive(Clone, Copy)]
pub struct Futex {
    address: usize,
    sharing: u32,
}

impl Futex {
    #[inline(always)]
    pub(super) fn new<T>(word: &T, sharing: u32) -> Self {
        Self { address: from_ref(word).addr(), sharing }
    }

    #[inline(always)]
    fn call(self, operation: c_int, value: u32, time: *const timespec, class: Class) -> isize {
        let operation = operation | if self.sharing == 0 { FUTEX_PRIVATE_FLAG } else { 0 };
        let arguments = [self.address, operation as usize, value as usize, time as usize, 0, class as usize];
        // SAFETY: these operations write nothing, and the kernel checks the addresses.
        unsafe { system_call(libc::SYS_futex, arguments) }
    }

    /// [`Bed::sleep`] with a timeout.
    #[inline(always)]
    pub fn sleep_until(self, value: u32, class: Class, timeout: Timeout) -> Result<bool, Unserved> {
        let (clock, nanos) = match timeout {
            Timeout::Never => (0, None),
            Timeout::After(nanos) => (0, Some(Linux::now().saturating_add(nanos))),
            Timeout::Monotonic(nanos) => (0, Some(nanos)),
            Timeout::Realtime(nanos) => (FUTEX_CLOCK_REALTIME, Some(nanos)),
        };
        let time =
            nanos.map(|nanos| timespec { tv_sec: (nanos / SECOND) as _, tv_nsec: (nanos % SECOND) as _ });
        match -self.call(FUTEX_WAIT_BITSET | clock, value, time.as_ref().map_or(null(), from_ref), class)
            as c_int
        {
            libc::ETIMEDOUT => Err(Unserved::TimedOut),
            libc::EINTR => Err(Unserved::Interrupted),
            error => Ok(error == 0),
        }
    }
}

impl Bed for Futex {
    fn sleep(self, value: u32, class: Class) -> Result<bool, Unserved> {
        self.sleep_until(value, class, Timeout::Never)
    }

    #[inline]
    fn wake(self, count: u32, class: Class) -> bool {
        Linux::note_cpu();
        self.call(FUTEX_WAKE_BITSET, count, null(), class) > 0
    }
}
