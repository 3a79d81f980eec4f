//! Waiting for the word itself: the last step of every contended acquisition, and the only one for timed and overdue
//! waiters. It needs no memory.
//!
//! The kernel keeps the sleepers in order of arrival, and an unlock wakes one. A running thread is often quicker to
//! the word, so a waiter goes through these stages:
//!
//! | Stage | It sleeps | Others |
//! | --- | --- | --- |
//! | It has just come | at the back | pass it |
//! | It has been woken, and has lost | in front, where the next unlock finds it first | pass it |
//! | It is also overdue, and has lost for a [`TURN`] | in front | let a free word lie: it has set `URGENT` |
//!
//! The turn keeps a crowd in which everybody is overdue from paying for a wake-up with every critical section.

use core::sync::atomic::Ordering::Relaxed;

use super::briefly::await_heir;
use super::constants::{MOMENT, NAP, SAFETY_NET, TIME_SLICE, TURN};
use super::patience::Slept;
use super::{Load, Patience, backoff, in_order};
use crate::platform::{Atomic, Class, Nanos, Platform, Timeout, WaitPolicy};
use crate::word::gate::{RESERVED, STALLED, TURNS, URGENT};
use crate::word::{Kind, Lock};

pub use super::briefly::nap;

/// On what terms a thread waits for the word.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// It is first in the engine's queue: it holds newcomers back and watches the word closely.
    First,
    /// It has no place in a queue, and may be one of many: it backs off between attempts.
    Unqueued,
}

/// Takes the word if nobody holds it. If it is free but promised to an overdue waiter, this finds out first whether
/// that one takes it.
#[inline(always)]
pub fn try_politely<P: Platform>(lock: Lock<P>) -> bool {
    if lock.gate.flags() & URGENT != 0 {
        give_way(lock.word, lock.gate, lock.kind);
    }
    lock.try_acquire()
}

#[cold]
#[inline(never)]
fn give_way<P: Platform>(word: &P::U32, gate: &crate::word::Gate<P>, kind: Kind) {
    let lock = Lock::new(word, gate, kind);
    if !await_heir::<P>(word, |value| lock.reads_as_free(value) && gate.flags() & URGENT != 0) {
        gate.clear(URGENT);
    }
}

/// Takes the word. Returns `false` on timeout.
pub fn acquire<P: Platform>(lock: Lock<P>, role: Role, timeout: Timeout) -> bool {
    go_on(lock, role, Patience::begin(lock, timeout))
}

/// [`acquire`], as the rest of a wait that has begun.
pub(crate) fn go_on<P: Platform>(lock: Lock<P>, role: Role, patience: Patience) -> bool {
    if P::settings().wait == WaitPolicy::Spin {
        return in_order::spin_for_word(lock, &patience, role == Role::Unqueued);
    }
    Contender::new(lock, role, patience).acquire()
}

/// Takes a lock ahead of the threads that take turns on it. Their critical sections are short, so a word that stays
/// held has a holder without a CPU, most likely the caller's own. It then sleeps at once, as if it were overdue.
pub(crate) fn visit<P: Platform>(lock: Lock<P>, patience: Patience) {
    Contender { is_visitor: true, backs_off: false, ..Contender::new(lock, Role::Unqueued, patience) }
        .acquire();
}

/// [`acquire`] for a thread that has no place in a queue, but is unlikely to have rivals: it does not back off.
pub(crate) fn watch<P: Platform>(lock: Lock<P>, timeout: Timeout) -> bool {
    Contender { backs_off: false, ..Contender::new(lock, Role::Unqueued, Patience::begin(lock, timeout)) }
        .acquire()
}

/// Takes the word for a thread that found no memory to queue in. No queue will then withdraw the hints that send
/// newcomers down the slow path, so this does.
pub(crate) fn without_memory<P: Platform>(lock: Lock<P>, patience: Patience) {
    go_on(lock, Role::Unqueued, patience);
    lock.gate.finish_hand_over();
}

/// A waiter's place among those who have been woken before.
#[derive(Clone, Copy)]
struct Front {
    /// When it stops others passing.
    claims_at: Nanos,
    is_counted: bool,
}

struct Contender<'a, P: Platform> {
    lock: Lock<'a, P>,
    role: Role,
    patience: Patience,
    backs_off: bool,
    is_visitor: bool,
    front: Option<Front>,
    has_reserved: bool,
    has_claim: bool,
    /// A spinlock's count of hand-overs before the last sleep.
    hand_overs: Option<u32>,
}

impl<'a, P: Platform> Contender<'a, P> {
    fn new(lock: Lock<'a, P>, role: Role, patience: Patience) -> Self {
        let (is_visitor, has_reserved, has_claim) = (false, false, false);
        Self {
            lock,
            role,
            patience,
            backs_off: role == Role::Unqueued,
            is_visitor,
            front: None,
            has_reserved,
            has_claim,
            hand_overs: None,
        }
    }

    fn acquire(mut self) -> bool {
        let acquired = self.wait();
        self.leave(acquired);
        acquired
    }

