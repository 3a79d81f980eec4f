//! RON-ticket: the lock travels one way round the TSP order, and at each CPU goes to the waiter that came first.
//! No CPU is passed twice, and with as many threads on each CPU no thread is.
//!
//! Lo et al., "RON: One-Way Circular Shortest Routing to Achieve Efficient and Bounded-waiting Spinlocks",
//! OSDI 2023, Algorithm 2.
//!
//! Departures: waiters sleep where the paper's yield, and may give up (see [`Tickets`]). The search uses a
//! bitmap, and a flag replaces `nWait`, which would make the releaser wait for a ticket to be taken (see [`Ring`]).

use core::sync::atomic::Ordering::Relaxed;

use crate::engines::Engine;
use crate::memory::{Padded, State, leak_slice};
use crate::platform::{Atomic, Platform, Settings};
use crate::queue::{self, Next, Queue, Ring, Stops, Tickets};
use crate::wait::{GaveUp, Wait, Waiter};
use crate::word::Lock;

/// The `ron-ticket` engine.
pub struct RonTicket;

impl Engine for RonTicket {
    const NAME: &'static str = "ron-ticket";
    const ABOUT: &'static str = "RON: one way round the TSP order; at each CPU, first come, first served";

    fn contend<P: Platform>(lock: Lock<P>) {
        queue::acquire::<P, Route<P>>(lock);
    }
}

/// A waiter with ticket `n` goes when the number after `n` is called, so that a fresh stop lets nobody through.
#[derive(Default)]
struct Stop<P: Platform> {
    tickets: Tickets<P>,
    last_called: P::U32,
}

struct Route<P: Platform> {
    ring: Ring<P>,
    stops: &'static [Padded<Stop<P>>],
}

impl<P: Platform> State for Route<P> {
    fn new(settings: &Settings) -> Option<Self> {
        let stops = leak_slice::<P, _>(settings.topology.stops())?;
        Some(Self { ring: Ring::new(stops.len())?, stops })
    }

    fn is_idle(&self) -> bool {
        self.ring.is_idle()
    }
}

impl<P: Platform> Stops<P> for Route<P> {
    fn is_occupied(&self, stop: usize) -> bool {
        self.stops[stop].tickets.upcoming() != self.stops[stop].last_called.load(Relaxed)
    }

    fn serve(&self, stop: usize) -> Option<Next<P>> {
        self.is_occupied(stop).then(|| {
            let stop = &self.stops[stop];
            let number = Tickets::<P>::after(stop.last_called.load(Relaxed));
            stop.last_called.store(number, Relaxed);
            stop.tickets.call(number)
        })
    }
}

impl<P: Platform> Queue<P> for Route<P> {
    fn enter(&'static self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        if self.ring.try_take() {
            return Ok(());
        }
        let stop = usize::from(wait.place.stop);
        let tickets = &self.stops[stop].tickets;
        let number = Tickets::<P>::after(tickets.take());
        queue::hand_over(self, self.ring.announce(stop, self), None);
        tickets.wait_for(number, wait)
    }

    fn leave(&'static self, first: &'static Waiter<P>) -> Next<P> {
        self.ring.leave_from(first, self)
    }
}
