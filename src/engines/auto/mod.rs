//! `auto`: numalock's own lock, and the default.
//!
//! Moving a lock to another CPU also moves the data under it, which can cost more than the critical section.
//! So a contender waits in one of three ways:
//!
//! | The lock is | Contenders | Fairness comes from |
//! | --- | --- | --- |
//! | wanted by a few | back off and try again, a few times | the queue, for whoever fails |
//! | wanted by many | queue, domain by domain ([`tour`]), and newcomers stay back | the queue |
//! | *hot*: faster with one thread than with several ([`pace`]) | take [`turns`] of up to 200 µs, and sleep between | their line |
//!
//! Only a thread that was itself taking the lock at a hot pace waits for a turn. One that needs the lock now and then
//! is a visitor, and goes ahead of them. Running threads pass a first waiter that has slept, for
//! a bounded time, so with more threads than CPUs only as many stay awake as the lock can serve.

mod pace;
mod tour;
mod turns;

use super::Engine;
use crate::memory::{Record, State, roll};
use crate::platform::{Nanos, Platform, Timeout};
use crate::queue::{self, Line, Next, Queue, lobby};
use crate::wait::at_word::{self, Role};
use crate::wait::backoff::{back_off, pounce};
use crate::wait::{Granted, Patience, Wait};
use crate::word::Lock;
use crate::word::gate::{COUNTING, MOST_PASSES, Progress, RESERVED, TURNS, URGENT};
use tour::Tour;
use turns::Streak;

/// The gate's flags by which a waiter asks the others to stay back.
const ASKED_FOR: u32 = RESERVED | URGENT;

/// How many times, on average, a hot lock is found with an empty queue before it stops counting: some milliseconds.
const LULLS: u32 = 32;

/// The `auto` engine.
pub struct Auto;

impl Engine for Auto {
    const NAME: &'static str = "auto";
    const ABOUT: &'static str = "the default: turns on a hot lock, NUMA order otherwise, sleeps when crowded";
    const SPREADS_READERS: bool = true;

    fn contend<P: Platform>(lock: Lock<P>) {
        let arrival = Arrival::at(lock);
        arrival.streak.begin_next(lock, arrival.acquire());
    }
}

/// What a contender knew when the fast path failed.
struct Arrival<'a, P: Platform> {
    lock: Lock<'a, P>,
    flags: u32,
    seen: Progress,
    patience: Patience,
    streak: Streak,
}

impl<'a, P: Platform> Arrival<'a, P> {
    fn at(lock: Lock<'a, P>) -> Self {
        // The fast path has just fetched the gate. A moment later, reading it would cost the holder another miss.
        let (mut flags, mut seen) = (lock.gate.flags(), lock.gate.progress());
        if seen.uses >= MOST_PASSES && find_tour(lock).is_none_or(|(tour, _)| tour.is_idle()) {
            // Nobody has been passed. Counting stops until the next contender comes. On a hot lock it mostly goes on,
            // or its threads would look like visitors.
            if flags & TURNS != 0 && !roll::<P>(0).is_multiple_of(LULLS) {
                lock.gate.finish_hand_over_with(COUNTING);
            } else {
                lock.gate.finish_hand_over();
                lock.gate.clear(TURNS);
            }
            (flags, seen) = (lock.gate.flags(), lock.gate.progress());
        } else if flags & COUNTING == 0 {
            lock.gate.set(COUNTING);
        }
        let patience = Patience::begin(lock, Timeout::Never);
        Self {
            lock,
            flags,
            seen,
            patience,
            streak: Streak::until(lock, patience.began, flags & RESERVED != 0),
        }
    }

    /// Takes the word, and returns about when: the clock is read beforehand, outside the critical section.
    fn acquire(&self) -> Nanos {
        let (lock, find) = (self.lock, || find_tour(self.lock));
        let could_be_busy = self.streak.could_be_busy::<P>();
        if could_be_busy && self.flags & TURNS == 0 && self.streak.was_hot() {
            lock.gate.set(TURNS);
        } else if self.flags & TURNS != 0 && self.streak.is_a_visit() {
            at_word::visit(lock, self.patience);
            return P::now();
        }
        if self.patience.will_be_long && self.streak.is_a_visit() {
            return self.go_unqueued(self.patience);
        }
        let found = could_be_busy.then(find).flatten();
        let is_busy = found.is_some_and(|(tour, _)| {
            tour.pace.update(lock, self.patience.began);
            self.streak.is_busy(&tour.pace)
        });
        if !is_busy && self.flags & ASKED_FOR == 0 {
            if let Some(time) = back_off(lock, &self.patience, ASKED_FOR) {
                lock.gate.count_use(lock.gate.flags());
                self.patience.end::<P>();
                return time;
            }
            // A lock that needed no queue, and now stands still, has a slow holder or one without a CPU. A queue of
            // all who come meanwhile would drain slowly: each has to get a CPU before the next is woken.
            if self.seen.uses > 0 && lock.gate.progress() == self.seen {
                return self.go_unqueued(self.patience);
            }
        }
        match found.or_else(find) {
            Some((tour, record)) if is_busy => {
                self.line_up(&tour.turns, record, self.streak.was_a_turn(), |wait| self.take_turn(tour, wait))
            }
            Some((tour, record)) => self.join_tour(tour, record),
            None => self.go_without_memory(),
        }
    }

