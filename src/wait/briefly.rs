//! Waiting for something that another thread is about to do, unless it has stalled.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::constants::{NAP, PASSING_BOUND, REPLY_SPINS};
use super::{Load, Patience, Signalled};
use crate::platform::{Atomic, Nanos, Platform, Timeout, WaitPolicy};
use crate::word::{CONTENDED, FREE, HELD};

/// Sleeps for about this long.
pub fn nap<P: Platform>(nanos: Nanos) {
    P::park(&P::U32::default(), 0, Timeout::After(nanos));
}

/// Spins while `word` holds `value`, for as long as that is cheaper than a sleep. Returns whether it changed.
pub(crate) fn spin_while<P: Platform>(word: &P::U32, value: u32) -> bool {
    P::spin_while(word, value, P::now() + Load::<P>::spin())
}

/// [`spin_while`] for the answer to a request whose section is running, as far as the policy allows. One that never
/// sleeps spins for as long as it would have slept, and then calls `on_timeout`. Returns `false` if it is time to sleep.
pub(crate) fn spin_for_answer<P: Platform>(
    word: &P::U32,
    value: u32,
    timeout: Timeout,
    on_timeout: impl Fn(),
) -> bool {
    match (P::settings().wait, timeout) {
        (WaitPolicy::Park, _) => return false,
        (WaitPolicy::Spin, Timeout::After(nanos)) if !P::spin_while(word, value, P::now() + nanos) => {
            on_timeout()
        }
        (WaitPolicy::Spin, _) => _ = spin_while::<P>(word, value),
        _ => return spin_while::<P>(word, value),
    }
    true
}

/// [`spin_while`] for a signal, which may be far off: it spins only if this thread's recent waits were short.
///
/// Two threads that answer each other stop sleeping only when both spin at once. So one that has just woken the other
/// spins for long enough to outlast that wake-up, and one that has just found the other spinning does so too. A long
/// spin does not count as paid even if it ends in a signal: by itself it costs more CPU than the sleep that it saves.
pub(crate) fn spin_for_signal<P: Platform>(word: &P::U32, value: u32) {
    let habits = &P::local().habits;
    let signalled = habits.signalled.take();
    let history = if signalled == Signalled::Spinner { &habits.reply_spins } else { &habits.signal_spins };
    if history.advises_spinning() {
        let (began, spin) = (P::now(), Load::<P>::spin());
        let paid = P::spin_while(word, value, began + spin);
        if !paid && signalled == Signalled::Sleeper {
            P::spin_while(word, value, began + REPLY_SPINS * spin);
        }
        history.record(paid);
    }
}

/// Sleeps once while `word` holds `value`, trusting another thread to change it and wake this one. Returns `false` if
/// that thread seems to have stalled.
pub(crate) fn trust<P: Platform>(word: &P::U32, value: u32) -> bool {
    P::park(word, value, Timeout::After(PASSING_BOUND))
}

/// Naps while `is_pending`, for at most `limit`. Returns whether it ended.
pub(crate) fn nap_while<P: Platform>(limit: Nanos, is_pending: impl Fn() -> bool + Copy) -> bool {
    let began = P::now();
    while is_pending() {
        let waited = P::now() - began;
        if waited >= limit {
            return false;
        }
        nap::<P>((waited / 4).clamp(NAP, PASSING_BOUND));
    }
    true
}

/// Waits while a free lock `is_promised` to another thread, which has been woken for it. Returns `false` if that one
/// has not come within the bound, and the promise should be withdrawn.
#[cold]
pub(super) fn await_heir<P: Platform>(word: &P::U32, is_promised: impl Fn(u32) -> bool + Copy) -> bool {
    let value = word.load(Relaxed);
    if is_promised(value) {
        spin_while::<P>(word, value);
    }
    nap_while::<P>(PASSING_BOUND, || is_promised(word.load(Relaxed)))
}

/// Sleeps for `nanos` on an engine's orders. Returns `false` instead if the waiter is overdue, and must go ahead.
pub(crate) fn stand_back<P: Platform>(patience: &mut Patience, nanos: Nanos) -> bool {
    let left = if P::settings().keeps_order() { nanos } else { patience.due().saturating_sub(P::now()) };
    if P::settings().wait == WaitPolicy::Spin {
        P::delay(nanos);
    } else if left > 0 {
        nap::<P>(nanos.min(left));
        patience.has_slept = true;
    }
    left > 0
}

/// A mutex without a gate, for sections of a few instructions.
#[derive(Default)]
#[repr(transparent)]
pub(crate) struct Latch<P: Platform>(P::U32);

impl<P: Platform> Latch<P> {
    /// Takes it. Unless the caller `insists`, this returns `false` if the holder seems to have stalled. That may be
    /// the very thread that the caller's signal handler has interrupted.
    pub fn acquire(&self, insists: bool) -> bool {
        let take = || self.0.compare_exchange(FREE, HELD, Acquire, Relaxed);
        let Err(seen) = take() else { return true };
        if spin_while::<P>(&self.0, seen) && take().is_ok() {
            return true;
        }
        let timeout = if insists { Timeout::Never } else { Timeout::Monotonic(P::now() + PASSING_BOUND) };
        while self.0.swap(CONTENDED, Acquire) != FREE {
            if !P::park(&self.0, CONTENDED, timeout) {
                return false;
            }
        }
        true
    }

    #[inline(always)]
    pub fn release(&self) {
        if self.0.swap(FREE, Release) > HELD {
            P::wake(&self.0, 1);
        }
    }

    /// Frees it, in a process that does not have its holder.
    pub fn reset(&self) {
        self.0.store(FREE, Relaxed);
    }
}
