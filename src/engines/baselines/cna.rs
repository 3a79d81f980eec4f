//! CNA: an MCS lock whose releaser looks for a successor on its own node, and moves the waiters that it skips to
//! a secondary queue. They return to the front when the node runs dry, or after a batch.
//!
//! Dice and Kogan, "Compact NUMA-aware Locks", EuroSys 2019.
//!
//! Departures: the batch ends by count and not by chance. The secondary queue's ends are kept beside the tail
//! and not in the waiters, because a successor may not have linked itself yet (see [`Line`]).
//!
//! A waiter's `baton` counts the hand-overs since the secondary queue was last empty.

use core::sync::atomic::Ordering::Relaxed;

use crate::engines::Engine;
use crate::memory::{Link, Padded, State};
use crate::platform::{Atomic, Platform, Settings};
use crate::queue::{self, Line, Next, Queue};
use crate::wait::{GaveUp, Wait, Waiter};
use crate::word::Lock;

/// Hand-overs for which the secondary queue may wait: long enough to make the change of node cheap.
const BATCH: u32 = 256;

/// The `cna` engine.
pub struct Cna;

impl Engine for Cna {
    const NAME: &'static str = "cna";
    const ABOUT: &'static str = "compact NUMA-aware MCS: waiters from other nodes step aside for a batch";

    fn contend<P: Platform>(lock: Lock<P>) {
        queue::acquire::<P, Queues<P>>(lock);
    }
}

#[derive(Default)]
struct Queues<P: Platform> {
    main: Line<P>,
    /// The front and the back, linked through `next`. They belong to whoever is first.
    secondary: Padded<[Link<P, Waiter<P>>; 2]>,
}

impl<P: Platform> State for Queues<P> {
    fn new(_: &Settings) -> Option<Self> {
        Some(Self::default())
    }

    fn is_idle(&self) -> bool {
        self.main.is_empty()
    }
}

impl<P: Platform> Queues<P> {
    fn secondary(&self) -> Option<(&'static Waiter<P>, &'static Waiter<P>)> {
        Some((self.secondary[0].load(Relaxed)?, self.secondary[1].load(Relaxed)?))
    }

    /// Makes the nearest waiter of `first`'s node its successor, and returns it.
    fn bring_neighbour_forward(&self, first: &'static Waiter<P>) -> Option<&'static Waiter<P>> {
        let (node, nearest) = (first.place().node, Line::after(first)?);
        let (mut skipped, mut neighbour) = (None, nearest);
        while neighbour.place().node != node {
            (skipped, neighbour) = (Some(neighbour), Line::after(neighbour)?);
        }
        if skipped.is_some() {
            self.secondary().map_or(&self.secondary[0], |(_, back)| &back.next).store(Some(nearest), Relaxed);
            self.secondary[1].store(skipped, Relaxed);
            first.next.store(Some(neighbour), Relaxed);
        }
        Some(neighbour)
    }
}

impl<P: Platform> Queue<P> for Queues<P> {
    fn enter(&'static self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        wait.me.baton.store(0, Relaxed);
        self.main.enter(wait)
    }

    fn leave(&self, first: &'static Waiter<P>) -> Next<P> {
        let hand_overs = if self.secondary().is_some() { first.baton.load(Relaxed) + 1 } else { 0 };
        if let Some(neighbour) = (hand_overs < BATCH).then(|| self.bring_neighbour_forward(first)).flatten() {
            neighbour.baton.store(hand_overs, Relaxed);
        } else if let Some((front, back)) = self.secondary()
            && self.main.replace_first(first, back)
        {
            self.secondary[0].store(None, Relaxed);
            return Next::Waiter(front);
        }
        self.main.leave(first)
    }
}
