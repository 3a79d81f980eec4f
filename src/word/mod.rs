//! The lock word, which alone decides who owns a lock.
//!
//! | Kind | Free | Held | Held, and somebody may be asleep on it |
//! | --- | --- | --- | --- |
//! | mutex (glibc's encoding) | 0 | 1 | 2 |
//! | spinlock (glibc's encoding) | 1 on x86, else 0 | anything else | no such state: sleepers poll |
//! | rwlock, as a writer sees it | 0 | `WRITER`, or readers | the same with `SLEEPERS` |
//!
//! Engines decide only which waiter tries next. That is why `trylock`, timeouts, unlocking from another
//! thread and glibc's own functions work with all of them.

pub(crate) mod gate;

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub use gate::Gate;
use gate::{RESERVED, THROTTLED, URGENT};

use crate::platform::{Atomic, EVERYONE, Nanos, Platform, Timeout};
use crate::wait::poll;

pub(crate) const FREE: u32 = 0;
pub(crate) const HELD: u32 = 1;
pub(crate) const CONTENDED: u32 = 2;

/// The value of a spinlock that nobody holds.
pub const SPIN_FREE: u32 = cfg!(any(target_arch = "x86_64", target_arch = "x86")) as u32;
const SPIN_HELD: u32 = 1 - SPIN_FREE;

pub(crate) const WRITER: u32 = 1;
pub(crate) const SLEEPERS: u32 = 2;

/// How a word is encoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A mutex.
    Mutex,
    /// A spinlock.
    Spin,
    /// The write side of an rwlock.
    Writer,
}

/// How a sleep on the word ended.
#[derive(PartialEq)]
pub(crate) enum Slept {
    Acquired,
    Woken,
    TimedOut,
}

/// A lock word with its gate.
pub struct Lock<'a, P: Platform> {
    pub(crate) word: &'a P::U32,
    pub(crate) gate: &'a Gate<P>,
    pub(crate) kind: Kind,
}

impl<P: Platform> Clone for Lock<'_, P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P: Platform> Copy for Lock<'_, P> {}

impl<'a, P: Platform> Lock<'a, P> {
    /// Several words may share a gate, at some cost in speed and order.
    #[inline(always)]
    pub fn new(word: &'a P::U32, gate: &'a Gate<P>, kind: Kind) -> Self {
        Self { word, gate, kind }
    }

    /// What tells this lock from others.
    #[inline(always)]
    pub fn address(self) -> u64 {
        P::identity(self.word)
    }

    #[inline(always)]
    pub(crate) fn reads_as_free(self, value: u32) -> bool {
        match self.kind {
            Kind::Mutex => value == FREE,
            Kind::Spin => value == SPIN_FREE,
            Kind::Writer => value & !SLEEPERS == 0,
        }
    }

    /// Whether nobody held it a moment ago.
    #[inline(always)]
    pub fn is_free(self) -> bool {
        self.reads_as_free(self.word.load(Relaxed))
    }

    /// Takes the word if it is free, whoever is waiting.
    #[inline(always)]
    pub fn try_acquire(self) -> bool {
        let take = |from, to| self.word.compare_exchange(from, to, Acquire, Relaxed);
        match self.kind {
            Kind::Mutex => take(FREE, HELD).is_ok(),
            Kind::Spin => take(SPIN_FREE, SPIN_HELD).is_ok(),
            Kind::Writer => match take(FREE, WRITER) {
                Err(SLEEPERS) => take(SLEEPERS, SLEEPERS | WRITER).or_else(|_| take(FREE, WRITER)).is_ok(),
                result => result.is_ok(),
            },
        }
    }

    /// The fast path: takes the word if it is free and no waiter has asked newcomers to stay back.
    #[inline(always)]
    pub fn try_enter(self) -> bool {
        let flags = self.gate.flags();
        let entered = flags & (RESERVED | URGENT | THROTTLED) == 0 && self.try_acquire();
        if entered {
            self.gate.count_use(flags);
        }
        entered
    }

    /// Takes a free mutex without an atomic operation. Only for a process with a single thread.
    #[inline(always)]
    pub fn try_enter_alone(self) -> bool {
        let free = self.word.load(Acquire) == FREE;
        if free {
            self.word.store(HELD, Relaxed);
        }
        free
    }

    /// Releases a mutex without an atomic operation. Only for a process with a single thread.
    #[inline(always)]
    pub fn release_alone(self) {
        self.word.store(FREE, Release);
    }

