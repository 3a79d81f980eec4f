//! The Malthusian lock (MCSCR): an MCS lock that keeps only as many threads circulating as it takes to keep the
//! lock busy. The surplus wait in a passive list, where they fall asleep.
//!
//! Dice, "Malthusian Locks", EuroSys 2017.
//!
//! Departure: the longest-passive thread is promoted by count and not by chance.

use core::sync::atomic::Ordering::Relaxed;

use crate::engines::Engine;
use crate::memory::{Padded, State};
use crate::platform::{Atomic, Platform, Settings};
use crate::queue::{self, Line, List, Next, Queue};
use crate::wait::{GaveUp, Wait, Waiter};
use crate::word::Lock;

/// Hand-overs between two promotions: the paper's average.
const PROMOTION_PERIOD: u32 = 1000;

/// The `malthusian` engine.
pub struct Malthusian;

impl Engine for Malthusian {
    const NAME: &'static str = "malthusian";
    const ABOUT: &'static str = "MCS that puts surplus waiters to sleep, and rotates them slowly";

    fn contend<P: Platform>(lock: Lock<P>) {
        queue::acquire::<P, Population<P>>(lock);
    }
}

#[derive(Default)]
struct Population<P: Platform> {
    active: Line<P>,
    /// Newest first. It and `hand_overs` belong to whoever is first.
    passive: List<P>,
    hand_overs: Padded<P::U32>,
}

impl<P: Platform> State for Population<P> {
    fn new(_: &Settings) -> Option<Self> {
        Some(Self::default())
    }

    fn is_idle(&self) -> bool {
        self.active.is_empty()
    }
}

impl<P: Platform> Population<P> {
    /// Whether the longest-passive thread is due.
    fn is_promotion_due(&self) -> bool {
        if self.passive.is_empty() {
            return false;
        }
        let hand_overs = (self.hand_overs.load(Relaxed) + 1) % PROMOTION_PERIOD;
        self.hand_overs.store(hand_overs, Relaxed);
        hand_overs == 0
    }
}

impl<P: Platform> Queue<P> for Population<P> {
    fn enter(&'static self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        self.active.enter(wait)
    }

    fn leave(&self, first: &'static Waiter<P>) -> Next<P> {
        let recalled = match Line::after(first) {
            _ if self.is_promotion_due() => self.passive.pop_back(),
            None => self.passive.pop_front(),
            Some(next) => {
                if let Some(after_next) = Line::after(next) {
                    first.next.store(Some(after_next), Relaxed);
                    self.passive.push_front(next);
                }
                None
            }
        };
        if let Some(waiter) = recalled {
            if self.active.replace_first(first, waiter) {
                return Next::Waiter(waiter);
            }
            self.passive.push_front(waiter);
        }
        self.active.leave(first)
    }
}