    fn wait(&mut self) -> bool {
        if self.attempt() {
            return true;
        }
        if self.backs_off && backoff::back_off(self.lock, &self.patience, URGENT).is_some() {
            return true;
        }
        let mut watches = !self.backs_off || (self.lock.kind == Kind::Spin && !self.patience.has_slept);
        loop {
            if watches && self.watch() {
                return true;
            }
            let slept = self.sleep();
            watches = slept == Slept::Woken;
            if watches {
                self.lock.gate.count_waking();
            }
            match slept {
                Slept::TimedOut => return false,
                Slept::Unwoken if self.attempt() => return true,
                Slept::Unwoken => {}
                // Whoever has a claim is behind this thread in the kernel's order, or awake.
                Slept::Woken if self.lock.try_acquire_marked() => return true,
                Slept::Woken => self.move_to_front(self.patience.due().max(P::now() + TURN)),
            }
        }
    }

    fn attempt(&self) -> bool {
        let lock = self.lock;
        if lock.is_free() && !self.has_claim && lock.gate.flags() & URGENT != 0 {
            give_way(lock.word, lock.gate, lock.kind);
        }
        lock.is_free() && if self.front.is_some() { lock.try_acquire_marked() } else { lock.try_acquire() }
    }

    fn move_to_front(&mut self, claims_at: Nanos) {
        self.front.get_or_insert_with(|| Front { claims_at, is_counted: self.lock.gate.enter_front() });
    }

    /// Spins on the word, and has newcomers queue meanwhile.
    fn watch(&mut self) -> bool {
        let (lock, now) = (self.lock, P::now());
        // glibc's spinlock never sleeps, so a long spin costs no more than the program has bargained for.
        let until = now
            + match lock.kind {
                _ if self.is_visitor => self.patience.spin::<P>().min(MOMENT),
                _ if P::settings().wait == WaitPolicy::Park => 0,
                Kind::Spin if self.patience.spins && !self.patience.has_slept && P::settings().cpus() > 1 => {
                    if Load::<P>::is_crowded(now) {
                        NAP
                    } else {
                        TIME_SLICE
                    }
                }
                _ => self.patience.spin::<P>(),
            };
        self.has_reserved = true;
        loop {
            lock.gate.set(RESERVED);
            if self.role == Role::First {
                lock.gate.clear(STALLED);
            }
            let value = lock.ask_readers(lock.word.load(Relaxed));
            if !lock.reads_as_free(value) && !P::spin_while(lock.word, value, until) {
                break;
            } else if self.attempt() {
                return true;
            } else if P::now() >= until {
                break;
            }
        }
        if self.role == Role::Unqueued || !P::settings().keeps_order() {
            lock.gate.clear(RESERVED);
            self.has_reserved = false;
        }
        false
    }

    fn sleep(&mut self) -> Slept {
        if self.is_visitor && self.front.is_none() {
            // One visitor may do this for each hot streak. A stream of them would starve those at the back.
            self.lock.gate.clear(TURNS);
            self.move_to_front(0);
        }
        let mut look_after = self.front.and_then(|front| front.claims_at.checked_sub(P::now()));
        if self.front.is_some() && look_after.is_none_or(|nanos| nanos == 0) {
            self.has_claim |= self.lock.gate.try_claim();
            look_after = None;
        }
        let Some(value) = self.lock.mark() else { return Slept::Unwoken };
        if self.lock.kind == Kind::Spin {
            let net = self.spinlock_safety_net();
            look_after = Some(look_after.map_or(net, |nanos| nanos.min(net)));
        }
        let class = if self.front.is_some() { Class::Front } else { Class::Back };
        self.patience.sleep::<P>(self.lock.word, value, class, look_after)
    }

    /// A spinlock may be shared with another process, whose unlock wakes nobody here. So its sleepers look at growing
    /// intervals, unless the lock is seen to change hands in this process. A look costs one its place in the order.
    fn spinlock_safety_net(&mut self) -> Nanos {
        let (hand_overs, waited) = (self.lock.gate.progress().hand_overs, P::now() - self.patience.began);
        let has_moved = self.hand_overs.replace(hand_overs).is_some_and(|before| before != hand_overs);
        if has_moved && self.front.is_none() { waited.max(SAFETY_NET) } else { (waited / 2).max(TURN) }
    }

    fn leave(&self, acquired: bool) {
        let (lock, gate) = (self.lock, self.lock.gate);
        if self.front.is_some_and(|front| front.is_counted) {
            gate.leave_front();
        }
        if self.has_claim {
            gate.clear(URGENT);
        }
        if self.has_reserved && (self.role == Role::Unqueued || !acquired) {
            gate.clear(RESERVED);
        }
        if !acquired {
            lock.withdraw_from_readers();
        } else if self.role == Role::Unqueued && self.patience.has_slept {
            gate.count_hand_over();
        } else if self.role == Role::Unqueued {
            gate.count_use(gate.flags());
        }
        if self.has_claim && !self.is_visitor {
            // The next sleeper may be overdue as well. Woken only by the unlock, it would lose a whole hold.
            lock.wake_next();
        }
        self.patience.end::<P>();
    }
}
