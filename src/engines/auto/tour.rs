//! The queue: it visits the latency domains in TSP order, and at each serves those who wait there.
//!
//! A *round* serves those who were in the domain's line when it began, so every thread gets the same share however
//! they are spread. A waiter's `key` is the address of its round's last waiter, or 0 if it begins a round, and its
//! `baton` counts the rounds that the visit has left. Both lie beside its state, so a hand-over within a round
//! moves one cache line.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::pace::Pace;
use super::turns::Turns;
use crate::memory::{Link, Padded, State, leak_slice};
use crate::platform::{Atomic, Platform, Settings};
use crate::queue::{self, Line, Next, Queue, Ring, Stops};
use crate::wait::{GaveUp, Wait, Waiter};

/// The most rounds in a visit. A domain whose threads keep coming back then has the lock for some tens of sections, as
/// in a cohort lock, and moving on is a small part of the cost.
const ROUNDS: u32 = 8;

#[derive(Default)]
struct Domain<P: Platform> {
    line: Line<P>,
    /// The first in line, while it waits for the ring's token.
    leader: Link<P, Waiter<P>>,
}

pub struct Tour<P: Platform> {
    pub pace: Padded<Pace<P>>,
    pub turns: Turns<P>,
    ring: Ring<P>,
    domains: &'static [Domain<P>],
}

impl<P: Platform> State for Tour<P> {
    fn new(settings: &Settings) -> Option<Self> {
        let domains = settings.topology.caches();
        Some(Self {
            pace: Padded::default(),
            turns: Turns::default(),
            ring: Ring::new(domains)?,
            domains: leak_slice::<P, _>(domains)?,
        })
    }

    fn is_idle(&self) -> bool {
        self.turns.is_idle()
            && match self.domains {
                [only] => only.line.is_empty(),
                _ => self.ring.is_idle(),
            }
    }
}

impl<P: Platform> Stops<P> for Tour<P> {
    fn is_occupied(&self, stop: usize) -> bool {
        self.domains[stop].leader.load(Relaxed).is_some()
    }

    fn serve(&self, stop: usize) -> Option<Next<P>> {
        self.domains[stop].leader.swap(None, Acquire).map(Next::Waiter)
    }
}

impl<P: Platform> Tour<P> {
    pub fn has_several_stops(&self) -> bool {
        self.domains.len() > 1
    }

    /// Whether `first` is in the middle of a round.
    pub fn follows_neighbour(first: &Waiter<P>) -> bool {
        first.key.load(Relaxed) != 0
    }

    fn begin_visit(waiter: &Waiter<P>) {
        waiter.key.store(0, Relaxed);
        waiter.baton.store(ROUNDS - 1, Relaxed);
    }

    /// Passes the visit on to the waiter behind `first`, if it is to go on.
    fn go_on(line: &Line<P>, first: &Waiter<P>) -> Option<()> {
        let next = Line::after(first)?;
        let last = match first.key.load(Relaxed) {
            0 => line.last()?.address(),
            last => last,
        };
        let rounds = first.baton.load(Relaxed);
        let (last, rounds) =
            if last == first.address() { (0, rounds.checked_sub(1)?) } else { (last, rounds) };
        next.key.store(last, Relaxed);
        next.baton.store(rounds, Relaxed);
        Some(())
    }
}

impl<P: Platform> Queue<P> for Tour<P> {
    const BARGING: bool = true;

    fn enter(&'static self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        let stop = usize::from(wait.place.cache);
        let domain = &self.domains[stop];
        Self::begin_visit(wait.me);
        if domain.line.join(wait.me) {
            if self.domains.len() == 1 || self.ring.try_take() {
                return Ok(());
            }
            domain.leader.store(Some(wait.me), Release);
            queue::hand_over(self, self.ring.announce(stop, self), None);
        }
        wait.until_granted()
    }

    fn leave(&'static self, first: &'static Waiter<P>) -> Next<P> {
        let stop = usize::from(first.place().cache);
        let Domain { line, leader } = &self.domains[stop];
        if self.domains.len() == 1 || Self::go_on(line, first).is_some() {
            return line.leave(first);
        }
        if let Next::Waiter(next) = line.leave(first) {
            leader.store(Some(next), Release);
            self.ring.mark(stop);
        }
        self.ring.leave(stop, self)
    }
}
