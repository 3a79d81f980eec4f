//! A condition variable: a first-in, first-out list of waiters behind a small lock.
//!
//! A signal picks a particular waiter, so a later one cannot steal it. Each waiter sleeps on a word of its own and,
//! once picked, never touches the condition variable again, so that may be unmapped right after a broadcast.
//!
//! | Waiter's state | In the list | Meaning |
//! | --- | --- | --- |
//! | `COND_SPINNING`, `COND_PARKED` | yes | Waiting, awake or asleep |
//! | `COND_LEAVING` | yes | Timed out, cancelled or poked: signals skip it, and it unlinks itself |
//! | `COND_CLAIMED`, `COND_CLAIMED_PARKED` | no | Picked by a signaller, which is still using the condition variable |
//! | `GRANTED` | no | Free to go |
//! | `COND_RELEASED` | no | Let go by an earlier waiter of the same broadcast, in case the broadcaster has lost its CPU |
//! | `ABANDONED` | no | Gone before the signaller came back to it, which frees the waiter |
//!
//! A signaller that cannot get at the list *pokes* the waiters instead: it finds them in the pool, and wakes them all. So
//! a signal handler may signal the condition variable that its own thread was about to wait on.
//!
//! Some programs put a private condition variable in shared memory. POSIX forbids that, but glibc survives it, and
//! wakes at least the signaller's own process. No list can serve two processes, so such a one is marked
//! `CONTESTED`. Every signal then pokes its waiters.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::memory::Link;
use crate::platform::{Atomic, EVERYONE, MILLISECOND, Nanos, Platform, Timeout};
use crate::wait::briefly::{self, Latch};
use crate::wait::state::{
    ABANDONED, COND_CLAIMED, COND_CLAIMED_PARKED, COND_LEAVING, COND_PARKED, COND_RELEASED, COND_SPINNING,
    GRANTED,
};
use crate::wait::{Bells, Listener, PASSING_BOUND, Signalled, Waiter};
use crate::word::{CONTENDED, FREE, HELD};

/// Set in `epoch` while a thread throws out the waiters that a fork left behind.
const RESETTING: u32 = 1 << 31;
/// In `epoch` for good, once a process has found a later epoch than its own there, which no fork can explain.
const CONTESTED: u32 = RESETTING - 1;
/// The `baton` of a waiter that may have been moved to its mutex.
const MOVED: u32 = 1;
/// How long destroying a contested condition variable waits for poked waiters to run: many time slices.
const LEAVER_GRACE: Nanos = 200 * MILLISECOND;

/// Twenty-four bytes that start as zeroes.
#[derive(Default)]
#[repr(C)]
pub struct Condvar<P: Platform> {
    /// The lock over the list.
    lock: Latch<P>,
    /// The fork epoch that the lock and the list belong to.
    epoch: P::U32,
    /// Linked forwards through `next` and backwards through `side[0]`.
    front: Link<P, Waiter<P>>,
    back: Link<P, Waiter<P>>,
}

/// A thread's place on a condition variable. It must end in one call of `wait` or `cancel`.
#[derive(Clone, Copy)]
pub struct Sleeper<P: Platform> {
    condvar: *const Condvar<P>,
    me: &'static Waiter<P>,
}

impl<P: Platform> Condvar<P> {
    /// `None` if there is no list, because the condition variable is contested. Unless the caller `insists`, also if
    /// the list's holder has stalled.
    fn locked<T>(&self, insists: bool, work: impl FnOnce() -> T + Copy) -> Option<T> {
        let epoch = P::fork_epoch();
        if (self.epoch.load(Acquire) != epoch && !self.reset(epoch, insists)) || !self.lock.acquire(insists) {
            return None;
        }
        let result = work();
        self.lock.release();
        Some(result)
    }

