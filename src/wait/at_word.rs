//! Waiting for the word itself: the last step of every contended acquisition.

use core::sync::atomic::Ordering::Relaxed;

use super::Load;
use crate::platform::{Atomic, MICROSECOND, MILLISECOND, Nanos, Platform, Timeout};
use crate::word::gate::{RESERVED, STALLED, URGENT};
use crate::word::{Lock, Slept};

/// A waiter that wakes to find the word taken again, this long after it began, is starving. Serving it
/// leaves the lock idle for one wake-up, about 1% of this.
const STARVING: Nanos = 4 * MILLISECOND;
/// How long others let a free word lie for a starving waiter, in case that one has stalled.
const URGENT_GRACE: Nanos = MILLISECOND;
/// The first and the longest nap of a waiter that nobody will wake. The kernel's timer slack is the first.
const NAPS: (Nanos, Nanos) = (50 * MICROSECOND, 4 * MILLISECOND);
/// The first and the longest back-off of a waiter that has no queue: from a few cache misses up to where
/// its polling costs the holder next to nothing.
const BACKOFFS: (Nanos, Nanos) = (500, 4 * MICROSECOND);

/// A thread whose spins have been wasted spins this many times less: enough for a short critical section.
const TOKEN_SPIN_DIVISOR: Nanos = 10;

/// On what terms a thread waits for the word.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// It is first in the engine's queue: it holds newcomers back and watches the word closely.
    First,
    /// It has no place in a queue, and may be one of many: it backs off between attempts.
    Unqueued,
}

struct Contender<'a, P: Platform> {
    lock: Lock<'a, P>,
    role: Role,
    slept: bool,
    starving: bool,
}

/// Takes the word if it is free, and no starving waiter wants it.
pub(crate) fn try_politely<P: Platform>(lock: Lock<P>) -> bool {
    Contender { lock, role: Role::Unqueued, slept: false, starving: false }.attempt()
}

/// Takes the word. Returns `false` on timeout.
pub fn acquire<P: Platform>(lock: Lock<P>, role: Role, timeout: Timeout) -> bool {
    P::note_cpu();
    let mut me = Contender { lock, role, slept: false, starving: false };
    if role == Role::First && me.attempt() {
        return true;
    }
    let began = P::now();
    let mut now = began;
    let acquired = loop {
        if me.spin(now) {
            break true;
        }
        if role == Role::First && !P::settings().strict {
            lock.gate.clear(RESERVED);
        }
        match lock.sleep(timeout, ((now - began) / 2).clamp(NAPS.0, NAPS.1)) {
            Slept::Acquired => break true,
            Slept::TimedOut => break false,
            Slept::Woken => me.slept = true,
        }
        if me.attempt() {
            break true;
        }
        now = P::now();
        if now - began >= STARVING {
            me.starving = true;
            lock.gate.set(URGENT);
        }
    };
    if me.starving {
        lock.gate.clear(URGENT);
    }
    if acquired && role == Role::Unqueued {
        lock.gate.count_use(lock.gate.flags());
    }
    acquired
}

impl<P: Platform> Contender<'_, P> {
    fn attempt(&self) -> bool {
        if !self.lock.is_free() {
            return false;
        }
        if !self.starving && self.lock.gate.flags() & URGENT != 0 {
            if self.slept {
                // The wake-up that this thread got may be the one that the starving waiter needs.
                P::wake(self.lock.word, 1);
            }
            give_way(self.lock);
        }
        if self.slept { self.lock.try_acquire_after_sleep() } else { self.lock.try_acquire() }
    }

    fn spin(&self, now: Nanos) -> bool {
        let history = &P::local().word_spins;
        let in_earnest = history.advises_spinning();
        let until = now + Load::<P>::word_spin() / if in_earnest { 1 } else { TOKEN_SPIN_DIVISOR };
        let acquired = match self.role {
            Role::First => self.watch(until),
            Role::Unqueued => self.back_off(until),
        };
        if in_earnest || acquired {
            history.record(acquired);
        }
        acquired
    }

    fn watch(&self, until: Nanos) -> bool {
        loop {
            self.lock.gate.set(RESERVED);
            self.lock.gate.clear(STALLED);
            let value = self.lock.word.load(Relaxed);
            if !self.lock.reads_as_free(value) && !P::spin_while(self.lock.word, value, until) {
                return false;
            }
            if self.attempt() {
                return true;
            }
            if P::now() >= until {
                return false;
            }
        }
    }

    fn back_off(&self, until: Nanos) -> bool {
        let mut backoff = BACKOFFS.0;
        while P::now() + backoff < until {
            P::delay(backoff / 2 + Nanos::from(P::local().random(until)) % backoff);
            if self.attempt() {
                return true;
            }
            backoff = (backoff * 2).min(BACKOFFS.1);
        }
        false
    }
}

/// Lets a free word lie until the starving waiter has taken it, or has had its chance.
#[cold]
fn give_way<P: Platform>(lock: Lock<P>) {
    let began = P::now();
    let mut flags = lock.gate.flags();
    while flags & URGENT != 0 {
        let value = lock.word.load(Relaxed);
        if !lock.reads_as_free(value) {
            return;
        }
        if P::now() - began >= URGENT_GRACE {
            return lock.gate.clear(URGENT);
        }
        if !P::spin_while(lock.word, value, began + Load::<P>::word_spin()) {
            nap::<P>(NAPS.0);
        }
        flags = lock.gate.flags();
    }
}

/// Sleeps for about this long.
pub fn nap<P: Platform>(nanos: Nanos) {
    P::park(&P::U32::default(), 0, Timeout::After(nanos));
}
