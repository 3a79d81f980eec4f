//! Whether this C library lays its threads and lock objects out as we expect.
//!
//! A version number could only vouch for the past. So the library makes one object of each sort, and we read its
//! attributes back as the lock calls would.

use core::ffi::{CStr, c_int};
use core::mem::zeroed;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU8};

use libc::{
    CLOCK_MONOTONIC, CLOCK_REALTIME, PTHREAD_MUTEX_ERRORCHECK, PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE,
};

use crate::calls::cond::Cond;
use crate::calls::mutex::Mutex;
use crate::calls::rwlock::{PREFER_WRITERS, Rwlock};
use crate::glibc;
use crate::startup::claims;
use crate::startup::route::Family;

/// Before this version libc's `init` functions may be stubs, which do nothing until libpthread has started.
const FIRST_TO_PROBE: (u32, u32) = (2, 34);
/// The first version that has the rwlock and the condition variable that we know.
const OLDEST_KNOWN: (u32, u32) = (2, 25);
const FREE_SPINLOCK: u32 = cfg!(target_arch = "x86_64") as u32;

const UNDECIDED: u8 = 0;
const FAMILIAR: u8 = 1;
const STRANGE: u8 = 2;

/// Zeroes with room for any object, even one that has grown.
type Room = [u64; 16];

/// The first answer holds for good.
pub fn is_familiar() -> bool {
    static VERDICT: AtomicU8 = AtomicU8::new(UNDECIDED);
    static IS_PROBING: AtomicBool = AtomicBool::new(false);
    if VERDICT.load(Relaxed) == UNDECIDED {
        // Another library's `init` function may take a lock, and so come back here.
        let may_probe = version() >= FIRST_TO_PROBE && !IS_PROBING.swap(true, Relaxed);
        let fits = version() >= OLDEST_KNOWN && threads_fit() && (!may_probe || objects_fit());
        _ = VERDICT.compare_exchange(UNDECIDED, if fits { FAMILIAR } else { STRANGE }, Relaxed, Relaxed);
    }
    VERDICT.load(Relaxed) == FAMILIAR
}

fn version() -> (u32, u32) {
    // SAFETY: it returns a constant string.
    let text = unsafe { CStr::from_ptr(libc::gnu_get_libc_version()) }.to_str().unwrap_or_default();
    let mut numbers = text.split('.').map(|number| number.parse().unwrap_or(0));
    (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
}

fn threads_fit() -> bool {
    // SAFETY: `gettid` has no arguments and cannot fail.
    i64::from(glibc::thread_id()) == unsafe { libc::syscall(libc::SYS_gettid) }
}

/// A family that another library claims is not probed: its `init` might remember the object, or lock.
fn objects_fit() -> bool {
    Family::ALL.into_iter().filter(|&family| claims::on(family).is_none()).all(family_fits)
}

fn family_fits(family: Family) -> bool {
    let mutex_types = [PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE, PTHREAD_MUTEX_ERRORCHECK];
    [false, true].into_iter().all(|is_shared| match family {
        Family::Mutex => mutex_types.into_iter().all(|mutex_type| mutex_fits(mutex_type, is_shared)),
        Family::Spin => is_shared || spinlock_fits(),
        Family::Cond => [false, true].into_iter().all(|is_monotonic| cond_fits(is_monotonic, is_shared)),
        Family::Rwlock => [0, PREFER_WRITERS as c_int].into_iter().all(|kind| rwlock_fits(kind, is_shared)),
    })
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

fn spinlock_fits() -> bool {
    // SAFETY: the object is an integer.
    unsafe { probe(|word: *mut u32| glibc::pthread_spin_init(word.cast(), 0), |&word| word == FREE_SPINLOCK) }
}

fn mutex_fits(mutex_type: c_int, is_shared: bool) -> bool {
    // SAFETY: the attributes are initialised before use, and the object is made of integers.
    unsafe {
        let mut attributes = zeroed();
        libc::pthread_mutexattr_init(&mut attributes);
        libc::pthread_mutexattr_settype(&mut attributes, mutex_type);
        libc::pthread_mutexattr_setpshared(&mut attributes, is_shared.into());
        let init = |mutex| glibc::pthread_mutex_init(mutex, (&raw const attributes).cast());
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
        let init = |cond| glibc::pthread_cond_init(cond, (&raw const attributes).cast());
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
        let init = |rwlock| glibc::pthread_rwlock_init(rwlock, (&raw const attributes).cast());
        probe(init, |rwlock: &Rwlock| rwlock.reads_as(kind, is_shared))
    }
}