    /// For the holder: ends the critical section if it is a transaction, in which case the word is free.
    #[inline]
    pub fn commit_if_elided(self) -> bool {
        let elided = P::is_in_transaction() && self.is_free();
        if elided {
            P::commit_transaction();
        }
        elided
    }

    /// Releases the word. Nothing of the lock is touched afterwards: it may be gone by then.
    #[inline(always)]
    pub fn release(self) {
        self.release_then(|| (), || ());
    }

    /// [`Lock::release`], which ends in `quietly` if it had nobody to wake and in `after_waking` otherwise.
    #[inline(always)]
    pub fn release_then<T>(
        self,
        quietly: impl FnOnce() -> T + Copy,
        after_waking: impl FnOnce() -> T + Copy,
    ) -> T {
        if self.gate.is_in_debt() {
            Self::release_in_debt(self.word, self.gate, self.kind, after_waking)
        } else if self.release_word() {
            Self::wake_sleepers(self.word, self.kind, after_waking)
        } else {
            quietly()
        }
    }

    /// For a holder that is about to let glibc release the word: makes the wake-up that [`Lock::release`] would.
    pub fn settle(self) {
        if self.gate.is_in_debt() {
            Gate::<P>::pay(self.gate.take_debt());
        }
    }

    #[cold]
    #[inline(never)]
    fn release_in_debt<T>(word: &P::U32, gate: &Gate<P>, kind: Kind, then: impl FnOnce() -> T + Copy) -> T {
        let debt = gate.take_debt();
        if Lock::new(word, gate, kind).release_word() {
            Self::wake_sleepers(word, kind, || ());
        }
        Gate::<P>::pay(debt);
        then()
    }

    #[cold]
    #[inline(never)]
    fn wake_sleepers<T>(word: *const P::U32, kind: Kind, then: impl FnOnce() -> T + Copy) -> T {
        P::wake(word, if kind == Kind::Writer { EVERYONE } else { 1 });
        then()
    }

    /// Returns whether anyone may be asleep on the word.
    #[inline(always)]
    fn release_word(self) -> bool {
        match self.kind {
            Kind::Mutex => self.word.swap(FREE, Release) > HELD,
            Kind::Spin => {
                self.word.store(SPIN_FREE, Release);
                false
            }
            // Readers that counted themselves in while they waited now hold the lock.
            Kind::Writer => self.word.fetch_and(!(WRITER | SLEEPERS), Release) & SLEEPERS != 0,
        }
    }

    /// [`Lock::try_acquire`] for a thread that has slept. It may have used up the wake-up that other
    /// sleepers depend on, so it leaves the word marked.
    pub(crate) fn try_acquire_after_sleep(self) -> bool {
        match self.kind {
            Kind::Mutex => self.word.compare_exchange(FREE, CONTENDED, Acquire, Relaxed).is_ok(),
            Kind::Spin | Kind::Writer => self.try_acquire(),
        }
    }

    /// Sleeps until the word is released. A spinlock's unlock wakes nobody, so its waiters sleep for `nap`.
    pub(crate) fn sleep(self, timeout: Timeout, nap: Nanos) -> Slept {
        let value = match self.kind {
            Kind::Mutex => match self.word.swap(CONTENDED, Acquire) {
                FREE => return Slept::Acquired,
                _ => CONTENDED,
            },
            Kind::Spin | Kind::Writer if self.is_free() && self.try_acquire() => return Slept::Acquired,
            Kind::Spin => self.word.load(Relaxed),
            Kind::Writer => self.word.fetch_or(SLEEPERS, Relaxed) | SLEEPERS,
        };
        if self.reads_as_free(value) {
            Slept::Woken
        } else if self.kind == Kind::Spin {
            poll::<P, _>(nap, |length| P::park(self.word, value, Timeout::After(length)));
            Slept::Woken
        } else if P::park(self.word, value, timeout) {
            Slept::Woken
        } else {
            Slept::TimedOut
        }
    }
}

/// Takes a mutex word that has no gate, spinning until `spin_until` before it sleeps.
pub(crate) fn acquire_mutex<P: Platform>(word: &P::U32, spin_until: impl Fn() -> Nanos) {
    let take = || word.compare_exchange(FREE, HELD, Acquire, Relaxed);
    let Err(seen) = take() else { return };
    if P::spin_while(word, seen, spin_until()) && take().is_ok() {
        return;
    }
    while word.swap(CONTENDED, Acquire) != FREE {
        P::park(word, CONTENDED, Timeout::Never);
    }
}

#[inline(always)]
pub(crate) fn release_mutex<P: Platform>(word: &P::U32) {
    if word.swap(FREE, Release) > HELD {
        P::wake(word, 1);
    }
}
