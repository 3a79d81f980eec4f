//! `pthread_cond_*`.

use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, ETIMEDOUT, clockid_t, timespec};
use numalock_core::condvar::{Condvar, Sleeper};
use numalock_core::platform::{EVERYONE, Linux, Timeout};
use numalock_core::wait::Listener;

use crate::calls::mutex::Mutex;
use crate::calls::{cancel, deadline};
use crate::glibc;
use crate::startup::route::Family;
use crate::stats::traced;

/// Bits of `__wrefs` that `pthread_cond_init` sets.
const SHARED: u32 = 1;
const MONOTONIC: u32 = 2;

/// A `pthread_cond_t`.
#[repr(C)]
pub struct Cond {
    condvar: Condvar<Linux>,
    /// `__wrefs` is the second of these from glibc 2.41 on, and the fourth before. In a condition variable
    /// that we run, the others stay zero.
    tail: [AtomicU32; 4],
}

/// `struct _pthread_cleanup_buffer`.
type CleanupBuffer = MaybeUninit<[usize; 4]>;

unsafe extern "C-unwind" {
    fn _pthread_cleanup_push(
        buffer: *mut CleanupBuffer,
        handler: unsafe extern "C" fn(*mut c_void),
        with: *mut c_void,
    );
    fn _pthread_cleanup_pop(buffer: *mut CleanupBuffer, execute: c_int);
    fn pthread_testcancel();
}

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
    // SAFETY: `Cond::wait` registered this pointer, and its frame is still there.
    let waiting = unsafe { &*waiting.cast::<Waiting>() };
    waiting.place.cancel();
    waiting.mutex.lock_after_wait();
}

fn park(word: &AtomicU32, value: u32, timeout: Timeout) -> bool {
    // SAFETY: no frame between here and the program holds a value that needs dropping.
    unsafe { cancel::park(word, value, timeout) }
}

impl Cond {
    #[inline(always)]
    fn flags(&self) -> u32 {
        self.tail[1].load(Relaxed) | self.tail[3].load(Relaxed)
    }

    /// Whether this reads as a condition variable with those attributes.
    pub fn reads_as(&self, is_monotonic: bool, is_shared: bool) -> bool {
        self.flags() == (u32::from(is_monotonic) * MONOTONIC) | (u32::from(is_shared) * SHARED)
    }

    #[inline(always)]
    fn is_glibcs(&self) -> bool {
        self.flags() & SHARED != 0 || Family::Cond.is_kept()
    }

    fn wait(&self, mutex: &Mutex, timeout: Timeout) -> c_int {
        let place =
            self.condvar.enqueue().map_or_else(|| Place::Unlisted(self.condvar.listen()), Place::Listed);
        let refusal = mutex.unlock_to_wait();
        if refusal != 0 {
            place.cancel();
            return refusal;
        }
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
        match mutex.lock_after_wait() {
            0 if !in_time => ETIMEDOUT,
            result => result,
        }
    }

    fn wait_until(&self, mutex: &Mutex, clock: clockid_t, time: Option<&timespec>) -> c_int {
        deadline::timeout(clock, time).map_or_else(|error| error, |timeout| self.wait(mutex, timeout))
    }

    pub fn untimed_wait(&self, mutex: &Mutex) -> c_int {
        if self.is_glibcs() {
            mutex.lend_to_glibc();
            return glibc::pthread_cond_wait(self, mutex);
        }
        self.wait(mutex, Timeout::Never)
    }

    pub fn timed_wait(&self, mutex: &Mutex, time: Option<&timespec>) -> c_int {
        if self.is_glibcs() {
            mutex.lend_to_glibc();
            return glibc::pthread_cond_timedwait(self, mutex, time);
        }
        self.wait_until(
            mutex,
            if self.flags() & MONOTONIC != 0 { CLOCK_MONOTONIC } else { CLOCK_REALTIME },
            time,
        )
    }

    /// Runs `ours`, or `theirs` if the condition variable is glibc's.
    #[inline(always)]
    fn either(&self, theirs: fn(&Self) -> c_int, ours: fn(&Condvar<Linux>)) -> c_int {
        if self.is_glibcs() {
            return theirs(self);
        }
        ours(&self.condvar);
        0
    }

    #[inline(always)]
    pub fn signal(&self) -> c_int {
        self.either(glibc::pthread_cond_signal, |condvar| condvar.notify(1))
    }

    #[inline(always)]
    pub fn broadcast(&self) -> c_int {
        self.either(glibc::pthread_cond_broadcast, |condvar| condvar.notify(EVERYONE))
    }

    pub fn destroy(&self) -> c_int {
        self.either(glibc::pthread_cond_destroy, Condvar::drain)
    }
}

/// Only here for programs from before glibc 2.3.2, whose version of it clears too little for our functions.
#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_init(cond: *mut Cond, attributes: *const c_void) -> c_int {
    glibc::pthread_cond_init(cond, attributes)
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_wait(cond: &Cond, mutex: &Mutex) -> c_int {
    traced!(Family::Mutex, |cond: &Cond, mutex: &Mutex| cond.untimed_wait(mutex))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_timedwait(cond: &Cond, mutex: &Mutex, time: Option<&timespec>) -> c_int {
    traced!(Family::Mutex, |cond: &Cond, mutex: &Mutex, time: Option<&timespec>| cond.timed_wait(mutex, time))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_clockwait(
    cond: &Cond,
    mutex: &Mutex,
    clock: clockid_t,
    time: Option<&timespec>,
) -> c_int {
    if cond.is_glibcs() {
        mutex.lend_to_glibc();
        return glibc::pthread_cond_clockwait(cond, mutex, clock, time);
    }
    traced!(Family::Mutex, |cond: &Cond, mutex: &Mutex, clock: clockid_t, time: Option<&timespec>| cond
        .wait_until(mutex, clock, time))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_signal(cond: &Cond) -> c_int {
    cond.signal()
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_broadcast(cond: &Cond) -> c_int {
    cond.broadcast()
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_cond_destroy(cond: &Cond) -> c_int {
    cond.destroy()
}