    /// Returns whether the list is this process's now.
    #[cold]
    fn reset(&self, epoch: u32, insists: bool) -> bool {
        loop {
            let seen = self.epoch.load(Acquire);
            if seen == epoch {
                return true;
            } else if seen == epoch | RESETTING {
                if !briefly::nap_while::<P>(PASSING_BOUND, || self.epoch.load(Relaxed) == seen) && !insists {
                    return false;
                }
            } else if seen & !RESETTING > epoch {
                self.epoch.store(CONTESTED, Relaxed);
                return false;
            } else if self.epoch.compare_exchange(seen, epoch | RESETTING, Acquire, Relaxed).is_ok() {
                self.lock.reset();
                self.front.store(None, Relaxed);
                self.back.store(None, Relaxed);
                _ = self.epoch.compare_exchange(epoch | RESETTING, epoch, Release, Relaxed);
            }
        }
    }

    fn unlink(&self, waiter: &Waiter<P>) {
        let (before, after) = (waiter.side[0].load(Relaxed), waiter.next.load(Relaxed));
        before.map_or(&self.front, |before| &before.next).store(after, Relaxed);
        after.map_or(&self.back, |after| &after.side[0]).store(before, Relaxed);
    }

    /// Joins the list. The caller then releases its mutex, and waits. `None` if memory has run out or the list's
    /// holder has stalled: the caller can still [`listen`](Self::listen).
    pub fn enqueue(&self) -> Option<Sleeper<P>> {
        self.enqueue_with(None)
    }

    /// [`Condvar::enqueue`], which lets [`Condvar::broadcast`] move the thread to the word of its `mutex`. After the wait it
    /// must then ask [`Sleeper::was_moved`].
    pub fn enqueue_with(&self, mutex: Option<&P::U32>) -> Option<Sleeper<P>> {
        let me = Waiter::<P>::take(COND_SPINNING)?;
        me.section[0].store(mutex.map_or(0, |word| core::ptr::from_ref(word) as u64), Relaxed);
        me.baton.store(0, Relaxed);
        me.key.store(core::ptr::from_ref(self) as u64, Relaxed);
        me.next.store(None, Relaxed);
        let listed = self.locked(false, || {
            let before = self.back.load(Relaxed);
            me.side[0].store(before, Relaxed);
            before.map_or(&self.front, |before| &before.next).store(Some(me), Relaxed);
            self.back.store(Some(me), Relaxed);
        });
        if listed.is_none() && self.epoch.load(Relaxed) != CONTESTED {
            me.free();
            return None;
        }
        Some(Sleeper { condvar: self, me })
    }

    /// [`Condvar::enqueue`] without the list. The wait may end by a signal that was meant for another thread.
    pub fn listen(&self) -> Listener<P> {
        Bells::listen(self.address())
    }

    #[inline(always)]
    fn address(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }

    /// Wakes the `count` threads that have waited longest.
    #[inline]
    pub fn notify(&self, count: u32) {
        if self.may_be_heard() {
            self.notify_waiters(count, |_| false);
        }
    }

    /// Wakes every waiter. If the caller `holds` their mutex, none of them could go on, so sleepers are moved to that
    /// mutex instead, whose unlocks wake them one by one.
    #[inline]
    pub fn broadcast(&self, holds: fn(&P::U32) -> bool) {
        if self.may_be_heard() {
            self.notify_waiters(EVERYONE, holds);
        }
    }

    #[inline(always)]
    fn may_be_heard(&self) -> bool {
        self.has_waiters() || self.epoch.load(Relaxed) > P::fork_epoch()
    }

    /// The mutex of the waiters, if there are several and the caller `holds` it. Only with the list's lock.
    fn held_mutex(&self, holds: fn(&P::U32) -> bool) -> Option<&P::U32> {
        let first = self.front.load(Relaxed).filter(|first| first.next.load(Relaxed).is_some())?;
        // SAFETY: a listed waiter cannot return while the list is locked, and will lock this mutex before it does. One
        // that the caller holds stays for as long as that lasts.
        unsafe { (first.section[0].load(Relaxed) as *const P::U32).as_ref() }.filter(|word| holds(word))
    }

