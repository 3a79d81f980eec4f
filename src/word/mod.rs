//! The lock word, which alone decides who owns a lock.
//!
//! | Kind | Free | Held | Held, and somebody may be asleep on it |
//! | --- | --- | --- | --- |
//! | mutex (glibc's encoding) | 0 | 1 | 2 |
//! | spinlock (glibc's encoding) | 1 on x86, else 0 | anything else | the same, and the gate says so |
//! | rwlock, as a writer sees it | 0 | `WRITER`, or readers | the same with `SLEEPERS` |
//!
//! | Bits of an rwlock | Meaning | If it is wrong |
//! | --- | --- | --- |
//! | 0, `WRITER` | A writer holds it | It never is |
//! | 1, `SLEEPERS` | Somebody may be asleep on it | Set in vain, it costs a system call. A woken writer sets it again for the others |
//! | 2, `WANTED` | A writer waits for the readers to leave | Missing, readers pass that writer once. Set in vain, it delays them once |
//! | 3, `OFFERED` | The readers are waiting for a writer to take it | The same |
//! | from 4, `READER` | Readers that hold it, or will once `WRITER` and `OFFERED` are clear | It never is |
//!
//! Engines decide only which waiter tries next. That is why `trylock`, timeouts, unlocking from another
//! thread and glibc's own functions work with all of them.

pub(crate) mod gate;
mod traces;

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub use gate::Gate;
use gate::{FRONT, RESERVED, SPIN_SLEEPERS, THROTTLED, URGENT};
pub(crate) use traces::{Gatherer, Traces};

use crate::platform::{Atomic, Class, EVERYONE, Platform, unlikely};

pub(crate) const FREE: u32 = 0;
pub(crate) const HELD: u32 = 1;
pub(crate) const CONTENDED: u32 = 2;

/// The value of a spinlock that nobody holds.
pub const SPIN_FREE: u32 = cfg!(any(target_arch = "x86_64", target_arch = "x86")) as u32;
const SPIN_HELD: u32 = 1 - SPIN_FREE;

