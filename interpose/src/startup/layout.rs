//! The verdict on whether this C library is one whose objects we can take over.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU8};

use super::claims;
use super::family::Family;
use crate::glibc::probe::{threads_fit, version};

/// Before this version libc's `init` functions may be stubs, which do nothing until libpthread has started.
const FIRST_TO_PROBE: (u32, u32) = (2, 34);
/// The first version that has the rwlock and the condition variable that we know.
const OLDEST_KNOWN: (u32, u32) = (2, 25);

const UNDECIDED: u8 = 0;
const FAMILIAR: u8 = 1;
const STRANGE: u8 = 2;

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

/// A family that another library claims is not probed: its `init` might remember the object, or lock.
fn objects_fit() -> bool {
    Family::ALL.into_iter().filter(|&family| claims::on(family).is_none()).all(Family::fits)
}
