//! Whether this C library lays its threads and lock objects out as we expect.
//!
//! A version number could only vouch for the past. So the library makes one object of each sort, and we read its
//! attributes back as the lock calls would.

use core::ffi::{CStr, c_int};
use core::mem::zeroed;

use libc::{
    CLOCK_MONOTONIC, CLOCK_REALTIME, PTHREAD_MUTEX_ERRORCHECK, PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE,
};

use super::barrier::Barrier;
use super::cond::Cond;
use super::mutex::Mutex;
use super::rwlock::{PREFER_WRITERS, Rwlock};
use super::sem::Sem;
use super::{originals, thread};

const FREE_SPINLOCK: u32 = cfg!(target_arch = "x86_64") as u32;

/// A count that no other field of an object would hold.
const TELLTALE: u32 = 0x1234;

/// Zeroes with room for any object, even one that has grown.
type Room = [u64; 16];

pub fn version() -> (u32, u32) {
    // SAFETY: it returns a constant string.
    let text = unsafe { CStr::from_ptr(libc::gnu_get_libc_version()) }.to_str().unwrap_or_default();
    let mut numbers = text.split('.').map(|number| number.parse().unwrap_or(0));
    (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
}

pub fn threads_fit() -> bool {
    // SAFETY: `gettid` has no arguments and cannot fail.
    i64::from(thread::thread_id()) == unsafe { libc::syscall(libc::SYS_gettid) }
}

/// Whether `fits` holds for a private object, and for a process-shared one.
fn private_and_shared(fits: impl FnMut(bool) -> bool) -> bool {
    [false, true].into_iter().all(fits)
}

pub fn mutexes_fit() -> bool {
    let types = [PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE, PTHREAD_MUTEX_ERRORCHECK];
    private_and_shared(|is_shared| types.into_iter().all(|mutex_type| mutex_fits(mutex_type, is_shared)))
}

pub fn conds_fit() -> bool {
    private_and_shared(|is_shared| cond_fits(false, is_shared) && cond_fits(true, is_shared))
}

pub fn rwlocks_fit() -> bool {
    private_and_shared(|is_shared| {
        rwlock_fits(0, is_shared) && rwlock_fits(PREFER_WRITERS as c_int, is_shared)
    })
}

pub fn semaphores_fit() -> bool {
    private_and_shared(|is_shared| {
        let init = |sem| originals::sem_init(sem, is_shared.into(), TELLTALE);
        // SAFETY: the object is made of integers.
        unsafe { probe(init, |sem: &Sem| sem.reads_as(TELLTALE, is_shared)) }
    })
}

pub fn barriers_fit() -> bool {
    private_and_shared(barrier_fits)
}

/// Whether `init` succeeds, and leaves an object that `fits`.
///
/// # Safety
/// Any bytes are a valid `T`.
unsafe fn probe<T>(init: impl FnOnce(*mut T) -> c_int, fits: impl FnOnce(&T) -> bool) -> bool {
    const { assert!(size_of::<T>() <= size_of::<Room>()) };
    let mut room = Room::default();
    // SAFETY: the caller's promise.
    init(room.as_mut_ptr().cast()) == 0 && fits(unsafe { &*room.as_ptr().cast() })
}

pub fn spinlocks_fit() -> bool {
    // SAFETY: the object is an integer.
    unsafe {
        probe(|word: *mut u32| originals::pthread_spin_init(word.cast(), 0), |&word| word == FREE_SPINLOCK)
    }
}

fn mutex_fits(mutex_type: c_int, is_shared: bool) -> bool {
    // SAFETY: the attributes are initialised before use, and the object is made of integers.
    unsafe {
        let mut attributes = zeroed();
        libc::pthread_mutexattr_init(&mut attributes);
        libc::pthread_mutexattr_settype(&mut attributes, mutex_type);
        libc::pthread_mutexattr_setpshared(&mut attributes, is_shared.into());
        let init = |mutex| originals::pthread_mutex_init(mutex, (&raw const attributes).cast());
        probe(init, |mutex: &Mutex| mutex.reads_as(mutex_type, is_shared))
    }
}

fn cond_fits(is_monotonic: bool, is_shared: bool) -> bool {
    // SAFETY: as for a mutex.
    unsafe {
        let mut attributes = zeroed();
        libc::pthread_condattr_init(&mut attributes);
        libc::pthread_condattr_setclock(
            &mut attributes,
            if is_monotonic { CLOCK_MONOTONIC } else { CLOCK_REALTIME },
        );
        libc::pthread_condattr_setpshared(&mut attributes, is_shared.into());
        let init = |cond| originals::pthread_cond_init(cond, (&raw const attributes).cast());
        probe(init, |cond: &Cond| cond.reads_as(is_monotonic, is_shared))
    }
}

fn rwlock_fits(kind: c_int, is_shared: bool) -> bool {
    // SAFETY: as for a mutex.
    unsafe {
        let mut attributes = zeroed();
        libc::pthread_rwlockattr_init(&mut attributes);
        libc::pthread_rwlockattr_setkind_np(&mut attributes, kind);
        libc::pthread_rwlockattr_setpshared(&mut attributes, is_shared.into());
        let init = |rwlock| originals::pthread_rwlock_init(rwlock, (&raw const attributes).cast());
        probe(init, |rwlock: &Rwlock| rwlock.reads_as(kind, is_shared))
    }
}

fn barrier_fits(is_shared: bool) -> bool {
    // SAFETY: as for a mutex.
    unsafe {
        let mut attributes = zeroed();
        libc::pthread_barrierattr_init(&mut attributes);
        libc::pthread_barrierattr_setpshared(&mut attributes, is_shared.into());
        let init =
            |barrier| originals::pthread_barrier_init(barrier, (&raw const attributes).cast(), TELLTALE);
        probe(init, |barrier: &Barrier| barrier.reads_as(TELLTALE, is_shared))
    }
}
