//! Running a lock algorithm as the queue in front of the word.
//!
//! The algorithm's lock is the right to be *first*: to wait on the word itself. Its unlock comes as soon as
//! the thread has the word, as in Linux's qspinlock. So a thread needs one waiter however many locks it holds,
//! the hand-over overlaps the critical section, and the program's unlock has no queue work to do.
//!
//! [`Queue::leave`] runs with the word held, so it may never wait for another thread.

mod line;
mod list;
pub(crate) mod lobby;
mod ring;
mod station;
mod tickets;
mod turnstile;

pub use line::Line;
pub use list::List;
pub use ring::{Ring, Stops};
pub use station::Station;
pub use tickets::Tickets;
pub use turnstile::Turnstile;

use crate::memory::{Record, State};
use crate::platform::Platform;
use crate::wait::at_word::{self, Role};
use crate::wait::{GaveUp, Granted, Patience, Wait, Waiter, backoff, in_order};
use crate::word::Lock;
use crate::word::gate::{COUNTING, RESERVED, STALLED};

/// Who is first next.
pub enum Next<P: Platform> {
    /// Nobody: the queue is empty.
    Nobody,
    /// A running thread that will find out by itself.
    Runner,
    /// This waiter, once it is granted.
    Waiter(&'static Waiter<P>),
    /// Whoever wakes from this futex.
    Sleeper(&'static P::U32),
}

impl<P: Platform> From<Option<&'static Waiter<P>>> for Next<P> {
    fn from(waiter: Option<&'static Waiter<P>>) -> Self {
        waiter.map_or(Self::Nobody, Self::Waiter)
    }
}

/// An order of waiters.
pub trait Queue<P: Platform>: State + Sized {
    /// Whether newcomers may take a free word until the next waiter asks them not to.
    const BARGING: bool = false;

