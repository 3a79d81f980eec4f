//! The things about glibc's threads that we read.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicPtr, AtomicU8};

use numalock_core::platform::system_call;

use super::objects;

/// The offset of `tid` in `struct pthread`, which `probe` checks.
const TID_OFFSET: usize = if cfg!(target_arch = "x86_64") { 0x2d0 } else { 0xd0 };

static NEVER: AtomicU8 = AtomicU8::new(0);
/// `__libc_single_threaded`, once found. glibc before 2.32 has none.
static SINGLE_THREADED: AtomicPtr<AtomicU8> = AtomicPtr::new((&raw const NEVER).cast_mut());
#[cfg(target_arch = "aarch64")]
static HAS_RSEQ: core::sync::atomic::AtomicBool = core::sync::atomic::AtomicBool::new(false);

/// The thread id that glibc writes into `__owner`. glibc keeps it right across every kind of fork.
#[inline(always)]
pub fn thread_id() -> i32 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the thread pointer addresses `struct pthread`, which is longer than the offset.
    unsafe {
        let id;
        core::arch::asm!("mov {:e}, fs:[{}]", out(reg) id, const TID_OFFSET, options(pure, readonly, nostack, preserves_flags));
        id
    }
    #[cfg(not(target_arch = "x86_64"))]
    // SAFETY: this thread has not ended.
    unsafe {
        id_of(libc::pthread_self())
    }
}

/// # Safety
/// `thread` has not been joined, nor ended detached.
#[inline(always)]
pub unsafe fn id_of(thread: libc::pthread_t) -> i32 {
    // SAFETY: a `pthread_t` addresses `struct pthread`, which is longer than the offset.
    unsafe { *((thread as usize + TID_OFFSET) as *const i32) }
}

#[inline(always)]
pub fn is_single_threaded() -> bool {
    // SAFETY: it points at a static, ours or glibc's.
    unsafe { (*SINGLE_THREADED.load(Relaxed)).load(Relaxed) != 0 }
}

/// Whether the caller is the child of a `vfork`, which runs in its parent's memory and with its thread id in
/// `struct pthread`. It makes a system call.
pub fn is_vfork_child() -> bool {
    // SAFETY: `gettid` has no arguments and cannot fail.
    unsafe { system_call(libc::SYS_gettid, [0; 6]) != thread_id() as isize }
}

pub(super) fn find_single_threaded_flag() {
    // The program may have a copy of the variable, which then is the one that counts.
    if let Some(flag) = objects::all().find_map(|object| object.variable(c"__libc_single_threaded")) {
        SINGLE_THREADED.store(flag.cast(), Relaxed);
    }
}

/// Whether glibc registers restartable sequences, from which `sched_getcpu` answers without a system call.
#[cfg(target_arch = "aarch64")]
pub fn has_rseq() -> bool {
    HAS_RSEQ.load(Relaxed)
}

#[cfg(target_arch = "aarch64")]
pub(super) fn find_rseq() {
    let size = objects::all().find_map(|object| object.variable(c"__rseq_size"));
    // SAFETY: glibc 2.35 and later define it as an `unsigned int`, which the loader has set for good.
    HAS_RSEQ.store(size.is_some_and(|size| unsafe { size.cast::<u32>().read() } != 0), Relaxed);
}
