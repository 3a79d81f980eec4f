//! RON: the lock travels one way round the TSP order, stopping at each CPU where a thread waits. With a thread
//! to each CPU, a waiter is passed by each other thread at most once.
//!
//! Lo et al., "RON: One-Way Circular Shortest Routing to Achieve Efficient and Bounded-waiting Spinlocks",
//! OSDI 2023, Algorithm 1, and section 7 for spinlocks, which all share one wait array.
//!
//! Departures: a slot holds a waiter instead of a flag, so a thread that migrates keeps the stop where it
//! began. A thread that finds its CPU's slot taken waits at one extra stop at the end of the route, where
//! section 7 has it spin on `InUse` in no order. The search uses a bitmap (see [`Ring`]).

mod plock;
mod ticket;

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub use plock::RonPlock;
pub use ticket::RonTicket;

use super::Engine;
use crate::memory::{Link, Padded, State, leak_slice};
use crate::platform::{Atomic, Platform, Settings};
use crate::queue::{self, Next, Queue, Ring, Station, Stops};
use crate::wait::{GaveUp, Wait, Waiter};
use crate::word::{Kind, Lock};

/// Spinlocks that one CPU's threads can be waiting for at once, as in Linux's qspinlock.
const SHARED_SLOTS: usize = 4;
/// The `baton` of a waiter at the extra stop.
const OVERFLOWED: u32 = 1;

/// The `ron` engine.
pub struct Ron;

impl Engine for Ron {
    const NAME: &'static str = "ron";
    const ABOUT: &'static str = "RON: one way round the TSP order, one waiter to a CPU";

    fn contend<P: Platform>(lock: Lock<P>) {
        match lock.kind {
            Kind::Spin => queue::acquire::<P, Route<P, true>>(lock),
            Kind::Mutex | Kind::Writer => queue::acquire::<P, Route<P, false>>(lock),
        }
    }
}

/// For each stop, its waiters. Each one's `key` says which route it waits on.
type WaitArray<P> = &'static [Padded<[Link<P, Waiter<P>>; SHARED_SLOTS]>];

/// The one array of all spinlocks.
#[derive(Default)]
pub(crate) struct SpinWaits<P: Platform>(Link<P, WaitArray<P>>);

struct Route<P: Platform, const SHARED: bool> {
    ring: Ring<P>,
    array: WaitArray<P>,
    overflow: Padded<Station<P>>,
    overflow_stop: usize,
}

impl<P: Platform, const SHARED: bool> State for Route<P, SHARED> {
    fn new(settings: &Settings) -> Option<Self> {
        let stops = settings.topology.stops();
        let build = || leak_slice::<P, _>(stops);
        // An array made before start-up had looked at the machine is too short.
        let shared = SHARED.then(|| P::process().spin_waits.0.get_or_build(build)).flatten();
        let array = shared.copied().filter(|array| array.len() >= stops).or_else(build)?;
        Some(Self { ring: Ring::new(stops + 1)?, array, overflow: Padded::default(), overflow_stop: stops })
    }

    fn is_idle(&self) -> bool {
        self.ring.is_idle()
    }
}

impl<P: Platform, const SHARED: bool> Route<P, SHARED> {
    fn key(&self) -> u64 {
        core::ptr::from_ref(self) as u64
    }

    fn slots(&self, stop: usize) -> &[Link<P, Waiter<P>>] {
        &self.array[stop][..if SHARED { SHARED_SLOTS } else { 1 }]
    }

    fn waiter_in(&self, slot: &Link<P, Waiter<P>>) -> Option<&'static Waiter<P>> {
        slot.load(Acquire).filter(|waiter| !SHARED || waiter.key.load(Relaxed) == self.key())
    }
}

impl<P: Platform, const SHARED: bool> Stops<P> for Route<P, SHARED> {
    fn is_occupied(&self, stop: usize) -> bool {
        if stop == self.overflow_stop {
            return self.overflow.is_occupied();
        }
        self.slots(stop).iter().any(|slot| self.waiter_in(slot).is_some())
    }

    fn serve(&self, stop: usize) -> Option<Next<P>> {
        if stop == self.overflow_stop {
            return self.overflow.serve();
        }
        let take = |slot: &Link<P, _>| {
            self.waiter_in(slot).filter(|&waiter| slot.replace(Some(waiter), None, Acquire))
        };
        self.slots(stop).iter().find_map(take).map(Next::Waiter)
    }
}

impl<P: Platform, const SHARED: bool> Queue<P> for Route<P, SHARED> {
    fn enter(&'static self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        let (me, stop) = (wait.me, usize::from(wait.place.stop));
        me.baton.store(0, Relaxed);
        if self.ring.try_take() {
            return Ok(());
        }
        me.key.store(self.key(), Relaxed);
        let claim = |slot: &Link<P, _>| slot.replace(None, Some(me), Release);
        if !(SHARED && self.is_occupied(stop)) && self.slots(stop).iter().any(claim) {
            queue::hand_over(self, self.ring.announce(stop, self), None);
        } else {
            me.baton.store(OVERFLOWED, Relaxed);
            if self.overflow.waiters.join(me) {
                self.overflow.lead(me);
                queue::hand_over(self, self.ring.announce(self.overflow_stop, self), None);
            }
        }
        wait.until_granted()
    }

    fn leave(&'static self, first: &'static Waiter<P>) -> Next<P> {
        // A waiter that is reused for another spinlock must not pass for one of this route's.
        first.key.store(0, Relaxed);
        if first.baton.load(Relaxed) != OVERFLOWED {
            return self.ring.leave_from(first, self);
        }
        first.free();
        self.overflow.leave(&self.ring, self.overflow_stop, self)
    }
}
