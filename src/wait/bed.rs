//! A futex inside an object that other code uses too: glibc itself, or another process.

use crate::platform::Class;

/// Why a thread has stopped waiting without getting what it waited for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unserved {
    /// The caller's deadline has passed.
    TimedOut,
    /// A signal handler has run, and the kernel has not restarted the sleep.
    Interrupted,
}

/// One 32-bit word to sleep on, with the caller's deadline if there is one.
///
/// Nothing here adds a timeout of its own. The kernel restarts only an untimed sleep after a handler with
/// `SA_RESTART`, so a timeout would make `sem_wait` fail where glibc's does not.
pub trait Bed: Copy {
    /// Sleeps if the word holds `value`. Returns whether it did sleep, and was woken.
    fn sleep(self, value: u32, class: Class) -> Result<bool, Unserved>;

    /// Wakes up to `count` of `class`, and returns whether there were any. The word is not read, and may be gone.
    fn wake(self, count: u32, class: Class) -> bool;
}
