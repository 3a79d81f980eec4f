//! How readers wait, and how they and writers hand an rwlock to each other. [`crate::word`] has the bits.
//!
//! A reader that must wait counts itself in, and so holds the lock as soon as the writer has left. A writer that must
//! wait sets `WANTED`. The next reader to find the lock free then does not take it, but sets `OFFERED` and counts
//! itself in behind that writer.

use core::sync::atomic::Ordering::{Acquire, Relaxed};

use super::Patience;
use super::briefly::await_heir;
use super::constants::PASSING_BOUND;
use super::patience::Slept;
use crate::platform::{Atomic, Awakening, Class, Platform, Timeout};
use crate::word::{OFFERED, READER, SLEEPERS, WANTED, WRITER, withdraw_offer};

/// Whether nobody holds the lock, and a writer is to have it next.
#[inline(always)]
pub(crate) fn is_promised(state: u32) -> bool {
    state & OFFERED != 0 || (state & (WANTED | WRITER) == WANTED && state < READER)
}

/// For a reader that will not wait for a holder: finds out whether the writer takes a lock that is promised to it.
#[cold]
pub(crate) fn let_writer_in<P: Platform>(word: &P::U32) {
    if !await_heir::<P>(word, is_promised) {
        withdraw_offer::<P>(word);
    }
}

/// Spins until `try_read` has an answer. A reader that is counted in would make a short write wait for it.
pub(crate) fn spin<P: Platform, T>(
    word: &P::U32,
    patience: &Patience,
    try_read: impl Fn() -> Option<T> + Copy,
) -> Option<T> {
    let until = patience.began + patience.spin::<P>();
    loop {
        let (state, answer) = (word.load(Relaxed), try_read());
        if answer.is_some() || !P::spin_while(word, state, until) || P::now() >= until {
            return answer;
        }
    }
}

/// Adds `unit` to the readers, behind any writer that holds the lock or has been promised it.
pub(crate) fn count_in<P: Platform>(word: &P::U32, unit: u32) {
    let mut state = word.load(Relaxed);
    loop {
        let offer = if is_promised(state) { OFFERED } else { 0 };
        match word.compare_exchange(state, (state + unit) | offer, Relaxed, Relaxed) {
            Ok(_) => return,
            Err(now) => state = now,
        }
    }
}

/// For a reader that has counted itself in: waits for the writer to leave. On timeout it counts itself out again, and
/// returns `false`.
pub(crate) fn outlast_writer<P: Platform>(word: &P::U32, unit: u32, patience: &mut Patience) -> bool {
    let now = P::now();
    let (spin_ends, offer_ends) = (now + patience.spin::<P>(), Timeout::Monotonic(now + PASSING_BOUND));
    let mut in_time = true;
    loop {
        let state = word.load(Acquire);
        let change = |to| word.compare_exchange(state, to, Relaxed, Relaxed).is_ok();
        if state & (WRITER | OFFERED) == 0 {
            return true;
        } else if !in_time {
            if change(state - unit) {
                return false;
            }
        } else if (P::now() < spin_ends && P::spin_while(word, state, spin_ends)) || !change(state | SLEEPERS)
        {
            continue;
        } else if state & OFFERED == 0 {
            in_time = patience.sleep::<P>(word, state | SLEEPERS, Class::Reader, None) != Slept::TimedOut;
        } else {
            // Nobody holds the lock, so this is no reason to time out.
            patience.has_slept = true;
            let awakening = P::park_as(word, state | SLEEPERS, offer_ends, Class::Reader);
            if awakening == Awakening::TimedOut && word.load(Relaxed) & OFFERED != 0 {
                withdraw_offer::<P>(word);
            }
        }
    }
}
