//! `pthread_mutex_*`.
//!
//! `__owner`, `__count` and `__nusers` are kept exactly as glibc keeps them, so that its own functions, its
//! `pthread_mutex_destroy` and a debugger all understand a mutex that we locked.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicI32, AtomicU32};

use libc::{CLOCK_REALTIME, EAGAIN, EBUSY, EDEADLK, EINVAL, EPERM, ETIMEDOUT, clockid_t, timespec};
use numalock_core::engines::Entry;
use numalock_core::platform::Linux;
use numalock_core::wait::at_word::{self, Role};
use numalock_core::word::{Gate, Kind, Lock};

use crate::calls::deadline;
use crate::startup::route::{self, DELEGATING, Family};
use crate::stats::{self, Hold, traced};
use crate::{delegation, glibc};

/// The bits of `__kind` that hold the type.
const TYPE: u32 = 3;
const RECURSIVE: u32 = 1;
const ERROR_CHECKING: u32 = 2;
/// Set by `pthread_mutexattr_settype`; it means nothing to us. Every other bit of `__kind` marks a mutex that
/// is shared, robust, priority-protocol, elided by glibc or destroyed.
const NO_ELISION: u32 = 512;

/// glibc's `struct __pthread_mutex_s`.
#[repr(C)]
pub struct Mutex {
    word: AtomicU32,
    count: AtomicU32,
    owner: AtomicI32,
    users: AtomicU32,
    kind: AtomicU32,
    _adaptive_spins: AtomicU32,
    /// In place of the robust list.
    gate: Gate<Linux>,
}

const _: () = assert!(NO_ELISION == DELEGATING);
const _: () = assert!(size_of::<Mutex>() <= size_of::<libc::pthread_mutex_t>());

