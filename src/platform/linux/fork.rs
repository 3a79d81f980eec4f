//! Noticing a fork, after which the waiters in every queue are gone.
//!
//! The epoch lives on a page that the kernel wipes in the child. Unlike a `pthread_atfork` handler, that
//! also covers `_Fork`, a raw `clone`, and the handlers that run before ours would.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU32};

use super::sys;

/// Processes whose ids differ by less than this get different epochs from one parent. The epochs then last for
/// 2^15 generations of forks or more, after which they start again.
const SPREAD: u32 = 1 << 8;
/// An epoch's low bits count forks, since a record's key has room for no more of them.
const GENERATIONS: u32 = 1 << 7;
const EPOCHS: u32 = 1 << 30;

/// The latest epoch in this process or an ancestor.
static LATEST: AtomicU32 = AtomicU32::new(1);
/// The epoch where no page can be wiped.
static UNWIPED: AtomicU32 = AtomicU32::new(0);
/// Stands in for the epoch until that has a place.
static UNKNOWN: AtomicU32 = AtomicU32::new(0);
const NOWHERE: *mut AtomicU32 = (&raw const UNKNOWN).cast_mut();
static EPOCH: AtomicPtr<AtomicU32> = AtomicPtr::new(NOWHERE);

extern "C" fn wipe_by_hand() {
    UNWIPED.store(0, Relaxed);
}

/// Falls back on a fork handler where that is needed. Registering one allocates.
pub fn watch() {
    if core::ptr::eq(cell(), &UNWIPED) {
        // SAFETY: the handler only stores to a static.
        unsafe { libc::pthread_atfork(None, None, Some(wipe_by_hand)) };
    }
}

#[inline]
fn cell() -> &'static AtomicU32 {
    if core::ptr::eq(known_cell(), &UNKNOWN) { install() } else { known_cell() }
}

#[inline(always)]
fn known_cell() -> &'static AtomicU32 {
    // SAFETY: it points at a static or at a page that stays mapped.
    unsafe { &*EPOCH.load(Acquire) }
}

#[cold]
fn install() -> &'static AtomicU32 {
    let bytes = size_of::<AtomicU32>();
    let page = sys::map(bytes);
    let mine = if !page.is_null() && sys::wipe_on_fork(page, bytes) {
        page.cast()
    } else {
        (&raw const UNWIPED).cast_mut()
    };
    let winner = EPOCH.compare_exchange(NOWHERE, mine, Release, Acquire).err().unwrap_or(mine);
    // SAFETY: zeroes are a valid atomic, and the winner's page stays mapped.
    unsafe { &*winner }
}

#[inline]
pub fn epoch() -> u32 {
    match cell().load(Relaxed) {
        0 => renew(cell()),
        epoch => epoch,
    }
}

/// The epoch, or 0 if this process has not yet needed one.
#[inline(always)]
pub fn known_epoch() -> u32 {
    known_cell().load(Relaxed)
}

#[cold]
fn renew(cell: &AtomicU32) -> u32 {
    // SAFETY: `gettid` has no arguments and cannot fail.
    let step = 1 + unsafe { sys::system_call(libc::SYS_gettid, [0; 6]) } as u32 % SPREAD * GENERATIONS;
    let fresh = LATEST.fetch_add(step, Relaxed).wrapping_add(step) % EPOCHS + 1;
    cell.compare_exchange(0, fresh, Relaxed, Relaxed).err().unwrap_or(fresh)
}