    #[inline(always)]
    fn has_waiters(&self) -> bool {
        self.front.load(Relaxed).is_some() || Bells::<P>::is_heard(self.address())
    }

    /// Whether it is plain at a glance that [`Condvar::notify`] would do nothing.
    #[inline(always)]
    pub fn is_unheard(&self) -> bool {
        // Whatever is not plain is rare, so one branch does for all of it.
        !(self.front.load(Relaxed).is_some()
            | Bells::<P>::is_heard(self.address())
            | (self.epoch.load(Relaxed) > P::known_fork_epoch()))
    }

    #[inline(never)]
    fn notify_waiters(&self, count: u32, holds: fn(&P::U32) -> bool) {
        let address = core::ptr::from_ref(self);
        let claimed = self.locked(false, || (self.held_mutex(holds), self.claim(count)));
        // A thread that this wakes may destroy the condition variable.
        Bells::<P>::ring(address.addr());
        let Some((mutex, mut claimed)) = claimed else { return Self::poke_waiters(address) };
        while let Some(waiter) = claimed {
            claimed = waiter.next.load(Relaxed);
            let is_moved = mutex.is_some_and(|word| Self::move_to(word, waiter));
            match waiter.state.swap(GRANTED, AcqRel) {
                COND_CLAIMED_PARKED if is_moved => {}
                COND_CLAIMED_PARKED => {
                    P::local().habits.signalled.set(Signalled::Sleeper);
                    P::wake(&waiter.state, 1);
                }
                COND_CLAIMED => P::local().habits.signalled.set(Signalled::Spinner),
                ABANDONED => waiter.free(),
                _ => {}
            }
        }
    }

    /// Moves a claimed waiter to the `word` of a mutex that the caller holds, if it is asleep and wants that one.
    fn move_to(word: &P::U32, waiter: &Waiter<P>) -> bool {
        let is_its_mutex = waiter.section[0].load(Relaxed) == core::ptr::from_ref(word) as u64;
        if !is_its_mutex || waiter.state.load(Relaxed) != COND_CLAIMED_PARKED {
            return false;
        }
        waiter.baton.store(MOVED, Relaxed);
        let is_moved = P::move_sleeper(&waiter.state, COND_CLAIMED_PARKED, word);
        // Any thread may release a default mutex, even now.
        if is_moved && word.compare_exchange(HELD, CONTENDED, Relaxed, Relaxed) == Err(FREE) {
            P::wake(word, 1);
        }
        is_moved
    }

    /// The waiters whose last use was to wait on the condition variable at this address.
    fn waiters(address: *const Self) -> impl Iterator<Item = &'static Waiter<P>> {
        P::process().waiting.waiters.iter().filter(move |waiter| waiter.key.load(Relaxed) == address as u64)
    }

    /// Wakes every waiter spuriously, without touching the condition variable.
    #[cold]
    fn poke_waiters(address: *const Self) {
        for waiter in Self::waiters(address) {
            if Sleeper::start_leaving(waiter) {
                P::wake(&waiter.state, 1);
            }
        }
    }

    /// Moves up to `count` waiters to a chain of their own.
    fn claim(&self, mut count: u32) -> Option<&'static Waiter<P>> {
        let (mut first, mut last) = (None, None::<&Waiter<P>>);
        let mut candidate = self.front.load(Relaxed);
        while let Some(waiter) = candidate.filter(|_| count > 0) {
            let claim = |from, to| waiter.state.compare_exchange(from, to, Relaxed, Relaxed).is_ok();
            let claimed = claim(COND_SPINNING, COND_CLAIMED) || claim(COND_PARKED, COND_CLAIMED_PARKED);
            candidate = waiter.next.load(Relaxed);
            if claimed {
                self.unlink(waiter);
                waiter.next.store(None, Relaxed);
                match last.replace(waiter) {
                    Some(before) => before.next.store(Some(waiter), Relaxed),
                    None => first = Some(waiter),
                }
                count -= 1;
            }
        }
        first
    }

    /// Waits until no thread will touch the condition variable again, as glibc's `pthread_cond_destroy` does.
    pub fn drain(&self) {
        briefly::nap_while::<P>(Nanos::MAX, || {
            self.epoch.load(Relaxed) != 0
                && self.locked(true, || self.front.load(Relaxed).is_some()) == Some(true)
        });
        if self.epoch.load(Relaxed) == CONTESTED {
            // A waiter that a fork has copied never leaves, so this wait has a bound.
            briefly::nap_while::<P>(LEAVER_GRACE, || {
                Self::waiters(self).any(|waiter| waiter.state.load(Acquire) == COND_LEAVING)
            });
        }
    }
}

