//! What the policies that keep an engine's order need besides its queue: no way round it, and no sleep under `spin`.
//!
//! A textbook lock has no fast path in front of its queue. Here the first contender *shuts* the gate before it queues,
//! and from then on every acquisition goes through the engine, until the lock has fallen quiet.

use core::sync::atomic::Ordering::Relaxed;

use super::constants::HAND_OVERS_PER_REOPENING;
use super::{Patience, backoff};
use crate::platform::{Atomic, Platform};
use crate::word::Lock;
use crate::word::gate::SHUT;

/// Sends newcomers through the engine, if the policy keeps its order. Returns whether it does, and the lock is free.
#[inline]
pub(crate) fn shut_gate<P: Platform>(lock: Lock<P>) -> bool {
    P::settings().keeps_order() && {
        lock.gate.set(SHUT);
        lock.is_free()
    }
}

/// For a holder that found the lock free and has no successor: now and then, gives the lock its fast path back.
///
/// A thread may be joining just then, and would be passed for as long as the gate stayed open. So this looks for waiters
/// after opening it, and a thread [shuts](shut_gate) it again after joining. One of the two sees the other.
pub(crate) fn reopen_gate<P: Platform>(lock: Lock<P>, has_waiters: impl FnOnce() -> bool) {
    if lock.gate.progress().hand_overs.is_multiple_of(HAND_OVERS_PER_REOPENING) {
        lock.gate.clear(SHUT);
        if has_waiters() {
            lock.gate.set(SHUT);
        }
    }
}

/// Takes the word without sleeping, or asking anybody to stay back. Returns `false` on timeout.
pub(super) fn spin_for_word<P: Platform>(lock: Lock<P>, patience: &Patience, backs_off: bool) -> bool {
    loop {
        let value = lock.ask_readers(lock.word.load(Relaxed));
        if !lock.reads_as_free(value) {
            if !patience.spin_out::<P>(lock.word, value) {
                lock.withdraw_from_readers();
                return false;
            }
        } else if lock.try_acquire() || (backs_off && backoff::back_off(lock, patience, 0).is_some()) {
            return true;
        }
    }
}
