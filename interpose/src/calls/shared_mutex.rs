//! Process-shared mutexes. The other processes may run without us, so these keep glibc's protocol and have no queue.
//! A contender only backs off for a while before it lets glibc put it to sleep.

use core::ffi::c_int;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use libc::EBUSY;
use numalock_core::platform::{Linux, system_call};
use numalock_core::wait::before_sleeping_elsewhere;

use crate::glibc;
use crate::glibc::mutex::{Mutex, NO_ELISION, SHARED, TYPE};
use crate::startup::Family;

/// Whether this is a shared mutex of the default type, and a call needs nothing else.
#[inline(always)]
pub fn is_plain(mutex: &Mutex) -> bool {
    (mutex.kind() ^ SHARED | Family::Mutex.detour()) & !NO_ELISION == 0
}

/// Only for a plain one.
#[inline(always)]
pub fn try_lock(mutex: &Mutex) -> bool {
    mutex.word.compare_exchange(0, 1, Acquire, Relaxed).map(|_| mutex.become_owner()).is_ok()
}

/// Only for a plain one.
#[inline(always)]
pub fn unlock(mutex: &Mutex) -> c_int {
    mutex.disown();
    if mutex.word.swap(0, Release) > 1 { wake(mutex.word.as_ptr()) } else { 0 }
}

#[cold]
#[inline(never)]
extern "C" fn wake(word: *const u32) -> c_int {
    // SAFETY: the kernel only looks the address up, and refuses one that has been unmapped since.
    unsafe { system_call(libc::SYS_futex, [word as usize, libc::FUTEX_WAKE as usize, 1, 0, 0, 0]) };
    core::hint::black_box(0)
}

/// Locks any mutex that is glibc's.
pub fn lock(mutex: &Mutex) -> c_int {
    if mutex.kind() & !(TYPE | NO_ELISION) != SHARED || Family::Mutex.is_kept() {
        return glibc::pthread_mutex_lock(mutex);
    }
    let attempt = || Some(glibc::pthread_mutex_trylock(mutex)).filter(|&result| result != EBUSY);
    attempt()
        .or_else(|| before_sleeping_elsewhere::<Linux, _>(attempt))
        .unwrap_or_else(|| glibc::pthread_mutex_lock(mutex))
}
