//! RON-plock: the lock travels one way round the TSP order, and at each CPU goes to whichever of that CPU's
//! waiters is running. No CPU is passed twice; threads that share one get the scheduler's fairness.
//!
//! Lo et al., "RON: One-Way Circular Shortest Routing to Achieve Efficient and Bounded-waiting Spinlocks",
//! OSDI 2023, Algorithm 3.
//!
//! Departures: waiters sleep after a bounded spin, and may give up; `numWait` and `lock` therefore share a
//! word, so that a grant cannot miss a waiter that is leaving. The search uses a bitmap (see [`Ring`]).
//!
//! | Bits of a stop | Meaning |
//! | --- | --- |
//! | 0, `HAS_LOCK` | The token is here, for any of these waiters to take |
//! | 1 to 11 | Waiters that are spinning |
//! | 12 to 31 | Waiters that are asleep on this word |

use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use crate::engines::Engine;
use crate::memory::{Padded, State, leak_slice};
use crate::platform::{Atomic, Platform, Settings};
use crate::queue::{self, Next, Queue, Ring, Stops};
use crate::wait::{GaveUp, Spun, Wait, Waiter};
use crate::word::Lock;

const HAS_LOCK: u32 = 1;
const SPINNER: u32 = 1 << 1;
const SLEEPER: u32 = 1 << 12;
const SPINNERS: u32 = SLEEPER - SPINNER;

/// The `ron-plock` engine.
pub struct RonPlock;

impl Engine for RonPlock {
    const NAME: &'static str = "ron-plock";
    const ABOUT: &'static str = "RON: one way round the TSP order; at each CPU, whichever waiter is running";

    fn contend<P: Platform>(lock: Lock<P>) {
        queue::acquire::<P, Route<P>>(lock);
    }
}

struct Route<P: Platform> {
    ring: Ring<P>,
    stops: &'static [Padded<P::U32>],
}

impl<P: Platform> State for Route<P> {
    fn new(settings: &Settings) -> Option<Self> {
        let stops = settings.topology.stops();
        Some(Self { ring: Ring::new(stops)?, stops: leak_slice::<P, _>(stops)? })
    }

    fn is_idle(&self) -> bool {
        self.ring.is_idle()
    }
}

impl<P: Platform> Stops<P> for Route<P> {
    fn is_occupied(&self, stop: usize) -> bool {
        self.stops[stop].load(Relaxed) != 0
    }

    fn serve(&'static self, stop: usize) -> Option<Next<P>> {
        let word = &self.stops[stop].0;
        let mut seen = word.load(Relaxed);
        while seen != 0 {
            match word.compare_exchange(seen, seen | HAS_LOCK, AcqRel, Relaxed) {
                Ok(_) if seen & SPINNERS != 0 => return Some(Next::Runner),
                Ok(_) => return Some(Next::Sleeper(word)),
                Err(now) => seen = now,
            }
        }
        None
    }
}

impl<P: Platform> Queue<P> for Route<P> {
    fn enter(&'static self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        if self.ring.try_take() {
            return Ok(());
        }
        let stop = usize::from(wait.place.stop);
        let word = &self.stops[stop].0;
        let mut counted_as = SPINNER;
        word.fetch_add(counted_as, Relaxed);
        queue::hand_over(self, self.ring.announce(stop, self), None);
        let mut gave_up = false;
        loop {
            let seen = word.load(Relaxed);
            let change = |to| word.compare_exchange(seen, to, AcqRel, Relaxed).is_ok();
            if seen & HAS_LOCK != 0 {
                if change(seen - HAS_LOCK - counted_as) {
                    return Ok(());
                }
            } else if gave_up {
                if change(seen - counted_as) {
                    wait.me.free();
                    return Err(GaveUp);
                }
            } else if counted_as == SLEEPER {
                gave_up = wait.sleep(word, seen).is_err();
            } else {
                match wait.spin(word, seen) {
                    Ok(Spun::Enough) if change(seen - SPINNER + SLEEPER) => counted_as = SLEEPER,
                    Ok(_) => {}
                    Err(GaveUp) => gave_up = true,
                }
            }
        }
    }

    fn leave(&'static self, first: &'static Waiter<P>) -> Next<P> {
        self.ring.leave_from(first, self)
    }
}
