//! C-BO-MCS: an MCS lock on each node, under a global back-off lock that a node keeps for a batch of its own
//! waiters. Within a node the order is first come, first served; between nodes there is none.
//!
//! Dice, Marathe and Shavit, "Lock Cohorting: A General Technique for Designing NUMA Locks", 2012.
//!
//! Departures: a node's leader sleeps on the global lock after a bounded back-off. Under the default policy, a node
//! that has had a whole batch leaves the global lock to any other that is waiting. It would nearly always win it back.
//!
//! A waiter's `baton` is its position in the batch, or else 0 or [`SATED`] while its node lacks the global lock.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::engines::Engine;
use crate::memory::{Padded, State, leak_slice};
use crate::platform::{Atomic, Nanos, Platform, Settings};
use crate::queue::{self, Line, Next, Queue};
use crate::wait::{GaveUp, Wait, Waiter};
use crate::word::{CONTENDED, FREE, HELD, Lock};

/// Hand-overs in a row on one node: the paper's bound.
const BATCH: u32 = 64;
/// The `baton` of a leader whose node has just had a whole batch.
const SATED: u32 = u32::MAX;
/// The first and the longest back-off from the global lock: from one cache miss to a few.
const BACKOFFS: (Nanos, Nanos) = (100, 800);

/// The `c-bo-mcs` engine.
pub struct CBoMcs;

impl Engine for CBoMcs {
    const NAME: &'static str = "c-bo-mcs";
    const ABOUT: &'static str = "cohort lock: an MCS lock on each node under a global back-off lock";

    fn contend<P: Platform>(lock: Lock<P>) {
        queue::acquire::<P, Cohorts<P>>(lock);
    }
}

struct Cohorts<P: Platform> {
    /// A mutex word.
    global: Padded<P::U32>,
    nodes: &'static [Line<P>],
}

impl<P: Platform> State for Cohorts<P> {
    fn new(settings: &Settings) -> Option<Self> {
        Some(Self { global: Padded::default(), nodes: leak_slice::<P, _>(settings.topology.nodes())? })
    }

    fn is_idle(&self) -> bool {
        self.nodes.iter().all(Line::is_empty)
    }
}

impl<P: Platform> Cohorts<P> {
    /// Waits until another node has taken the global lock, unless none wants it.
    fn stand_aside(&self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        let home = usize::from(wait.place.node);
        if self.nodes.iter().enumerate().any(|(node, line)| node != home && !line.is_empty()) {
            wait.spin(&self.global, FREE)?;
        }
        Ok(())
    }

    fn take_global(&self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        if wait.me.baton.load(Relaxed) == SATED {
            self.stand_aside(wait)?;
        }
        let mut backoff = BACKOFFS.0;
        loop {
            if self.global.load(Relaxed) == FREE
                && self.global.compare_exchange(FREE, HELD, Acquire, Relaxed).is_ok()
            {
                return Ok(());
            }
            if !wait.is_spinning()? {
                break;
            }
            P::delay(backoff);
            backoff = (backoff * 2).min(BACKOFFS.1);
        }
        while self.global.swap(CONTENDED, Acquire) != FREE {
            wait.sleep(&self.global, CONTENDED)?;
        }
        Ok(())
    }
}

impl<P: Platform> Queue<P> for Cohorts<P> {
    fn enter(&'static self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        let me = wait.me;
        me.baton.store(0, Relaxed);
        self.nodes[usize::from(wait.place.node)].enter(wait)?;
        if matches!(me.baton.load(Relaxed), 0 | SATED) {
            self.take_global(wait).inspect_err(|_| queue::hand_over(self, self.leave(me), None))?;
            me.baton.store(1, Relaxed);
        }
        Ok(())
    }

    fn leave(&'static self, first: &'static Waiter<P>) -> Next<P> {
        let line = &self.nodes[usize::from(first.place().node)];
        let position = first.baton.load(Relaxed);
        if matches!(position, 0 | SATED) {
            return line.leave(first);
        }
        match Line::after(first) {
            Some(next) if position < BATCH => {
                next.baton.store(position + 1, Relaxed);
                return line.leave(first);
            }
            Some(next) if !P::settings().keeps_order() => next.baton.store(SATED, Relaxed),
            _ => {}
        }
        let has_sleepers = self.global.swap(FREE, Release) == CONTENDED;
        match line.leave(first) {
            Next::Nobody if has_sleepers => Next::Sleeper(&self.global.0),
            Next::Nobody if !self.is_idle() => Next::Runner,
            next => {
                if has_sleepers {
                    P::wake(&*self.global, 1);
                }
                next
            }
        }
    }
}