impl<P: Platform> Sleeper<P> {
    /// Waits to be notified, sleeping with `park`. Returns `false` on timeout, which uses up no signal.
    pub fn wait(self, timeout: Timeout, park: fn(&P::U32, u32, Timeout) -> bool) -> bool {
        let state = &self.me.state;
        briefly::spin_for_signal::<P>(state, COND_SPINNING);
        let mut timed_out = false;
        if state.compare_exchange(COND_SPINNING, COND_PARKED, Relaxed, Relaxed).is_ok() {
            while !timed_out && state.load(Relaxed) == COND_PARKED {
                timed_out = !park(state, COND_PARKED, timeout);
            }
        }
        self.finish() || !timed_out
    }

    /// Leaves without waiting. A signal that had already picked this thread goes to the others.
    pub fn cancel(self) {
        if self.finish() {
            // The condition variable may be gone.
            Condvar::poke_waiters(self.condvar);
        }
    }

    /// Whether the wait that the calling thread has just ended may have used up a wake-up from its mutex. If so, it must
    /// call [`Lock::take_or_mark`](crate::word::Lock::take_or_mark) for the other sleepers.
    pub fn was_moved() -> bool {
        P::local().habits.was_moved.take()
    }

    fn start_leaving(waiter: &Waiter<P>) -> bool {
        let leave = |from| waiter.state.compare_exchange(from, COND_LEAVING, Relaxed, Relaxed).is_ok();
        leave(COND_SPINNING) || leave(COND_PARKED)
    }

    /// Gets off the list and gives up the waiter. Returns whether a signaller had picked this thread.
    fn finish(self) -> bool {
        let state = &self.me.state;
        let change = |from, to| state.compare_exchange(from, to, AcqRel, Relaxed).is_ok();
        loop {
            match state.load(Acquire) {
                seen @ (GRANTED | COND_RELEASED) => {
                    let next = self.me.next.load(Relaxed);
                    P::local().habits.was_moved.set(self.me.baton.load(Relaxed) == MOVED);
                    if seen == GRANTED || !change(seen, ABANDONED) {
                        self.me.free();
                    }
                    next.inspect(|next| Self::let_go(next));
                    return true;
                }
                COND_LEAVING => {
                    // SAFETY: this thread is in the list, so the condition variable cannot have been destroyed.
                    let condvar = unsafe { &*self.condvar };
                    condvar.locked(true, || condvar.unlink(self.me));
                    self.me.free();
                    return false;
                }
                COND_CLAIMED if briefly::spin_while::<P>(state, COND_CLAIMED) => {}
                COND_CLAIMED => _ = change(COND_CLAIMED, COND_CLAIMED_PARKED),
                COND_CLAIMED_PARKED if briefly::trust::<P>(state, COND_CLAIMED_PARKED) => {}
                COND_CLAIMED_PARKED => _ = change(COND_CLAIMED_PARKED, COND_RELEASED),
                _ => _ = Self::start_leaving(self.me),
            }
        }
    }

    /// Wakes the next waiter of a broadcast, unless the broadcaster has. This thread may have preempted it.
    fn let_go(next: &Waiter<P>) {
        if next.state.load(Relaxed) == COND_CLAIMED_PARKED
            && next.state.compare_exchange(COND_CLAIMED_PARKED, COND_RELEASED, AcqRel, Relaxed).is_ok()
        {
            P::wake(&next.state, 1);
        }
    }
}
