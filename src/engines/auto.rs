//! `auto`: numalock's own lock, and the default.
//!
//! Moving a lock to another CPU also moves the data under it, which can cost more than the critical section.
//! So a contender waits in one of three ways:
//!
//! | The lock is | Contenders | Fairness comes from |
//! | --- | --- | --- |
//! | wanted by a few | back off and try again, a few times | the queue, for whoever fails |
//! | wanted by many | queue, domain by domain ([`tour`]), and newcomers stay back | the queue |
//! | *hot*: faster with one thread than with several ([`pace`]) | take [`turns`] of up to 200 µs, and sleep between | the queue |
//!
//! Only a thread that was itself taking locks at a hot pace sits out another's turn. One that needs the lock now
//! and then gets it as soon as it is first. Running threads pass a first waiter that has slept, for a bounded time,
//! so with more threads than CPUs only as many stay awake as the lock can serve.

mod pace;
mod tour;
mod turns;

use core::sync::atomic::Ordering::Relaxed;

use super::Engine;
use crate::memory::{Record, State};
use crate::platform::{Atomic, MICROSECOND, Nanos, Platform, Timeout};
use crate::queue::{self, Line, Next, Queue};
use crate::wait::at_word::{self, Role};
use crate::wait::{Granted, Load, Wait};
use crate::word::Lock;
use crate::word::gate::{COUNTING, MOST_PASSES, Progress, RESERVED, STALLED, URGENT};
use tour::Tour;
use turns::Streak;

/// How often a contender tries the word before it queues, or the first waiter before it holds newcomers back.
const ATTEMPTS: u32 = 5;
/// Attempts end after this many [word spins](Load::word_spin), which are short under a quota and 0 on one CPU.
const WORD_SPINS: Nanos = 3;
/// The first and the longest back-off: from a short critical section that misses the cache, to about what a
/// sleep costs.
const BACKOFFS: (Nanos, Nanos) = (150, 8 * MICROSECOND);
/// A back-off lasts this many times as long as the failed attempt did. That leaves the word's line mostly to its
/// holder, however far away that is and however many others try.
const BACKOFF_PER_ATTEMPT: Nanos = 6;
/// What a thread adds to its lag when it has come too early for the word: about one round of a spin loop.
const LAG_STEP: u32 = 24;
/// When it has come in time, it takes off one part in this many, so that about one try in ten is too early.
const LAG_DECAY: u32 = 32;
/// The longest lag, in ns. Behind a longer critical section, the transfers that it saves no longer count.
const LONGEST_LAG: u32 = 1_000;

/// The `auto` engine.
pub struct Auto;

impl Engine for Auto {
    const NAME: &'static str = "auto";
    const ABOUT: &'static str = "the default: turns on a hot lock, NUMA order otherwise, sleeps when crowded";

    fn contend<P: Platform>(lock: Lock<P>) {
        let acquired_at = Arrival::at(lock).acquire().unwrap_or_else(|| {
            at_word::acquire(lock, Role::Unqueued, Timeout::Never);
            P::now()
        });
        Streak::begin(lock, acquired_at);
    }
}

/// What a contender knew when the fast path failed.
struct Arrival<'a, P: Platform> {
    lock: Lock<'a, P>,
    flags: u32,
    seen: Progress,
    now: Nanos,
    streak: Streak,
}

impl<'a, P: Platform> Arrival<'a, P> {
    fn at(lock: Lock<'a, P>) -> Self {
        // The fast path has just fetched the gate. A moment later, reading it would cost the holder another miss.
        let (mut flags, mut seen) = (lock.gate.flags(), lock.gate.progress());
        if seen.uses >= MOST_PASSES && find_tour(lock).is_some_and(|(tour, _)| tour.is_idle()) {
            // Nobody has been passed. Counting stops until the next contender comes.
            lock.gate.finish_turn();
            (flags, seen) = (lock.gate.flags(), lock.gate.progress());
        } else if flags & COUNTING == 0 {
            lock.gate.set(COUNTING);
        }
        let now = P::now();
        Self { lock, flags, seen, now, streak: Streak::until(lock, now, flags & RESERVED != 0) }
    }

    /// Takes the word, and returns about when: the clock is read beforehand, outside the critical section. `None`
    /// means that the thread must go for the word without the queue.
    fn acquire(&self) -> Option<Nanos> {
        let find = || find_tour(self.lock);
        let found = self.streak.could_be_busy::<P>().then(find).flatten();
        let is_busy = found.is_some_and(|(tour, _)| {
            tour.pace.update(self.lock, self.now);
            self.streak.is_busy(&tour.pace)
        });
        if !is_busy && self.flags & (RESERVED | URGENT) == 0 {
            if let Some(time) = back_off(self.lock, self.now) {
                self.lock.gate.count_use(self.lock.gate.flags());
                return Some(time);
            }
            // A lock that needed no queue, and now stands still, has a slow holder or one without a CPU. A queue of
            // all who come meanwhile would drain slowly: each has to get a CPU before the next is woken.
            if self.seen.uses > 0 && self.lock.gate.progress() == self.seen {
                return None;
            }
        }
        let (tour, record) = found.or_else(find)?;
        let wait = self.become_first(tour, record, is_busy)?;
        Some(self.take_word(tour, &wait))
    }

