//! The CPUs on which threads have been seen to use contended locks.
//!
//! Affinity can be changed in many ways, some of them from outside, and a lock call may not ask the kernel for it.
//! But a process that has run on some number of CPUs is evidently allowed that many.

use core::ffi::{c_int, c_void};
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicPtr, AtomicU64};

use super::sys;
use crate::machine::MAX_CPUS;
use crate::platform::Settings;

const WORD_BITS: usize = u64::BITS as usize;

/// A bit for each CPU. It is written once for each, and so stays in every cache.
#[repr(align(128))]
struct Seen([AtomicU64; MAX_CPUS / WORD_BITS]);

static SEEN: Seen = Seen([const { AtomicU64::new(0) }; MAX_CPUS / WORD_BITS]);

type Reader = unsafe extern "C" fn() -> c_int;

/// Before glibc 2.31, `sched_getcpu` crashes until libc's constructor has found the vDSO.
static READER: AtomicPtr<c_void> = AtomicPtr::new(ask_the_kernel as Reader as *mut c_void);

extern "C" fn ask_the_kernel() -> c_int {
    let mut cpu: c_int = 0;
    // SAFETY: the kernel writes one integer there, or fails and leaves it.
    unsafe { sys::system_call(libc::SYS_getcpu, [&raw mut cpu as usize, 0, 0, 0, 0, 0]) };
    cpu
}

extern "C" fn assume_the_first() -> c_int {
    0
}

/// Switches from the system call to libc's own function, unless [`stop_asking`] came first.
pub fn speed_up() {
    if READER.load(Relaxed) != assume_the_first as Reader as *mut c_void {
        READER.store(libc::sched_getcpu as Reader as *mut c_void, Relaxed);
    }
}

/// Takes every thread to be on CPU 0 from now on. That costs the engines their order, and nothing else.
pub fn stop_asking() {
    READER.store(assume_the_first as Reader as *mut c_void, SeqCst);
}

/// The caller's CPU, or 0 if that cannot be told. It writes `errno` only to undo a failure: a waiter's section may
/// be running on another CPU, and using it.
#[inline]
pub fn current() -> usize {
    // SAFETY: `errno` is the thread's own, and `READER` is a `Reader`. glibc answers from the rseq area or the
    // vDSO. AArch64's vDSO has no such function, so without rseq it makes a system call.
    unsafe {
        let errno = libc::__errno_location();
        let saved = errno.read_volatile();
        let read = core::mem::transmute::<*mut c_void, Reader>(READER.load(Relaxed));
        usize::try_from(read()).unwrap_or_else(|_| {
            errno.write_volatile(saved);
            0
        })
    }
}

#[inline]
pub fn note(cpu: usize, settings: fn() -> &'static Settings) {
    let (word, bit) = (&SEEN.0[cpu % MAX_CPUS / WORD_BITS], 1 << (cpu % WORD_BITS));
    if word.load(Relaxed) & bit == 0 {
        add(word, bit, settings());
    }
}

#[cold]
fn add(word: &AtomicU64, bit: u64, settings: &Settings) {
    // Of two threads that add a CPU each, at least one counts both.
    word.fetch_or(bit, SeqCst);
    settings.raise_allowed_cpus(SEEN.0.iter().map(|word| word.load(SeqCst).count_ones() as usize).sum());
}

pub fn forget() {
    SEEN.0.iter().for_each(|word| word.store(0, Relaxed));
}
