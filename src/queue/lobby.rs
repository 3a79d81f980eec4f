//! Where threads sleep until they are [admitted](crate::wait::admission) to an engine's queue.
//!
//! It is first come, first served. The first of the lobby goes on to the engine, and then wakes the next.
//! So one wake-up is under way at a time, and the lock never waits for it.

use core::sync::atomic::Ordering::Relaxed;

use super::{Line, Next, Queue, Successor};
use crate::memory::State;
use crate::platform::{Atomic, Platform, Settings};
use crate::wait::admission::{self, Reason};
use crate::wait::{GaveUp, Patience, Wait, Waiter};
use crate::word::Lock;

#[derive(Default)]
struct Lobby<P: Platform> {
    line: Line<P>,
    /// Threads that are waiting in the line.
    sleepers: P::U32,
    /// 1 from when a sleeper has waited in vain until the line moves: its first may have stalled.
    is_stuck: P::U32,
}

impl<P: Platform> State for Lobby<P> {
    fn new(_: &Settings) -> Option<Self> {
        Some(Self::default())
    }

    fn is_idle(&self) -> bool {
        self.line.is_empty()
    }
}

impl<P: Platform> Queue<P> for Lobby<P> {
    fn enter(&'static self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        wait.forgo_spinning();
        wait.allow_admissions(self.sleepers.fetch_add(1, Relaxed));
        let entered = self.line.enter(wait);
        self.is_stuck.store(entered.is_err().into(), Relaxed);
        admission::admit::<P>(self.sleepers.fetch_sub(1, Relaxed) - 1);
        entered
    }

    fn leave(&'static self, first: &'static Waiter<P>) -> Next<P> {
        self.line.leave(first)
    }
}

/// The first place in a lobby.
#[derive(Clone, Copy)]
#[must_use]
pub(crate) struct Pass<P: Platform>(&'static Lobby<P>, &'static Waiter<P>);

/// Waits until the caller may join `queue`, which is the engine's for `lock`.
#[inline]
pub(crate) fn enter<P: Platform>(
    lock: Lock<P>,
    queue: &impl State,
    patience: &mut Patience,
) -> Option<Pass<P>> {
    let reason = admission::reason_to_wait(lock, patience).filter(|_| !queue.is_idle())?;
    line_up(lock, patience, reason)
}

/// A sleep here is on orders, and says nothing about the thread's spinning. So `patience` does not learn of it.
#[inline(never)]
fn line_up<P: Platform>(lock: Lock<P>, patience: &mut Patience, reason: Reason) -> Option<Pass<P>> {
    let (lobby, record) = P::process().records.find::<Lobby<P>>(lock.address())?;
    if lobby.is_stuck.load(Relaxed) != 0 && !lobby.is_idle() {
        return None;
    }
    let mut wait = Wait::new(lock, record, lock.gate.progress(), *patience)?;
    super::become_first(lobby, &mut wait).then(|| {
        admission::linger::<P>(reason);
        patience.began = wait.began_but_for_allowance();
        Pass(lobby, wait.me)
    })
}

impl<P: Platform> Pass<P> {
    /// Lets the next thread out of the lobby. `held` is the lock, if the caller has it.
    pub fn hand_on(self, held: Option<Lock<P>>) {
        let Self(lobby, me) = self;
        match (super::grant(lobby, lobby.leave(me)), held) {
            (Successor::Asleep(futex), Some(lock)) => lock.gate.owe_wake(futex),
            (Successor::Asleep(futex), None) => P::wake(futex, 1),
            (Successor::Running | Successor::Nobody, _) => {}
        }
    }
}