    fn become_first(&self, tour: &'static Tour<P>, record: Record<P>, is_busy: bool) -> Option<Wait<'_, P>> {
        if self.flags & STALLED != 0 && !tour.is_idle() {
            self.lock.gate.clear(RESERVED);
            return None;
        }
        let mut wait = Wait::after(self.seen, self.lock, record)?;
        wait.is_impatient = !is_busy;
        // A first waiter that has been passed too often may be waiting for this very CPU.
        if self.seen.uses >= MOST_PASSES || (is_busy && self.streak.was_a_turn()) {
            wait.forgo_spinning();
        }
        tour.enter(&mut wait).ok()?;
        if !record.is_current() {
            queue::hand_over(tour, tour.leave(wait.me), None);
            return None;
        }
        Some(wait)
    }

    /// The first waiter's part. Each miss between taking the word and returning lengthens the critical section.
    fn take_word(&self, tour: &'static Tour<P>, wait: &Wait<P>) -> Nanos {
        let (lock, me) = (self.lock, wait.me);
        if self.streak.could_be_busy::<P>() {
            tour.pace.await_timing(lock);
        }
        if self.streak.is_busy(&tour.pace) && turns::sit_out(wait, &tour.pace, self.streak) {
            Tour::cut_short(me);
            at_word::acquire(lock, Role::First, Timeout::Never);
            self.pass_on(tour, None, wait, false);
            let now = P::now();
            tour.pace.turn_began.store(now, Relaxed);
            return now;
        }
        let (has_neighbour, is_in_step) = (Line::after(me).is_some(), me.is_granted() && !wait.has_slept);
        let follows_neighbour = Tour::follows_neighbour(me);
        let next = has_neighbour.then(|| tour.leave(me));
        let now = P::now();
        let time = if is_in_step {
            pounce(lock).then_some(now)
        } else if is_asked_for(lock) {
            None
        } else {
            lock.try_acquire().then_some(now).or_else(|| back_off(lock, now))
        };
        if time.is_none() {
            at_word::acquire(lock, Role::First, Timeout::Never);
        }
        // Neighbours that are awake show a queue that is worth keeping newcomers back for.
        let reserves = !wait.has_slept && (follows_neighbour || has_neighbour || Line::after(me).is_some());
        self.pass_on(tour, next, wait, reserves);
        time.or(is_in_step.then_some(now)).unwrap_or_else(P::now)
    }

    /// With the word in hand, makes the successor first. `next` is that, if it has been picked already.
    fn pass_on(&self, tour: &'static Tour<P>, next: Option<Next<P>>, wait: &Wait<P>, reserves: bool) {
        let gate = self.lock.gate;
        // The gate is written now, while its line is here, on the guess that the successor is running.
        gate.finish_turn();
        gate.set(if reserves { COUNTING | RESERVED } else { COUNTING });
        let next = match next.unwrap_or_else(|| tour.leave(wait.me)) {
            Next::Runner => return,
            Next::Waiter(waiter) => match waiter.grant() {
                Granted::Running => return,
                Granted::Parked => Next::Sleeper(&waiter.state),
                Granted::Abandoned => tour.leave(waiter),
            },
            other => other,
        };
        if reserves {
            gate.clear(RESERVED);
        }
        queue::hand_over(tour, next, Some(self.lock));
    }
}

fn find_tour<P: Platform>(lock: Lock<P>) -> Option<(&'static Tour<P>, Record<P>)> {
    P::process().records.find(lock.address())
}

fn is_asked_for<P: Platform>(lock: Lock<P>) -> bool {
    lock.gate.flags() & (RESERVED | URGENT) != 0
}

/// Tries the word a few times, unless a waiter asks for it. Returns when the attempt that took it began.
fn back_off<P: Platform>(lock: Lock<P>, began: Nanos) -> Option<Nanos> {
    let (mut backoff, mut now) = (BACKOFFS.0, began);
    for _ in 0..ATTEMPTS {
        if now - began >= WORD_SPINS * Load::<P>::word_spin() {
            break;
        }
        P::delay(backoff / 2 + Nanos::from(P::local().random(began)) % backoff);
        let tried = P::now();
        if is_asked_for(lock) {
            break;
        } else if lock.try_acquire() {
            return Some(tried);
        }
        now = P::now();
        backoff = (backoff * 2).max((now - tried) * BACKOFF_PER_ATTEMPT).min(BACKOFFS.1);
    }
    None
}

/// One attempt, timed for when the predecessor's critical section ends. Watching the word instead takes its line
/// from the holder, and costs two more transfers.
fn pounce<P: Platform>(lock: Lock<P>) -> bool {
    let lag = P::local().lag.get();
    if lag > 0 {
        P::delay(lag.into());
    }
    let won = lock.try_acquire();
    P::local().lag.set(if won { lag - lag.div_ceil(LAG_DECAY) } else { (lag + LAG_STEP).min(LONGEST_LAG) });
    won
}