impl Mutex {
    #[inline(always)]
    fn lock(&self) -> Lock<'_, Linux> {
        Lock::new(&self.word, &self.gate, Kind::Mutex)
    }

    /// Whether this is a default mutex and locking it needs nothing else.
    #[inline(always)]
    fn is_plain(&self) -> bool {
        (self.kind.load(Relaxed) | Family::Mutex.detour()) & !NO_ELISION == 0
    }

    #[inline(always)]
    fn is_special(&self) -> bool {
        self.kind.load(Relaxed) & !(TYPE | NO_ELISION) != 0
    }

    /// Whether this reads as a free mutex of that type, which is glibc's only if it is shared.
    pub fn reads_as(&self, mutex_type: c_int, is_shared: bool) -> bool {
        self.word.load(Relaxed) == 0
            && self.mutex_type() == mutex_type as u32
            && self.is_special() == is_shared
    }

    #[inline(always)]
    fn is_glibcs(&self) -> bool {
        self.is_special() || Family::Mutex.is_kept()
    }

    #[inline(always)]
    fn mutex_type(&self) -> u32 {
        self.kind.load(Relaxed) & TYPE
    }

    #[inline(always)]
    fn has_no_owner_rules(&self) -> bool {
        !matches!(self.mutex_type(), RECURSIVE | ERROR_CHECKING)
    }

    #[inline(always)]
    fn is_mine(&self) -> bool {
        self.owner.load(Relaxed) == glibc::thread_id()
    }

    /// Changes `__nusers`, which makes `pthread_mutex_destroy` refuse. Only for the holder.
    #[inline(always)]
    fn add_users(&self, change: i32) {
        self.users.store(self.users.load(Relaxed).wrapping_add_signed(change), Relaxed);
    }

    #[inline(always)]
    fn try_enter(&self) -> bool {
        if glibc::is_single_threaded() { self.lock().try_enter_alone() } else { self.lock().try_enter() }
    }

    #[inline(always)]
    fn become_owner(&self) {
        self.owner.store(glibc::thread_id(), Relaxed);
        self.add_users(1);
    }

    #[inline(always)]
    fn disown(&self) {
        self.owner.store(0, Relaxed);
        self.add_users(-1);
    }

    #[inline(always)]
    fn release(&self) -> c_int {
        if glibc::is_single_threaded() {
            self.lock().release_alone();
            return 0;
        }
        // Whatever needs a call ends in one, so that the usual path needs no stack frame.
        self.lock().release_then(|| 0, || core::hint::black_box(0))
    }

    /// Locks a mutex of any of our types. `take` gets the word; `relock` is what the owner of an
    /// error-checking mutex is told.
    #[inline(always)]
    fn acquire(&self, relock: c_int, take: impl FnOnce() -> Result<Entry, c_int> + Copy) -> c_int {
        let mutex_type = self.mutex_type();
        let entry = match mutex_type {
            ERROR_CHECKING if self.is_mine() => return relock,
            RECURSIVE if self.is_mine() => {
                let Some(count) = self.count.load(Relaxed).checked_add(1) else { return EAGAIN };
                self.count.store(count, Relaxed);
                stats::count_as(Hold::Nested, Family::Mutex, self.lock().address(), Entry::Free);
                return 0;
            }
            _ => match take() {
                // Writing the owner would make every transaction conflict.
                Ok(Entry::Elided) => Entry::Elided,
                Ok(entry) => {
                    if mutex_type == RECURSIVE {
                        self.count.store(1, Relaxed);
                    }
                    self.become_owner();
                    entry
                }
                Err(error) => return error,
            },
        };
        stats::count(Family::Mutex, self.lock().address(), entry);
        0
    }

    #[inline(always)]
    fn lock_quickly(&self) -> bool {
        let is_taken = self.is_plain() && self.try_enter();
        if is_taken {
            self.become_owner();
        }
        is_taken
    }

    #[inline(always)]
    pub fn lock_now(&self) -> c_int {
        if self.lock_quickly() { 0 } else { self.lock_slowly() }
    }

    #[inline(never)]
    fn lock_slowly(&self) -> c_int {
        let has_tried = self.is_plain();
        if self.is_glibcs() {
            return glibc::pthread_mutex_lock(self);
        }
        self.acquire(EDEADLK, || {
            let eliding = Family::Mutex.is_eliding();
            let may_elide = eliding && self.has_no_owner_rules() && !glibc::is_single_threaded();
            if !may_elide && !has_tried && self.try_enter() {
                Ok(Entry::Free)
            } else if eliding && !may_elide {
                stats::wait_begins(Family::Mutex);
                (route::engine().contend)(self.lock());
                Ok(Entry::Waited)
            } else {
                Ok(Family::Mutex.enter(self.lock()))
            }
        })
    }

    pub fn try_lock(&self) -> c_int {
        if self.is_glibcs() {
            return glibc::pthread_mutex_trylock(self);
        }
        Family::Mutex.stop_eliding();
        self.acquire(EBUSY, || if at_word::try_politely(self.lock()) { Ok(Entry::Free) } else { Err(EBUSY) })
    }

    pub fn timed_lock(&self, time: Option<&timespec>) -> c_int {
        if self.is_glibcs() {
            glibc::pthread_mutex_timedlock(self, time)
        } else {
            self.lock_until(CLOCK_REALTIME, time)
        }
    }

    /// A timed waiter stays out of the engine's queue. Like glibc, it checks the time only if it has to wait.
    fn lock_until(&self, clock: clockid_t, time: Option<&timespec>) -> c_int {
        Family::Mutex.stop_eliding();
        self.acquire(EDEADLK, || {
            if at_word::try_politely(self.lock()) {
                return Ok(Entry::Free);
            }
            if time.is_some_and(|time| time.tv_sec < 0) {
                return Err(ETIMEDOUT);
            }
            stats::wait_begins(Family::Mutex);
            let acquired = at_word::acquire(self.lock(), Role::Unqueued, deadline::timeout(clock, time)?);
            if acquired { Ok(Entry::Waited) } else { Err(ETIMEDOUT) }
        })
    }

    #[inline(always)]
    pub fn unlock(&self) -> c_int {
        if self.kind.load(Relaxed) & !NO_ELISION | Family::Mutex.detour() != 0 {
            return self.unlock_unless_watched();
        }
        self.disown();
        self.release()
    }

    /// The fast path of the engines that delegate.
    #[inline(never)]
    fn unlock_unless_watched(&self) -> c_int {
        if !self.is_plain() || delegation::is_watching(self.lock().address()) {
            return self.unlock_slowly();
        }
        self.disown();
        self.release()
    }

    #[inline(never)]
    fn unlock_slowly(&self) -> c_int {
        if self.is_glibcs() {
            return glibc::pthread_mutex_unlock(self);
        }
        match self.mutex_type() {
            RECURSIVE | ERROR_CHECKING if !self.is_mine() => return EPERM,
            RECURSIVE => {
                let count = self.count.load(Relaxed).wrapping_sub(1);
                self.count.store(count, Relaxed);
                if count != 0 {
                    return 0;
                }
            }
            _ if Family::Mutex.is_eliding() && self.lock().commit_if_elided() => return 0,
            _ => {}
        }
        stats::release(Family::Mutex, self.lock().address());
        self.disown();
        if Family::Mutex.is_delegating() && delegation::finish(self.lock().address()) {
            0
        } else {
            self.release()
        }
    }

    /// Unlocks for a condition wait, during which the mutex still counts as in use.
    pub fn unlock_to_wait(&self) -> c_int {
        Family::Mutex.stop_eliding();
        if !self.is_special() && (self.is_mine() || self.has_no_owner_rules()) {
            self.add_users(1);
        }
        self.unlock()
    }

    /// Undoes [`Mutex::unlock_to_wait`].
    pub fn lock_after_wait(&self) -> c_int {
        let result = self.lock_now();
        if !self.is_special() {
            self.add_users(-1);
        }
        result
    }

    /// Gets ready for glibc's condition wait, which unlocks without telling us.
    pub fn lend_to_glibc(&self) {
        if !self.is_glibcs() {
            Family::Mutex.stop_eliding();
            delegation::go_home();
            stats::release(Family::Mutex, self.lock().address());
            self.lock().settle();
        }
    }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_mutex_lock(mutex: &Mutex) -> c_int {
    if mutex.lock_quickly() { 0 } else { lock_traced(mutex) }
}

/// Out of line, so that statistics leave no mark on the fast path.
#[inline(never)]
extern "C-unwind" fn lock_traced(mutex: &Mutex) -> c_int {
    traced!(Family::Mutex, |mutex: &Mutex| mutex.lock_slowly())
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_mutex_trylock(mutex: &Mutex) -> c_int {
    traced!(Family::Mutex, |mutex: &Mutex| mutex.try_lock())
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_mutex_timedlock(mutex: &Mutex, time: Option<&timespec>) -> c_int {
    traced!(Family::Mutex, |mutex: &Mutex, time: Option<&timespec>| mutex.timed_lock(time))
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_mutex_clocklock(
    mutex: &Mutex,
    clock: clockid_t,
    time: Option<&timespec>,
) -> c_int {
    if mutex.is_glibcs() {
        glibc::pthread_mutex_clocklock(mutex, clock, time)
    } else if deadline::is_supported(clock) {
        traced!(Family::Mutex, |mutex: &Mutex, clock: clockid_t, time: Option<&timespec>| mutex
            .lock_until(clock, time))
    } else {
        EINVAL
    }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_mutex_unlock(mutex: &Mutex) -> c_int {
    mutex.unlock()
}
