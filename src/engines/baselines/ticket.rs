//! The ticket lock: first come, first served, with every waiter watching one counter.
//!
//! As described by Mellor-Crummey and Scott, 1991, after Reed and Kanodia.
//!
//! Departure: waiters may sleep or give up (see [`Tickets`]).

use core::sync::atomic::Ordering::Relaxed;

use crate::engines::Engine;
use crate::memory::{Padded, State};
use crate::platform::{Atomic, Platform, Settings};
use crate::queue::{self, Next, Queue, Tickets};
use crate::wait::{GaveUp, Wait, Waiter};
use crate::word::Lock;

/// The `ticket` engine.
pub struct Ticket;

impl Engine for Ticket {
    const NAME: &'static str = "ticket";
    const ABOUT: &'static str = "first come, first served; every waiter spins on one counter";

    fn contend<P: Platform>(lock: Lock<P>) {
        queue::acquire::<P, Counter<P>>(lock);
    }
}

struct Counter<P: Platform>(Padded<Tickets<P>>);

impl<P: Platform> State for Counter<P> {
    fn new(_: &Settings) -> Option<Self> {
        Some(Self(Padded::default()))
    }

    fn is_idle(&self) -> bool {
        self.0.upcoming() == self.0.displayed()
    }
}

impl<P: Platform> Queue<P> for Counter<P> {
    fn enter(&self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        self.0.wait_for(self.0.take(), wait)
    }

    fn leave(&self, first: &'static Waiter<P>) -> Next<P> {
        let number = Tickets::<P>::after(first.key.load(Relaxed) as u32);
        first.free();
        let is_taken = self.0.upcoming() != number;
        match self.0.call(number) {
            Next::Runner if !is_taken => Next::Nobody,
            next => next,
        }
    }
}
