//! Safe locks for Rust programs, on any engine, through [`lock_api`].
//!
//! ```
//! use numalock_core::engines::{Cst, Ron};
//! use numalock_core::{Mutex, RwLock};
//!
//! static HITS: Mutex<u64> = Mutex::new(0);
//! let names = Mutex::<_, Ron>::new(vec!["a"]);
//! let limit = RwLock::<_, Cst>::new(10);
//!
//! *HITS.lock() += names.lock().len() as u64 + *limit.read();
//! assert_eq!(*HITS.lock(), 11);
//! ```
//!
//! The first lock to be contended looks at the machine, unless the program has called [`Linux::configure`].

use core::marker::PhantomData;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU32};
use std::time::{Duration, Instant};

use crate::engines::{Auto, Engine};
use crate::machine::{CpuBudget, Topology};
use crate::platform::{Linux, Nanos, Platform, Settings, Timeout};
use crate::primitives::rwlock::{Prefer, Refusal, Rules, RwWord, Spread, SpreadLock};
use crate::wait::at_word::{self, Role};
use crate::word::{Gate, Kind, Lock};

/// A mutex on engine `E`.
pub type Mutex<T, E = Auto> = lock_api::Mutex<RawMutex<E>, T>;
/// A reader-writer lock whose writers wait through engine `E`. Readers go first, so read locks nest.
pub type RwLock<T, E = Auto> = lock_api::RwLock<RawRwLock<E>, T>;

/// Discovers the machine, once. Nobody waits for that, since it allocates and the allocator may use these locks.
pub(crate) fn configure() {
    static STARTED: AtomicBool = AtomicBool::new(false);
    if !Linux::is_configured() && !STARTED.swap(true, Relaxed) {
        Linux::configure(Settings::within(Topology::discover(), &CpuBudget::discover()));
    }
}

fn after(duration: Duration) -> Timeout {
    Timeout::Monotonic(Linux::now().saturating_add(duration.as_nanos().try_into().unwrap_or(Nanos::MAX)))
}

fn until(deadline: Instant) -> Duration {
    deadline.saturating_duration_since(Instant::now())
}

/// The lock in a [`Mutex`].
pub struct RawMutex<E> {
    word: AtomicU32,
    gate: Gate<Linux>,
    engine: PhantomData<fn() -> E>,
}

impl<E> RawMutex<E> {
    #[inline]
    pub(crate) fn as_lock(&self) -> Lock<'_, Linux> {
        Lock::new(&self.word, &self.gate, Kind::Mutex)
    }
}

// SAFETY: the word, or a transaction that has read it, excludes other holders.
unsafe impl<E: Engine> lock_api::RawMutex for RawMutex<E> {
    // SAFETY: a word and a gate start as zeroes.
    const INIT: Self = unsafe { core::mem::zeroed() };
    // A transaction belongs to its thread.
    type GuardMarker = lock_api::GuardNoSend;

    #[inline]
    fn lock(&self) {
        if E::ELIDES && Linux::has_transactions() {
            configure();
            E::enter(self.as_lock());
        } else if !self.as_lock().try_enter() {
            configure();
            E::contend(self.as_lock());
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        if E::ELIDES {
            // Inside its own elided section the lock would look free.
            Linux::abort_transaction();
        }
        at_word::try_politely(self.as_lock())
    }

    #[inline]
    unsafe fn unlock(&self) {
        if !(E::ELIDES && self.as_lock().commit_if_elided()) {
            self.as_lock().release();
        }
    }
}

// SAFETY: as above.
unsafe impl<E: Engine> lock_api::RawMutexTimed for RawMutex<E> {
    type Duration = Duration;
    type Instant = Instant;

    fn try_lock_for(&self, timeout: Duration) -> bool {
        lock_api::RawMutex::try_lock(self) || {
            configure();
            at_word::acquire(self.as_lock(), Role::Unqueued, after(timeout))
        }
    }

    fn try_lock_until(&self, deadline: Instant) -> bool {
        self.try_lock_for(until(deadline))
    }
}

/// The lock in an [`RwLock`].
pub struct RawRwLock<E>(RwWord<Linux>, Spread<Linux>, PhantomData<fn() -> E>);

impl<E: Engine> RawRwLock<E> {
    const RULES: Rules = Rules { prefer: Prefer::Readers, readers: E::READERS };

    #[inline]
    fn spread(&self) -> Option<SpreadLock<'_, Linux>> {
        E::SPREADS_READERS.then_some(SpreadLock {
            word: &self.0,
            spread: &self.1,
            prefer: Self::RULES.prefer,
            salt: 0,
        })
    }

    #[inline]
    fn read(&self, timeout: Timeout) -> Result<(), Refusal> {
        configure();
        self.spread().map_or_else(|| self.0.read(Self::RULES, timeout), |lock| lock.read(timeout))
    }

    #[inline]
    fn write(&self, timeout: Timeout) -> bool {
        if self.spread().map_or_else(|| self.0.write_side().try_enter(), |lock| lock.try_enter()) {
            return true;
        }
        configure();
        match self.spread() {
            Some(lock) => lock.write_slowly(timeout, E::contend),
            None => self.0.write_slowly(Self::RULES, timeout, E::contend),
        }
    }
}

// SAFETY: the word admits one writer or any number of readers.
unsafe impl<E: Engine> lock_api::RawRwLock for RawRwLock<E> {
    // SAFETY: an `RwWord` and a `Spread` start as zeroes.
    const INIT: Self = unsafe { core::mem::zeroed() };
    type GuardMarker = lock_api::GuardSend;

    #[inline]
    fn lock_shared(&self) {
        assert!(self.read(Timeout::Never).is_ok(), "too many readers hold this lock");
    }

    #[inline]
    fn try_lock_shared(&self) -> bool {
        self.spread().map_or_else(|| self.0.try_read(Self::RULES), |lock| lock.try_read()).is_ok()
    }

    #[inline]
    unsafe fn unlock_shared(&self) {
        self.spread().map_or_else(|| self.0.read_unlock(E::READERS), |lock| lock.read_unlock());
    }

    #[inline]
    fn lock_exclusive(&self) {
        self.write(Timeout::Never);
    }

    #[inline]
    fn try_lock_exclusive(&self) -> bool {
        self.spread().map_or_else(|| at_word::try_politely(self.0.write_side()), |lock| lock.try_write())
    }

    #[inline]
    unsafe fn unlock_exclusive(&self) {
        self.0.write_side().release();
    }
}

// SAFETY: as above.
unsafe impl<E: Engine> lock_api::RawRwLockTimed for RawRwLock<E> {
    type Duration = Duration;
    type Instant = Instant;

    fn try_lock_shared_for(&self, timeout: Duration) -> bool {
        self.read(after(timeout)).is_ok()
    }

    fn try_lock_shared_until(&self, deadline: Instant) -> bool {
        self.try_lock_shared_for(until(deadline))
    }

    fn try_lock_exclusive_for(&self, timeout: Duration) -> bool {
        self.write(after(timeout))
    }

    fn try_lock_exclusive_until(&self, deadline: Instant) -> bool {
        self.try_lock_exclusive_for(until(deadline))
    }
}
