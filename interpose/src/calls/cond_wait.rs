//! A wait on one of our condition variables: giving the mutex up, sleeping, and getting the mutex back, even if the
//! thread is cancelled.

use core::ffi::{c_int, c_void};
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

use libc::ETIMEDOUT;
use numalock_core::condvar::Sleeper;
use numalock_core::engines::Entry;
use numalock_core::platform::{Linux, Timeout};
use numalock_core::wait::Listener;

use super::cancel::{_pthread_cleanup_pop, _pthread_cleanup_push, CleanupBuffer, pthread_testcancel};
use super::section::stop_eliding;
use super::{cancel, mutex};
use crate::glibc::cond::Cond;
use crate::glibc::mutex::Mutex;
use crate::startup::Family;
use crate::stats::{self, Hold};

/// Where a thread waits.
#[derive(Clone, Copy)]
enum Place {
    Listed(Sleeper<Linux>),
    Unlisted(Listener<Linux>),
}

impl Place {
    fn wait(self, timeout: Timeout) -> bool {
        match self {
            Self::Listed(sleeper) => sleeper.wait(timeout, park),
            Self::Unlisted(listener) => listener.wait(timeout, park),
        }
    }

    fn cancel(self) {
        if let Self::Listed(sleeper) = self {
            sleeper.cancel();
        }
    }
}

struct Waiting<'a> {
    place: Place,
    mutex: &'a Mutex,
}

/// Runs during cancellation, before the program's own handlers, which expect to own the mutex.
unsafe extern "C" fn on_cancel(waiting: *mut c_void) {
    // SAFETY: `wait` registered this pointer, and its frame is still there.
    let waiting = unsafe { &*waiting.cast::<Waiting>() };
    waiting.place.cancel();
    relock(waiting.mutex);
}

fn park(word: &AtomicU32, value: u32, timeout: Timeout) -> bool {
    // SAFETY: no frame between here and the program holds a value that needs dropping.
    unsafe { cancel::park(word, value, timeout) }
}

/// During the wait the mutex still counts as in use.
fn unlock(mutex: &Mutex) -> c_int {
    stop_eliding(Family::Mutex);
    if !mutex.is_special() && (mutex.is_mine() || !mutex.has_owner_rules()) {
        mutex.add_users(1);
    }
    mutex::unlock(mutex)
}

/// Undoes [`unlock`].
fn relock(mutex: &Mutex) -> c_int {
    let result = if Sleeper::<Linux>::was_moved() { mutex::lock_as_woken(mutex) } else { mutex::lock(mutex) };
    if !mutex.is_special() {
        mutex.add_users(-1);
    }
    result
}

pub fn wait(cond: &Cond, mutex: &Mutex, timeout: Timeout) -> c_int {
    let is_held_in_place =
        !mutex::is_glibcs(mutex) && !Family::Mutex.is_delegating() && !Family::Mutex.is_eliding();
    let place = cond
        .condvar
        .enqueue_with((is_held_in_place && mutex.count.load(Relaxed) <= 1).then_some(&mutex.word))
        .map_or_else(|| Place::Unlisted(cond.condvar.listen()), Place::Listed);
    let refusal = unlock(mutex);
    if refusal != 0 {
        place.cancel();
        return refusal;
    }
    let address = core::ptr::from_ref(cond) as u64;
    stats::wait_begins(Family::Cond, address, Hold::Passing, !matches!(timeout, Timeout::Never));
    let mut waiting = Waiting { place, mutex };
    let mut buffer = CleanupBuffer::uninit();
    // SAFETY: the buffer and `waiting` stay in this frame until the pop, or until the handler has run.
    let in_time = unsafe {
        _pthread_cleanup_push(&mut buffer, on_cancel, (&raw mut waiting).cast());
        // A thread that is always signalled while it spins must still be cancellable.
        pthread_testcancel();
        let in_time = place.wait(timeout);
        _pthread_cleanup_pop(&mut buffer, 0);
        in_time
    };
    if in_time {
        stats::count_as(Hold::Passing, Family::Cond, address, Entry::Waited);
    } else {
        stats::wait_times_out(Family::Cond);
    }
    match relock(mutex) {
        0 if !in_time => ETIMEDOUT,
        result => result,
    }
}