    /// In a crowd, the lobby keeps the queue's waiters running. That pays only where their order saves transfers.
    fn join_tour(&self, tour: &'static Tour<P>, record: Record<P>) -> Nanos {
        let (lock, mut patience) = (self.lock, self.patience);
        let pass = tour.has_several_stops().then(|| lobby::enter(lock, tour, &mut patience)).flatten();
        let (flags, seen) =
            if pass.is_some() { (lock.gate.flags(), lock.gate.progress()) } else { (self.flags, self.seen) };
        let admitted = Self { flags, seen, patience, ..*self };
        let time = admitted.line_up(tour, record, false, |wait| admitted.take_word(tour, wait));
        if let Some(pass) = pass {
            pass.hand_on(Some(lock));
        }
        time
    }

    fn go_unqueued(&self, patience: Patience) -> Nanos {
        at_word::go_on(self.lock, Role::Unqueued, patience);
        P::now()
    }

    fn go_without_memory(&self) -> Nanos {
        at_word::without_memory(self.lock, self.patience);
        P::now()
    }

    /// Waits in `queue`, and takes the word by way of `as_first`.
    fn line_up<Q: Queue<P>>(
        &self,
        queue: &'static Q,
        record: Record<P>,
        will_be_long: bool,
        as_first: impl FnOnce(&Wait<P>) -> Nanos + Copy,
    ) -> Nanos {
        if queue::is_stalled(self.lock, self.flags, queue) {
            return self.go_unqueued(self.patience);
        }
        let Some(mut wait) = Wait::new(self.lock, record, self.seen, self.patience) else {
            return self.go_without_memory();
        };
        // A first waiter that has been passed too often may be waiting for this very CPU.
        if self.seen.uses >= MOST_PASSES || will_be_long {
            wait.forgo_spinning();
        }
        if queue::become_first(queue, &mut wait) { as_first(&wait) } else { self.go_unqueued(wait.patience) }
    }

    /// The part of the thread whose turn is next.
    fn take_turn(&self, tour: &'static Tour<P>, wait: &Wait<P>) -> Nanos {
        tour.pace.await_timing(self.lock);
        if self.streak.is_busy(&tour.pace) {
            turns::sit_out(wait, &tour.turns, &tour.pace, self.streak);
        }
        // It has slept because it was told to, which says nothing about its spinning.
        at_word::acquire(self.lock, Role::First, Timeout::Never);
        self.pass_on(&tour.turns, None, wait, TURNS);
        P::now()
    }

    /// The first waiter's part. Each miss between taking the word and returning lengthens the critical section.
    fn take_word(&self, tour: &'static Tour<P>, wait: &Wait<P>) -> Nanos {
        let (lock, me, has_slept) = (self.lock, wait.me, wait.patience.has_slept);
        let (has_neighbour, is_in_step) = (Line::after(me).is_some(), me.is_granted() && !has_slept);
        let follows_neighbour = Tour::follows_neighbour(me);
        let next = has_neighbour.then(|| tour.leave(me));
        let now = P::now();
        let time = if is_in_step {
            pounce(lock).then_some(now)
        } else if lock.gate.flags() & ASKED_FOR != 0 {
            None
        } else {
            lock.try_acquire().then_some(now).or_else(|| back_off(lock, &wait.patience, ASKED_FOR))
        };
        match time {
            Some(_) => wait.patience.end::<P>(),
            None => _ = at_word::go_on(lock, Role::First, wait.patience),
        }
        // Neighbours that are awake show a queue that is worth keeping newcomers back for.
        let reserves = !has_slept && (follows_neighbour || has_neighbour || Line::after(me).is_some());
        self.pass_on(tour, next, wait, if reserves { RESERVED } else { 0 });
        time.or(is_in_step.then_some(now)).unwrap_or_else(P::now)
    }

    /// With the word in hand, sets `flags` and makes the successor first. `next` is that, if it has been picked.
    fn pass_on<Q: Queue<P>>(&self, queue: &'static Q, next: Option<Next<P>>, wait: &Wait<P>, flags: u32) {
        let gate = self.lock.gate;
        // The gate is written now, while its line is here, on the guess that the successor is running.
        gate.finish_hand_over_with(COUNTING | flags);
        let next = match next.unwrap_or_else(|| queue.leave(wait.me)) {
            Next::Runner => return,
            Next::Waiter(waiter) => match waiter.grant() {
                Granted::Running => return,
                Granted::Parked => Next::Sleeper(&waiter.state),
                Granted::Abandoned => queue.leave(waiter),
            },
            other => other,
        };
        if flags & RESERVED != 0 {
            gate.clear(RESERVED);
        }
        queue::hand_over(queue, next, Some(self.lock));
    }
}

fn find_tour<P: Platform>(lock: Lock<P>) -> Option<(&'static Tour<P>, Record<P>)> {
    P::process().records.find(lock.address())
}
