//! Whether a lock goes faster with one thread than with several.
//!
//! That depends on the machine, on where the threads are and on what they touch, so it is measured. Contenders
//! time the lock while they share it. The result is the *bar*: a period that one thread alone has to beat.
//!
//! | `bar` | Meaning | Ends |
//! | --- | --- | --- |
//! | 0 | The lock is being timed, and [`SURELY_HOT`] stands in | At `until` |
//! | a period | Turns are taken while they beat it | At `until`: it has *held*. Or when a turn does not: it is *refuted* |
//!
//! Trying the other way costs speed and upsets the order, so it is tried more rarely each time that it loses.
//! All of this is hints, which races only make less exact.

use core::sync::atomic::Ordering::Relaxed;

use crate::platform::{Atomic, MICROSECOND, MILLISECOND, Nanos, Platform};
use crate::wait::at_word::nap;
use crate::word::Lock;

/// A lock that is taken this often is hot on any machine: even between neighbours, moving it takes longer.
const SURELY_HOT: Nanos = 80;
/// The highest bar: a few transfers across the largest machine. Beyond it, moving is not what takes the time.
pub const HIGHEST_BAR: Nanos = 1_500;
/// How long the lock is timed at first: hundreds of hand-overs, and several wake-ups.
const TIMING: Nanos = 100 * MICROSECOND;
/// How long a bar holds at first: several turns.
const VALIDITY: Nanos = MILLISECOND;
/// How often in a row each of those two can grow: a timing doubles, a validity quadruples.
const MOST_GROWTHS: u32 = 3;
/// The way in use stays unless the other is faster by one part in this many. Timings are about that exact.
const MARGIN: Nanos = 8;

#[derive(Default)]
pub struct Pace<P: Platform> {
    bar: P::U64,
    until: P::U64,
    /// Whether a turn has beaten this bar, and the period of the last that did.
    is_beaten: P::U32,
    solo: P::U64,
    last_bar: P::U64,
    /// When the timing began, and the lock's count of acquisitions then.
    since: P::U64,
    count: P::U32,
    /// How many bars in a row have held, or have been refuted.
    held: P::U32,
    refuted: P::U32,
    /// Whether a second thread has joined the timing that follows turns.
    has_partner: P::U32,
}

impl<P: Platform> Pace<P> {
    pub fn bar(&self) -> Nanos {
        self.bar.load(Relaxed).max(SURELY_HOT)
    }

    /// Whether a turn has beaten the bar, or the timing itself was of threads with runs of their own.
    pub fn is_hot(&self) -> bool {
        self.is_beaten.load(Relaxed) != 0 || self.bar.load(Relaxed) == SURELY_HOT
    }

    /// One thread alone has beaten the bar for a whole turn.
    pub fn confirm(&self, period: Nanos) {
        self.solo.store(period, Relaxed);
        self.is_beaten.store(1, Relaxed);
    }

    /// Whether the bar has been measured.
    pub fn is_known(&self) -> bool {
        self.bar.load(Relaxed) != 0
    }

    /// Begins or ends a timing, if that is due.
    pub fn update(&self, lock: Lock<P>, now: Nanos) {
        let until = self.until.load(Relaxed);
        if now < until || self.until.compare_exchange(until, now + TIMING, Relaxed, Relaxed).is_err() {
            return;
        }
        if self.is_known() {
            // A bar under which nobody took a turn has not been put to the test.
            if self.is_beaten.load(Relaxed) != 0 {
                Self::score(&self.held, &self.refuted);
            } else {
                Self::score(&self.refuted, &self.held);
            }
            self.begin_timing(lock, now);
        } else if now - until >= TIMING {
            // It has included a lull or a preemption.
            self.begin_timing(lock, now);
        } else {
            let acquisitions = lock.gate.progress().since(self.count.load(Relaxed)).max(1);
            let period = now.saturating_sub(self.since.load(Relaxed)) / Nanos::from(acquisitions);
            let held = self.held.load(Relaxed);
            // Two threads that back off go almost as fast as one, which is no reason to lower the bar.
            let stands = held > 0 && period + period / MARGIN >= self.solo.load(Relaxed);
            let bar = if stands { self.last_bar.load(Relaxed) } else { period - period / MARGIN };
            self.bar.store(bar.clamp(SURELY_HOT, HIGHEST_BAR), Relaxed);
            self.last_bar.store(bar, Relaxed);
            self.until.store(now + (VALIDITY << (2 * held)), Relaxed);
        }
    }

    /// For the first waiter. After turns, two threads are enough to time the lock, so a third sleeps until that is
    /// done. If it went in, it would lose its turn, and so would everyone behind it.
    pub fn await_timing(&self, lock: Lock<P>) {
        if !self.is_known() && self.held.load(Relaxed) > 0 && self.has_partner.swap(1, Relaxed) != 0 {
            nap::<P>(self.until.load(Relaxed).saturating_sub(P::now()).min(TIMING));
            self.update(lock, P::now());
        }
    }

    /// One thread alone has failed to beat the bar.
    pub fn refute(&self, lock: Lock<P>, now: Nanos) {
        if self.is_known() {
            Self::score(&self.refuted, &self.held);
            self.begin_timing(lock, now);
        }
    }

    fn score(winner: &P::U32, loser: &P::U32) {
        winner.store((winner.load(Relaxed) + 1).min(MOST_GROWTHS), Relaxed);
        loser.store(0, Relaxed);
    }

    fn begin_timing(&self, lock: Lock<P>, now: Nanos) {
        self.since.store(now, Relaxed);
        self.is_beaten.store(0, Relaxed);
        self.has_partner.store(0, Relaxed);
        self.count.store(lock.gate.progress().total(), Relaxed);
        self.bar.store(0, Relaxed);
        self.until.store(now + (TIMING << self.refuted.load(Relaxed)), Relaxed);
    }
}
