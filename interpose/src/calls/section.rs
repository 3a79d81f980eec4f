//! Entering and leaving the critical section of a mutex or a spinlock, off the fast path.
//!
//! This is where a run's elision, delegation and counting come in, so that the families' files need only hold
//! glibc's rules.

use core::ffi::c_int;

use libc::{EBUSY, ETIMEDOUT};
use numalock_core::engines::Entry;
use numalock_core::platform::{Linux, Platform, Timeout};
use numalock_core::wait::at_word::{self, Role};
use numalock_core::word::Lock;

use crate::delegation;
use crate::startup::{Family, route};
use crate::stats::{self, Hold};

/// The critical section of one lock, in a family that is ours.
#[derive(Clone, Copy)]
pub struct Section<'a> {
    pub family: Family,
    pub lock: Lock<'a, Linux>,
}

impl Section<'_> {
    /// Gets in, however long that takes. `can_elide` says whether this lock's section may be a transaction. If it
    /// is not going to be one, `try_first` is tried before the engine.
    #[inline(always)]
    pub fn enter(
        self,
        can_elide: impl FnOnce() -> bool + Copy,
        try_first: impl FnOnce() -> bool + Copy,
    ) -> Entry {
        let is_eliding = self.family.is_eliding();
        let may_elide = is_eliding && can_elide();
        if !may_elide && try_first() {
            return self.counted(Entry::Free);
        }
        stats::wait_begins(self.family, self.lock.address(), Hold::Exclusive, false);
        self.counted(if is_eliding && !may_elide {
            (route::engine().contend)(self.lock);
            Entry::Waited
        } else if self.family.is_delegating() {
            delegation::enter(self.lock)
        } else {
            (route::engine().enter)(self.lock)
        })
    }

    /// Gets in if the lock is free. Only after [`stop_eliding`].
    #[inline(always)]
    pub fn try_enter(self) -> Result<Entry, c_int> {
        if at_word::try_politely(self.lock) {
            return Ok(self.counted(Entry::Free));
        }
        stats::try_fails(self.family, self.lock.address());
        Err(EBUSY)
    }

    /// Gets in unless time runs out. `timeout` is asked only if the thread has to wait, which it does outside the
    /// engine's queue. Only after [`stop_eliding`].
    #[inline(always)]
    pub fn enter_until(
        self,
        timeout: impl FnOnce() -> Result<Timeout, c_int> + Copy,
    ) -> Result<Entry, c_int> {
        if at_word::try_politely(self.lock) {
            return Ok(self.counted(Entry::Free));
        }
        let timeout = timeout()?;
        stats::wait_begins(
            self.family,
            self.lock.address(),
            Hold::Exclusive,
            !matches!(timeout, Timeout::Never),
        );
        if at_word::acquire(self.lock, Role::Unqueued, timeout) {
            return Ok(self.counted(Entry::Waited));
        }
        stats::wait_times_out(self.family);
        Err(ETIMEDOUT)
    }

    /// Notes that the owner of a recursive mutex has locked it again.
    #[inline(always)]
    pub fn reenter(self) {
        stats::count_as(Hold::Nested, self.family, self.lock.address(), Entry::Free);
    }

    /// Whether this thread must [`leave`](Self::leave), although the lock's fast path applies otherwise.
    #[inline(always)]
    pub fn is_watched(self) -> bool {
        delegation::is_watching(self.lock.address())
    }

    /// Gets out. `disown` runs if the lock is really held, and then `release` unless a server keeps the word.
    #[inline(always)]
    pub fn leave(self, disown: impl FnOnce() + Copy, release: impl FnOnce() -> c_int + Copy) -> c_int {
        if self.family.is_eliding() && self.lock.commit_if_elided() {
            return 0;
        }
        stats::release(self.family, self.lock.address());
        disown();
        if self.family.is_delegating() && delegation::finish(self.lock.address()) { 0 } else { release() }
    }

    /// Gets ready for glibc's code to release the lock, which it does without telling us.
    #[inline(always)]
    pub fn lend_to_glibc(self) {
        stop_eliding(self.family);
        delegation::go_home();
        stats::release(self.family, self.lock.address());
        self.lock.settle();
    }

    #[inline(always)]
    fn counted(self, entry: Entry) -> Entry {
        stats::count(self.family, self.lock.address(), entry);
        entry
    }
}

/// For a call that cannot work inside a transaction, where an elided lock looks free: starts the critical
/// section again, in the end with the lock really held.
#[inline(always)]
pub fn stop_eliding(family: Family) {
    if family.is_eliding() {
        Linux::abort_transaction();
    }
}