pub(crate) const WRITER: u32 = 1;
pub(crate) const SLEEPERS: u32 = 2;
pub(crate) const WANTED: u32 = 4;
pub(crate) const OFFERED: u32 = 8;
pub(crate) const READER: u32 = 16;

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
            Kind::Writer => value & WRITER == 0 && (value < READER || value & OFFERED != 0),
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
            Kind::Writer => take(FREE, WRITER).map_or_else(|seen| self.try_write(seen, 0), |_| true),
        }
    }

    /// Takes an rwlock that was last `seen` so, and sets `mark`.
    #[inline]
    fn try_write(self, mut seen: u32, mark: u32) -> bool {
        while self.reads_as_free(seen) {
            let taken = seen & !(WANTED | OFFERED) | WRITER | mark;
            match self.word.compare_exchange(seen, taken, Acquire, Relaxed) {
                Ok(_) => return true,
                Err(now) => seen = now,
            }
        }
        false
    }

    /// The fast path: takes the word if it is free and no waiter has asked newcomers to stay back.
    #[inline(always)]
    pub fn try_enter(self) -> bool {
        let flags = self.gate.flags();
        if unlikely(flags & (RESERVED | URGENT | THROTTLED) != 0 || !self.try_acquire()) {
            return false;
        }
        self.gate.count_use(flags);
        true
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
        let flags = self.gate.flags();
        let spin_sleepers = if self.kind == Kind::Spin { flags & SPIN_SLEEPERS } else { 0 };
        if unlikely(self.gate.is_in_debt() | (spin_sleepers != 0)) {
            return Self::release_in_debt(self.word, self.gate, self.kind, after_waking);
        }
        match self.release_word() {
            None => quietly(),
            Some(has_readers) => Self::wake_sleepers(self.word, flags, has_readers, after_waking),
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
        let (flags, debt) = (gate.flags(), if gate.is_in_debt() { gate.take_debt() } else { 0 });
        let has_spin_sleepers = kind == Kind::Spin && flags & SPIN_SLEEPERS != 0;
        if has_spin_sleepers {
            gate.clear(SPIN_SLEEPERS);
        }
        if let Some(has_readers) =
            Lock::new(word, gate, kind).release_word().or(has_spin_sleepers.then_some(false))
        {
            Self::wake_sleepers(word, flags, has_readers, || ());
        }
        Gate::<P>::pay(debt);
        then()
    }

    #[cold]
    #[inline(never)]
    fn wake_sleepers<T>(
        word: *const P::U32,
        flags: u32,
        has_readers: bool,
        then: impl FnOnce() -> T + Copy,
    ) -> T {
        if has_readers {
            P::wake_class(word, EVERYONE, Class::Reader);
        }
        wake_one::<P>(word, flags);
        then()
    }

    /// If the word says that somebody may be asleep on it, returns whether readers may be among them.
    #[inline(always)]
    fn release_word(self) -> Option<bool> {
        match self.kind {
            Kind::Mutex => (self.word.swap(FREE, Release) > HELD).then_some(false),
            Kind::Spin => {
                self.word.store(SPIN_FREE, Release);
                None
            }
            Kind::Writer => {
                // Readers that counted themselves in while they waited now hold the lock.
                let state = self.word.fetch_and(!(WRITER | SLEEPERS), Release);
                (state & SLEEPERS != 0).then_some(state >= READER)
            }
        }
    }

    /// [`Lock::try_acquire`] for a thread that has been woken. It has used up the wake-up that other sleepers depend
    /// on, so it leaves the word marked.
    pub(crate) fn try_acquire_marked(self) -> bool {
        match self.kind {
            Kind::Mutex => self.word.compare_exchange(FREE, CONTENDED, Acquire, Relaxed).is_ok(),
            Kind::Writer => self.try_write(self.word.load(Relaxed), SLEEPERS),
            Kind::Spin => self.try_acquire().then(|| self.gate.set(SPIN_SLEEPERS)).is_some(),
        }
    }

    /// For a thread that has been woken from the word, and may go on to wait elsewhere: takes the word if it is free, and
    /// in either case has the next unlock wake another. It wakes one at once too, since a whole crowd has been moved here,
    /// and wake-ups one after the other would leave the CPUs idle.
    pub fn take_or_mark(self) -> bool {
        self.gate.count_waking();
        self.wake_next();
        loop {
            if self.try_acquire_marked() {
                return true;
            } else if self.mark().is_some() {
                return false;
            }
        }
    }

    /// Asks the next unlock for a wake-up. Returns the value to sleep on, unless the word has been released.
    pub(crate) fn mark(self) -> Option<u32> {
        let value = match self.kind {
            Kind::Mutex => match self.word.compare_exchange(HELD, CONTENDED, Relaxed, Relaxed) {
                Ok(_) => CONTENDED,
                Err(value) => value,
            },
            Kind::Spin => {
                self.gate.set(SPIN_SLEEPERS);
                self.word.load(Relaxed)
            }
            Kind::Writer => self.ask_readers(self.word.fetch_or(SLEEPERS, Relaxed) | SLEEPERS),
        };
        let is_marked =
            self.kind != Kind::Writer || (value & SLEEPERS != 0 && (value < READER || value & WANTED != 0));
        (is_marked && !self.reads_as_free(value)).then_some(value)
    }

    /// Wakes the sleeper that an unlock would.
    pub(crate) fn wake_next(self) {
        wake_one::<P>(self.word, self.gate.flags());
    }

    /// For a waiter that has read `value`: asks any readers in it to hand over. Returns the value after that.
    pub(crate) fn ask_readers(self, value: u32) -> u32 {
        let asks = self.kind == Kind::Writer && value >= READER && value & (WANTED | OFFERED) == 0;
        let value = if asks { self.word.fetch_or(WANTED, Relaxed) | WANTED } else { value };
        let address = core::ptr::from_ref(self.word).addr();
        let gatherer =
            (self.kind == Kind::Writer && value >= READER).then(|| P::local().traces.gatherer.get());
        let Some(Gatherer { gather, arguments: (first, second), .. }) =
            gatherer.flatten().filter(|it| it.word == address)
        else {
            return value;
        };
        // SAFETY: a writer of this lock has left it there, for the time of its wait.
        unsafe { gather(address, first, second) };
        self.word.load(Relaxed)
    }

    /// Undoes [`Lock::ask_readers`], for a waiter that leaves. Another that had asked too is woken to ask again.
    pub(crate) fn withdraw_from_readers(self) {
        if self.kind == Kind::Writer && withdraw_offer::<P>(self.word) & WANTED != 0 {
            self.wake_next();
        }
    }
}

/// Wakes one thread that wants `word` for itself. `flags` are its gate's, from before the release.
#[cold]
#[inline(never)]
pub(crate) fn wake_one<P: Platform>(word: *const P::U32, flags: u32) {
    let is_from_front = flags & FRONT != 0 && P::wake_class(word, 1, Class::Front);
    if is_from_front || P::wake_class(word, 1, Class::Exclusive) {
        P::local().traces.woken.note(word.addr(), flags, P::now());
    }
}

/// Lets an rwlock's readers go ahead of a writer that is not coming. Returns the state before.
pub(crate) fn withdraw_offer<P: Platform>(word: &P::U32) -> u32 {
    let state = word.fetch_and(!(WANTED | OFFERED), Relaxed);
    if state & OFFERED != 0 {
        P::wake_class(word, EVERYONE, Class::Reader);
    }
    state
}
