//! Running other threads' sections.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::client::section_of;
use super::{Client, Ending, Section};
use crate::machine::Place;
use crate::platform::{Atomic, Platform};
use crate::queue::{self, Line, Next};
use crate::wait::at_word::{self, Role};
use crate::wait::{Patience, Waiter, state};
use crate::word::Lock;
use crate::word::gate::RESERVED;

/// Sections between two signs of life in the gate. Each sign costs every client a cache miss, and a client that
/// sees none between two looks goes to sleep.
const SECTIONS_PER_SIGN: u32 = 32;

/// Requests that one server answers, for each CPU: a few rounds of them all, as CC-Synch's authors advise.
const BATCH_PER_CPU: usize = 3;

/// One term of office.
pub(crate) struct Server<'a, P: Platform> {
    pub lock: Lock<'a, P>,
    pub place: Place,
    /// Requests answered so far.
    pub served: u32,
    own: Option<&'a dyn Section>,
    has_reserved: bool,
    patience: Patience,
    /// Whether it, or a waiter at the word, has been passed for long enough.
    is_overdue: bool,
}

impl<'a, P: Platform> Server<'a, P> {
    pub(super) fn new(client: &Client<'a, P>) -> Self {
        Self {
            lock: client.lock,
            place: client.place,
            served: 0,
            own: client.section,
            has_reserved: false,
            patience: client.patience.get(),
            is_overdue: false,
        }
    }

    /// Whether it has answered a whole batch.
    pub fn has_done_its_share(&self) -> bool {
        self.served as usize >= BATCH_PER_CPU * P::settings().allowed_cpus()
    }

    /// Whether it should end a long term, since a waiter at the word gets its chance only between two.
    pub fn should_make_way(&self) -> bool {
        self.is_overdue || (!P::settings().keeps_order() && self.lock.gate.has_front())
    }

    /// Whether `waiter` seems to hold a section for this lock.
    pub fn could_serve(&self, waiter: &Waiter<P>) -> bool {
        waiter.key.load(Relaxed) == self.lock.address()
    }

    /// Answers the request in `waiter`, if there is one that can be run now. The waiter may be reused at once.
    pub fn serve(&mut self, waiter: &Waiter<P>) -> bool {
        if self.is_overdue || !self.claim(waiter) {
            return false;
        }
        if !self.has_reserved && self.lock.gate.flags() & RESERVED == 0 {
            // Newcomers then only read the lock's cache line.
            self.lock.gate.set(RESERVED);
            self.has_reserved = true;
        }
        // The waiter may have changed hands before the claim, and the record may have changed locks.
        let ending = if self.could_serve(waiter) {
            // SAFETY: the request is claimed, its key is checked, and the reply comes after the run.
            unsafe { section_of(waiter) }.run()
        } else {
            Ending::Declined
        };
        let reply = match ending {
            Ending::Finished => state::SERVED,
            Ending::WentHome => state::SENT_HOME,
            Ending::Declined => state::REFUSED,
        };
        let has_slept = waiter.state.swap(reply, Release) == state::SERVING_PARKED;
        if has_slept {
            P::wake(&waiter.state, 1);
        }
        self.own.inspect(|own| own.after_serving());
        self.served += 1;
        if ending == Ending::WentHome {
            take_word(self.lock, self.patience);
            self.has_reserved = false;
        } else if self.served.is_multiple_of(SECTIONS_PER_SIGN) {
            self.lock.gate.count_hand_over();
        }
        // A client that is still awake has had a short section, which is no reason to read the clock.
        if has_slept || ending == Ending::WentHome || self.served.is_multiple_of(SECTIONS_PER_SIGN) {
            self.is_overdue = self.patience.bars_passing(self.lock);
        }
        true
    }

    fn claim(&self, waiter: &Waiter<P>) -> bool {
        let mut seen = waiter.state.load(Relaxed);
        loop {
            let claimed = match seen {
                state::SPINNING | state::POSTED => state::SERVING,
                state::PARKED => state::SERVING_PARKED,
                _ => return false,
            };
            if !self.could_serve(waiter) {
                return false;
            }
            match waiter.state.compare_exchange(seen, claimed, Acquire, Relaxed) {
                Ok(_) => return true,
                Err(now) => seen = now,
            }
        }
    }

    /// Tells newcomers and the successor how things stand. The caller keeps the word.
    pub(super) fn step_down(&self, successor: Next<P>) {
        let gate = self.lock.gate;
        match successor {
            Next::Runner | Next::Waiter(_) => return gate.set(RESERVED),
            Next::Sleeper(_) if P::settings().keeps_order() => {
                gate.set(RESERVED);
                return wake(successor);
            }
            Next::Sleeper(futex) => gate.owe_wake(futex),
            Next::Nobody => {}
        }
        if self.has_reserved {
            gate.clear(RESERVED);
        }
    }
}

/// Takes the word as the first waiter.
pub(super) fn take_word<P: Platform>(lock: Lock<P>, patience: Patience) {
    at_word::go_on(lock, Role::First, patience);
    lock.gate.finish_hand_over();
}

/// Takes the word by way of the lock's MCS queue.
pub(crate) fn take_word_in_line<P: Platform>(lock: Lock<P>, patience: Patience) {
    queue::go_on::<P, Line<P>>(lock, patience);
    // A server that is back early has served others meanwhile, which it could not do alone.
    P::local().habits.last_hand_over.set(None);
}

/// Wakes a new server, if it is asleep.
pub(super) fn wake<P: Platform>(successor: Next<P>) {
    if let Next::Sleeper(futex) = successor {
        P::wake(futex, 1);
    }
}

/// Makes the thread that waits on `waiter` the server. `None` if nobody is waiting there.
pub(super) fn elect<P: Platform>(waiter: &'static Waiter<P>) -> Option<Next<P>> {
    let mut seen = waiter.state.load(Acquire);
    while is_waiting(seen) {
        match waiter.state.compare_exchange(seen, state::GRANTED, AcqRel, Acquire) {
            Ok(state::PARKED) => return Some(Next::Sleeper(&waiter.state)),
            Ok(_) => return Some(Next::Runner),
            Err(now) => seen = now,
        }
    }
    None
}

pub(super) fn is_waiting(state: u32) -> bool {
    matches!(state, state::SPINNING | state::PARKED | state::LOOKING)
}