    /// Waits until `wait.me` is first. On giving up it has abandoned or freed that waiter.
    fn enter(&'static self, wait: &mut Wait<P>) -> Result<(), GaveUp>;

    /// Takes `first` out, frees it in due course, and picks its successor.
    fn leave(&'static self, first: &'static Waiter<P>) -> Next<P>;

    /// What the first waiter does before it waits for the word.
    fn prepare(&'static self, _wait: &Wait<P>) {}
}

/// Takes the word by way of `Q`.
pub fn acquire<P: Platform, Q: Queue<P>>(lock: Lock<P>) {
    backoff::linger(lock);
    acquire_with::<P, Q>(lock, |_| {});
}

/// [`acquire`] without the doorway, and with a chance to adjust the wait first.
pub fn acquire_with<P: Platform, Q: Queue<P>>(lock: Lock<P>, adjust: impl FnOnce(&mut Wait<P>) + Copy) {
    acquire_among::<P, Q>(lock, || false, adjust);
}

/// [`acquire_with`], in a queue that servers may be using too.
pub(crate) fn acquire_among<P: Platform, Q: Queue<P>>(
    lock: Lock<P>,
    has_servers: impl FnOnce() -> bool + Copy,
    adjust: impl FnOnce(&mut Wait<P>) + Copy,
) {
    let was_free = in_order::shut_gate(lock);
    if arrive::<P, Q>(lock, Patience::for_queue(lock), has_servers, adjust) && was_free {
        let queue = || P::process().records.find::<Q>(lock.address());
        in_order::reopen_gate(lock, || queue().is_some_and(|(queue, _)| !queue.is_idle()));
    }
}

/// Takes the word by way of the lobby and `Q`, as the rest of a wait that has begun. Returns whether nobody follows.
pub(crate) fn arrive<P: Platform, Q: Queue<P>>(
    lock: Lock<P>,
    mut patience: Patience,
    has_servers: impl FnOnce() -> bool + Copy,
    adjust: impl FnOnce(&mut Wait<P>) + Copy,
) -> bool {
    let found = P::process().records.find::<Q>(lock.address());
    let mut pass = found.and_then(|(queue, _)| lobby::enter(lock, queue, &mut patience));
    if let Some(pass) = pass.take_if(|_| has_servers()) {
        // A server's term is too long to hold up the lobby for.
        pass.hand_on(None);
    }
    let is_last = line_up(lock, found, patience, adjust);
    if let Some(pass) = pass {
        pass.hand_on(Some(lock));
    }
    is_last
}

/// [`arrive`], for a thread that is past the lobby.
pub(crate) fn go_on<P: Platform, Q: Queue<P>>(lock: Lock<P>, patience: Patience) {
    line_up(lock, P::process().records.find::<Q>(lock.address()), patience, |_| ());
}

fn line_up<P: Platform, Q: Queue<P>>(
    lock: Lock<P>,
    found: Option<(&'static Q, Record<P>)>,
    mut patience: Patience,
    adjust: impl FnOnce(&mut Wait<P>) + Copy,
) -> bool {
    let Some((queue, record)) = found else {
        at_word::without_memory(lock, patience);
        return true;
    };
    // Where the order is kept, nothing depends on the gate. Reading it would let the holder come round again meanwhile.
    let (flags, seen) = if record.settings.keeps_order() {
        Default::default()
    } else {
        (lock.gate.flags(), lock.gate.progress())
    };
    if !is_stalled(lock, flags, queue) {
        let Some(mut wait) = Wait::new(lock, record, seen, patience) else {
            at_word::without_memory(lock, patience);
            return true;
        };
        adjust(&mut wait);
        if become_first(queue, &mut wait) {
            // The last holder may have opened it just before this thread joined.
            in_order::shut_gate(lock);
            queue.prepare(&wait);
            at_word::go_on(lock, Role::First, wait.patience);
            lock.gate.finish_hand_over();
            let habits = &P::local().habits;
            habits.last_hand_over.set(Some(lock.gate.progress().hand_overs));
            let next = queue.leave(wait.me);
            let is_last = matches!(next, Next::Nobody);
            habits.had_no_successor.set(is_last);
            hand_over(queue, next, Some(lock));
            return is_last;
        }
        patience = wait.patience;
    }
    at_word::go_on(lock, Role::Unqueued, patience);
    false
}

/// Whether a newcomer that has read the gate's `flags` should stay out of `queue`, whose first waiter is not running.
pub(crate) fn is_stalled<P: Platform>(lock: Lock<P>, flags: u32, queue: &impl State) -> bool {
    let is_stalled = flags & STALLED != 0 && !queue.is_idle();
    if is_stalled {
        lock.gate.clear(RESERVED);
    }
    is_stalled
}

/// Waits until the thread is first in `queue`. Returns `false` if it has left instead.
#[inline]
pub(crate) fn become_first<P: Platform, Q: Queue<P>>(queue: &'static Q, wait: &mut Wait<P>) -> bool {
    if queue.enter(wait).is_err() {
        return false;
    }
    let is_current = wait.record.is_current();
    if !is_current {
        hand_over(queue, queue.leave(wait.me), None);
    }
    is_current
}

/// Who has been made first.
enum Successor<P: Platform> {
    Nobody,
    Running,
    /// It must be woken from this futex.
    Asleep(&'static P::U32),
}

/// Makes `next` first, going on past waiters whose threads have gone.
#[inline]
fn grant<P: Platform, Q: Queue<P>>(queue: &'static Q, mut next: Next<P>) -> Successor<P> {
    loop {
        next = match next {
            Next::Nobody => return Successor::Nobody,
            Next::Runner => return Successor::Running,
            Next::Sleeper(futex) => return Successor::Asleep(futex),
            Next::Waiter(waiter) => match waiter.grant() {
                Granted::Running => return Successor::Running,
                Granted::Parked => return Successor::Asleep(&waiter.state),
                Granted::Abandoned => queue.leave(waiter),
            },
        };
    }
}

/// Makes `next` first, and sees to it that it runs. `held` is the lock, if the caller has it.
pub fn hand_over<P: Platform, Q: Queue<P>>(queue: &'static Q, next: Next<P>, held: Option<Lock<P>>) {
    let sleeper = match grant(queue, next) {
        Successor::Nobody => return,
        Successor::Running => None,
        Successor::Asleep(futex) => Some(futex),
    };
    // Where the order is kept the gate is shut, and a sleeper has no timeout to make up for a wake-up that is not paid.
    let held = held.filter(|_| !P::settings().keeps_order());
    if let Some(lock) = held {
        if Q::BARGING {
            lock.gate.set(COUNTING);
        } else if sleeper.is_none() {
            lock.gate.set(RESERVED);
        }
    }
    match (sleeper, held) {
        (Some(futex), Some(lock)) => lock.gate.owe_wake(futex),
        (Some(futex), None) => P::wake(futex, 1),
        (None, _) => {}
    }
}
