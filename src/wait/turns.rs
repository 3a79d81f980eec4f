//! Turns on a hot lock: one thread has it to itself, the next in line watches, and the rest sleep.

use super::Load;
use super::briefly::nap;
use super::constants::{SAMPLES, SPIN, TURN, TURN_PER_WAKE_UP};
use crate::platform::{Nanos, Platform};
use crate::word::Lock;
use crate::word::gate::{COUNTING, MOST_PASSES, RESERVED, URGENT};

/// How long the holder may pause once turns are under way: longer than an interrupt or a system call.
const HICCUP: Nanos = 2 * SPIN;

/// What a thread saw while it stayed away.
pub(crate) enum Watched {
    /// The lock was taken this often, in ns, for a whole turn.
    Hot(Nanos),
    /// It fell behind the pace at this time.
    Cold(Nanos),
    /// Other waiters have ended the holder's turn, which says nothing about the lock.
    Disturbed,
}

/// Whether the next in line has a CPU to watch from.
pub(crate) fn are_possible<P: Platform>() -> bool {
    Load::<P>::spin() > 0
}

/// Stays away from the lock for a turn, if it is taken at least once in `period`. The turn is shorter if
/// the caller was here soon after `turn_began`.
///
/// `allows_hiccups` excuses a short pause. With `may_have_preempted`, a turn that has not begun at all is put down to
/// the caller's own wake-up on the holder's CPU: it then sleeps once, and will wake on an idle one.
pub(crate) fn sit_out<P: Platform>(
    lock: Lock<P>,
    period: Nanos,
    turn_began: Nanos,
    allows_hiccups: bool,
    mut may_have_preempted: bool,
) -> Watched {
    let (began, first) = (P::now(), lock.gate.progress());
    let (mut then, mut count, mut last_hot, mut periods) = (began, first.total(), began, SAMPLES.0);
    let turn = began.saturating_sub(turn_began).saturating_mul(TURN_PER_WAKE_UP).clamp(TURN / 4, TURN);
    let mut was_disturbed = false;
    loop {
        lock.gate.set(COUNTING);
        P::delay((periods * period).min(SPIN));
        let (flags, progress, now) = (lock.gate.flags(), lock.gate.progress(), P::now());
        // The last reading has cost the holder about one operation.
        let is_hot = Nanos::from(progress.since(count) + 1) * period >= now - then;
        // Other waiters go first, unless the lock has been reserved for this very one.
        let is_asked_for = flags & (RESERVED | URGENT) != 0 && progress.uses < MOST_PASSES;
        was_disturbed |= is_asked_for || progress.hand_overs != first.hand_overs;
        (then, count, periods) = (now, progress.total(), (periods * 2).min(SAMPLES.1));
        if now - began >= turn || progress.uses >= MOST_PASSES {
            let period = (now - began) / Nanos::from(progress.since(first.total()).max(1));
            return if is_hot || !was_disturbed { Watched::Hot(period) } else { Watched::Disturbed };
        } else if is_hot || is_asked_for {
            last_hot = now;
        } else if was_disturbed {
            return Watched::Disturbed;
        } else if core::mem::take(&mut may_have_preempted) && progress.uses == 0 {
            nap::<P>(HICCUP);
        } else if !allows_hiccups || now - last_hot >= HICCUP {
            return Watched::Cold(now);
        }
    }
}
