//! Staying off the word for a while. Watching it takes its cache line from the holder, which slows both.

use super::at_word::try_politely;
use super::constants::{ATTEMPTS, BACKOFF_PER_ATTEMPT, FIRST_BACKOFF, LAG_STEP, LONE_BACKOFF, MOMENT, SPIN};
use super::{Load, Patience};
use crate::memory::roll;
use crate::platform::{Nanos, Platform};
use crate::word::Lock;
use crate::word::gate::RESERVED;

/// Tries the word a few times, unless a waiter sets one of the gate's flags in `yields_to`. Returns when the attempt
/// that took it began.
pub(crate) fn back_off<P: Platform>(lock: Lock<P>, patience: &Patience, yields_to: u32) -> Option<Nanos> {
    // Without a queue behind it, the back-off alone has to give the holder a run of sections.
    let first = if yields_to & RESERVED == 0 { LONE_BACKOFF } else { FIRST_BACKOFF };
    let attempt = |tried| match lock.gate.flags() & yields_to {
        0 => lock.try_acquire().then_some(Some(tried)),
        _ => Some(None),
    };
    repeat::<P, _>(first, patience.spin::<P>(), patience.began, attempt).flatten()
}

/// Backs off from a lock whose sleeping is somebody else's business, until `attempt` has an answer or spinning no
/// longer pays.
pub fn before_sleeping_elsewhere<P: Platform, T>(attempt: impl Fn() -> Option<T> + Copy) -> Option<T> {
    let history = &P::local().habits.lock_spins;
    if !history.advises_spinning() {
        return None;
    }
    let answer = repeat::<P, _>(LONE_BACKOFF, Load::<P>::spin(), 0, |_| attempt());
    history.record(answer.is_some());
    answer
}

/// Pauses for `backoff`, and then for longer and longer, until `attempt` has an answer. That is told the time.
#[inline(always)]
fn repeat<P: Platform, T>(
    mut backoff: Nanos,
    spin: Nanos,
    salt: u64,
    attempt: impl Fn(Nanos) -> Option<T> + Copy,
) -> Option<T> {
    let mut left = 2 * spin;
    for _ in 0..ATTEMPTS {
        left = left.checked_sub(backoff)?;
        P::delay(backoff / 2 + Nanos::from(roll::<P>(salt)) % backoff);
        let tried = P::now();
        if let Some(answer) = attempt(tried) {
            return Some(answer);
        }
        backoff = (backoff * 2).max((P::now() - tried) * BACKOFF_PER_ATTEMPT).min(SPIN);
    }
    None
}

/// One attempt by a waiter that has just become first, timed for when its predecessor's critical section ends. Behind
/// a longer section than half a moment, the two transfers that this saves no longer count.
pub(crate) fn pounce<P: Platform>(lock: Lock<P>) -> bool {
    let habits = &P::local().habits;
    let lag = habits.lag.get();
    if lag > 0 {
        P::delay(lag.into());
    }
    let won = try_politely(lock);
    habits.lag.set(if won { lag - lag.div_ceil(LAG_STEP) } else { (lag + LAG_STEP).min(MOMENT as u32 / 2) });
    won
}

/// Called before joining a queue, to keep two threads from handing a lock back and forth.
///
/// A thread that is back for a lock before its only waiter has even taken it over would queue behind that waiter,
/// which would then do the same. Every section would pay for moving the lock and its data. So the thread stays in
/// the doorway for a moment, and the other gets a run of sections. Nobody who has queued is passed for this, and a
/// longer queue turns it off.
#[inline]
pub(crate) fn linger<P: Platform>(lock: Lock<P>) {
    let is_back_early =
        P::local().habits.had_no_successor.replace(false) && lock.gate.flags() & RESERVED != 0;
    if is_back_early && !P::settings().keeps_order() && Load::<P>::spin() > 0 {
        P::delay(MOMENT / 2);
    }
}
