//! `pthread_rwlock_*`.

use core::ffi::c_int;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicI32, AtomicU32};

use libc::{CLOCK_REALTIME, EAGAIN, EBUSY, EDEADLK, ETIMEDOUT, clockid_t, timespec};
use numalock_core::platform::{Linux, Timeout};
use numalock_core::rwlock::{Prefer, Refusal, Rules, RwWord};
use numalock_core::wait::at_word;

use crate::calls::deadline;
use crate::glibc;
use crate::startup::route::{self, Family};
use crate::stats::{self, Hold, traced};
use numalock_core::engines::Entry;

/// `PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP`. glibc treats the other two kinds as preferring readers.
pub const PREFER_WRITERS: u32 = 2;

/// glibc's `struct __pthread_rwlock_arch_t`, with our words in place of its first six.
#[repr(C)]
pub struct Rwlock {
    word: RwWord<Linux>,
    writer: AtomicI32,
    shared: AtomicU32,
    _padding: [AtomicU32; 4],
    flags: AtomicU32,
}

const _: () = assert!(size_of::<Rwlock>() == size_of::<libc::pthread_rwlock_t>());

impl Rwlock {
    /// Whether this reads as an rwlock with those attributes.
    pub fn reads_as(&self, kind: c_int, is_shared: bool) -> bool {
        self.flags.load(Relaxed) == kind as u32 && (self.shared.load(Relaxed) != 0) == is_shared
    }

    #[inline(always)]
    fn is_glibcs(&self) -> bool {
        self.shared.load(Relaxed) != 0 || Family::Rwlock.is_kept()
    }

    #[inline(always)]
    fn rules(&self) -> Rules {
        let prefer =
            if self.flags.load(Relaxed) == PREFER_WRITERS { Prefer::Writers } else { Prefer::Readers };
        Rules { prefer, readers: route::readers() }
    }

    #[inline(always)]
    fn is_mine(&self) -> bool {
        self.writer.load(Relaxed) == glibc::thread_id()
    }

    #[inline(always)]
    fn count(&self, hold: Hold, entry: Entry) -> c_int {
        stats::count_as(hold, Family::Rwlock, self.word.write_side().address(), entry);
        0
    }

    #[inline(always)]
    fn finish_read(&self, outcome: Result<(), Refusal>, entry: Entry, busy: c_int) -> c_int {
        match outcome {
            Ok(()) => self.count(Hold::Shared, entry),
            Err(Refusal::Busy) => busy,
            Err(Refusal::TooManyReaders) => EAGAIN,
        }
    }

    #[inline(always)]
    fn read(&self, timeout: Timeout) -> c_int {
        if self.is_mine() {
            return EDEADLK;
        }
        let entry = if self.word.is_write_locked() {
            stats::wait_begins(Family::Rwlock);
            Entry::Waited
        } else {
            Entry::Free
        };
        self.finish_read(self.word.read(self.rules(), timeout), entry, ETIMEDOUT)
    }

    #[inline(always)]
    fn become_writer(&self, entry: Entry) -> c_int {
        self.writer.store(glibc::thread_id(), Relaxed);
        self.count(Hold::Exclusive, entry)
    }

    #[inline(always)]
    fn write(&self, timeout: Timeout) -> c_int {
        if self.word.write_side().try_enter() {
            self.become_writer(Entry::Free)
        } else {
            self.write_slowly(timeout)
        }
    }

    #[inline(never)]
    fn write_slowly(&self, timeout: Timeout) -> c_int {
        if self.is_mine() {
            return EDEADLK;
        }
        stats::wait_begins(Family::Rwlock);
        let acquired = self.word.write_slowly(self.rules(), timeout, route::engine().contend);
        if acquired { self.become_writer(Entry::Waited) } else { ETIMEDOUT }
    }

    /// Unlike a mutex, an rwlock rejects a bad time even when it is free.
    fn until(&self, clock: clockid_t, time: Option<&timespec>, take: fn(&Self, Timeout) -> c_int) -> c_int {
        deadline::timeout(clock, time).map_or_else(|error| error, |timeout| take(self, timeout))
    }
}

/// Exports functions that lock, and go to glibc's namesake when the lock is glibc's.
macro_rules! export {
    ($($name:ident($rwlock:ident $(, $argument:ident: $type:ty)*) $body:block)*) => {$(
        #[unsafe(no_mangle)]
        extern "C-unwind" fn $name($rwlock: &Rwlock $(, $argument: $type)*) -> c_int {
            if $rwlock.is_glibcs() {
                return glibc::$name($rwlock $(, $argument)*);
            }
            traced!(Family::Rwlock, |$rwlock: &Rwlock $(, $argument: $type)*| $body)
        }
    )*};
}

export! {
    pthread_rwlock_rdlock(rwlock) { rwlock.read(Timeout::Never) }
    pthread_rwlock_wrlock(rwlock) { rwlock.write(Timeout::Never) }
    pthread_rwlock_timedrdlock(rwlock, time: Option<&timespec>) { rwlock.until(CLOCK_REALTIME, time, Rwlock::read) }
    pthread_rwlock_timedwrlock(rwlock, time: Option<&timespec>) { rwlock.until(CLOCK_REALTIME, time, Rwlock::write) }
    pthread_rwlock_clockrdlock(rwlock, clock: clockid_t, time: Option<&timespec>) {
        rwlock.until(clock, time, Rwlock::read)
    }
    pthread_rwlock_clockwrlock(rwlock, clock: clockid_t, time: Option<&timespec>) {
        rwlock.until(clock, time, Rwlock::write)
    }
    pthread_rwlock_tryrdlock(rwlock) {
        rwlock.finish_read(rwlock.word.try_read(rwlock.rules()), Entry::Free, EBUSY)
    }
    pthread_rwlock_trywrlock(rwlock) {
        if at_word::try_politely(rwlock.word.write_side()) { rwlock.become_writer(Entry::Free) } else { EBUSY }
    }
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_rwlock_unlock(rwlock: &Rwlock) -> c_int {
    if rwlock.is_glibcs() {
        return glibc::pthread_rwlock_unlock(rwlock);
    }
    stats::release(Family::Rwlock, rwlock.word.write_side().address());
    if rwlock.word.is_write_locked() {
        rwlock.writer.store(0, Relaxed);
        rwlock.word.write_side().release();
    } else {
        rwlock.word.read_unlock(route::readers());
    }
    0
}

/// Exports glibc's older, second names. Its code would misread an rwlock that ours has taken.
macro_rules! alias {
    ($($alias:ident => $name:ident,)*) => {$(
        #[unsafe(no_mangle)]
        extern "C-unwind" fn $alias(rwlock: &Rwlock) -> c_int {
            if rwlock.is_glibcs() { glibc::$alias(rwlock) } else { $name(rwlock) }
        }
    )*};
}

alias! {
    __pthread_rwlock_rdlock => pthread_rwlock_rdlock,
    __pthread_rwlock_tryrdlock => pthread_rwlock_tryrdlock,
    __pthread_rwlock_wrlock => pthread_rwlock_wrlock,
    __pthread_rwlock_trywrlock => pthread_rwlock_trywrlock,
    __pthread_rwlock_unlock => pthread_rwlock_unlock,
}
