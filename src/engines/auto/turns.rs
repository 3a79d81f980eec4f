//! Turns on a hot lock: one thread has it to itself, the next in line watches, and the rest sleep.

use core::sync::atomic::Ordering::Relaxed;

use super::is_asked_for;
use super::pace::{HIGHEST_BAR, Pace};
use crate::platform::{Atomic, MICROSECOND, Nanos, Platform};
use crate::wait::at_word::nap;
use crate::wait::{Load, Wait};
use crate::word::Lock;
use crate::word::gate::COUNTING;

/// The shortest and the longest turn. A change of turns costs a few cache misses, and mostly a wake-up.
const TURNS: (Nanos, Nanos) = (50 * MICROSECOND, 200 * MICROSECOND);
/// A turn lasts this many times as long as the next in line took to wake, so that waking costs a few percent.
const TURN_PER_WAKE_UP: Nanos = 12;
/// A streak of this many locks, over half of the shortest turn, was a turn and no accident.
const LOCKS_IN_A_TURN: Nanos = 16;
/// A streak of this many locks says something about the thread's pace.
const TELLING_STREAK: Nanos = 3;
/// What such a streak is allowed on top, for the cache misses at its start and its end.
const STREAK_MISSES: Nanos = 400;
/// The first and the longest interval over which a lock's pace is measured, in bars. Each reading costs the holder
/// a cache miss, and a lock that falls idle stays so for up to the longest.
const SAMPLES: (Nanos, Nanos) = (8, 64);
/// How long the holder may pause, once turns are under way or somebody has been woken: longer than an interrupt or a system call.
const HICCUP: Nanos = 20 * MICROSECOND;
/// How long it sleeps, once, if it finds that the turn before its own has not begun. Its own wake-up has then
/// most likely taken the holder's CPU, and it will wake on an idle one.
const STEP_ASIDE: Nanos = 20 * MICROSECOND;

/// A thread's acquisitions of one lock since it last had to wait. Those of other locks would make a thread that
/// takes several in each operation look hot at all of them.
#[derive(Clone, Copy)]
pub struct Streak {
    locks: Nanos,
    lasted: Nanos,
    /// Whether a queue ended it. A thread that goes from queue to queue gets no streak, however fast it is.
    met_queue: bool,
}

impl Streak {
    pub fn begin<P: Platform>(lock: Lock<P>, now: Nanos) {
        P::local().streak_gate.set(lock.gate.address());
        P::local().streak.set(0);
        P::local().streak_began.set(now);
    }

    /// The calling thread's, which ends `now`.
    pub fn until<P: Platform>(lock: Lock<P>, now: Nanos, met_queue: bool) -> Self {
        if P::local().streak_gate.get() != lock.gate.address() {
            return Self { locks: 0, lasted: Nanos::MAX, met_queue };
        }
        Self {
            locks: P::local().streak.get().into(),
            lasted: now.saturating_sub(P::local().streak_began.get()),
            met_queue,
        }
    }

    /// A period for each lock, one for the lock that it waited for, and one to move that lock and its data here.
    fn beats<P: Platform>(self, bar: Nanos, allowance: Nanos) -> bool {
        self.lasted < (self.locks + 2) * bar + allowance && Load::<P>::word_spin() > 0
    }

    /// Whether [`Streak::is_busy`] holds for any lock.
    pub fn could_be_busy<P: Platform>(self) -> bool {
        self.beats::<P>(HIGHEST_BAR, STREAK_MISSES)
    }

    /// Whether the thread might beat the bar if it had the lock to itself.
    pub fn is_busy<P: Platform>(self, pace: &Pace<P>) -> bool {
        let is_telling = self.locks >= TELLING_STREAK || pace.is_hot() || (self.met_queue && pace.is_known());
        self.beats::<P>(pace.bar(), if is_telling { STREAK_MISSES } else { 0 })
    }

    pub fn was_a_turn(self) -> bool {
        self.locks >= LOCKS_IN_A_TURN && self.lasted >= TURNS.0 / 2
    }
}

/// Stays away from the lock for the length of a turn. Returns `false` as soon as the lock proves not to be hot.
pub fn sit_out<P: Platform>(wait: &Wait<P>, pace: &Pace<P>, streak: Streak) -> bool {
    let (lock, began, bar) = (wait.lock, P::now(), pace.bar());
    let wake_up = began.saturating_sub(pace.turn_began.load(Relaxed));
    let turn = wake_up.saturating_mul(TURN_PER_WAKE_UP).clamp(TURNS.0, TURNS.1);
    let grace = if streak.was_a_turn() || wait.has_slept || pace.is_hot() { HICCUP } else { 0 };
    let mut may_step_aside = streak.was_a_turn() && wait.has_slept;
    let (mut last_hot, mut bars) = (began, SAMPLES.0);
    let (mut then, mut count) = (began, lock.gate.progress().total());
    let first_count = count;
    while !is_asked_for(lock) {
        lock.gate.set(COUNTING);
        P::delay((bars * bar).min(HICCUP / 2));
        let (progress, now) = (lock.gate.progress(), P::now());
        // The last reading has cost the holder about one operation.
        let is_hot = Nanos::from(progress.since(count) + 1) * bar >= now - then;
        (then, count, bars) = (now, progress.total(), (bars * 2).min(SAMPLES.1));
        if now - began >= turn {
            pace.confirm((now - began) / Nanos::from(progress.since(first_count).max(1)));
            break;
        } else if is_hot {
            last_hot = now;
        } else if core::mem::take(&mut may_step_aside) && progress.uses == 0 {
            nap::<P>(STEP_ASIDE);
        } else if now - last_hot >= grace {
            pace.refute(lock, now);
            return false;
        }
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::platform::Linux;
    use crate::word::{Gate, Kind};

    #[test]
    fn a_streak_is_of_one_lock() {
        let (words, gates) = <([_; 2], [Gate<Linux>; 2])>::default();
        let [waited_for, other] = [0, 1].map(|index| Lock::new(&words[index], &gates[index], Kind::Mutex));
        Streak::begin(waited_for, 0);
        for _ in 0..LOCKS_IN_A_TURN {
            waited_for.gate.count_use(COUNTING);
            other.gate.count_use(COUNTING);
        }
        let streak = |lock| Streak::until(lock, TURNS.0, false);
        assert_eq!(streak(waited_for).locks, LOCKS_IN_A_TURN);
        assert!(streak(waited_for).was_a_turn());
        assert!(!streak(other).was_a_turn());
    }
}
