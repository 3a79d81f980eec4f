//! Who takes turns on a hot lock, and in which order.

use core::sync::atomic::Ordering::Relaxed;

use super::pace::{HIGHEST_BAR, Pace};
use crate::memory::{Padded, State};
use crate::platform::{Atomic, Nanos, Platform, Settings};
use crate::queue::{Line, Next, Queue};
use crate::wait::turns::{self, Watched};
use crate::wait::{GaveUp, TURN, Wait, Waiter};
use crate::word::Lock;

/// A thread that takes the lock fewer times than this between two pauses is a visitor. A streak this long, over an
/// eighth of a turn, was a turn and no accident.
const LOCKS_IN_A_TURN: Nanos = 16;
/// A streak of this many locks says something about the thread's pace.
const TELLING_STREAK: Nanos = 3;
/// What such a streak is allowed on top, for the cache misses at its start and its end.
const STREAK_MISSES: Nanos = 400;

/// The line of threads that wait for a turn. A turn is so long that it does not matter where the next one runs.
#[derive(Default)]
pub struct Turns<P: Platform> {
    line: Line<P>,
    /// The numbers of the last to join and of the last to leave. A waiter's own is its `baton`.
    numbers: Padded<[P::U32; 2]>,
    /// When the latest turn began.
    began: Padded<P::U64>,
}

impl<P: Platform> State for Turns<P> {
    fn new(_: &Settings) -> Option<Self> {
        Some(Self::default())
    }

    fn is_idle(&self) -> bool {
        self.line.is_empty()
    }
}

impl<P: Platform> Queue<P> for Turns<P> {
    const BARGING: bool = true;

    fn enter(&'static self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        let [joined, left] = &*self.numbers;
        let number = joined.fetch_add(1, Relaxed);
        wait.me.baton.store(number, Relaxed);
        // Two threads may join in the opposite order to their numbers.
        wait.allow_turns((number.wrapping_sub(left.load(Relaxed)) as i32).max(0) as u32);
        self.line.enter(wait)
    }

    fn leave(&'static self, first: &'static Waiter<P>) -> Next<P> {
        self.numbers[1].store(first.baton.load(Relaxed), Relaxed);
        self.began.store(P::now(), Relaxed);
        self.line.leave(first)
    }
}

/// A thread's acquisitions of one lock since it last had to wait. Those of other locks would make a thread that
/// takes several in each operation look hot at all of them.
#[derive(Clone, Copy)]
pub struct Streak {
    locks: Nanos,
    lasted: Nanos,
    /// Acquisitions in the streaks before, back to the thread's last pause.
    earlier: Nanos,
    /// Whether a queue ended it. A thread that goes from queue to queue gets no streak, however fast it is.
    met_queue: bool,
}

impl Streak {
    /// The calling thread's, which ends `now`.
    pub fn until<P: Platform>(lock: Lock<P>, now: Nanos, met_queue: bool) -> Self {
        let count = &P::local().traces.streak;
        if count.gate.get() != lock.gate.address() {
            return Self { locks: 0, lasted: Nanos::MAX, earlier: 0, met_queue };
        }
        let lasted = now.saturating_sub(count.began.get());
        Self { locks: count.locks.get().into(), lasted, earlier: count.earlier.get().into(), met_queue }
    }

    /// Begins the streak after this one.
    pub fn begin_next<P: Platform>(self, lock: Lock<P>, now: Nanos) {
        let so_far = if self.beats(HIGHEST_BAR, STREAK_MISSES) { self.earlier + self.locks + 1 } else { 0 };
        let count = &P::local().traces.streak;
        count.gate.set(lock.gate.address());
        count.locks.set(0);
        count.began.set(now);
        count.earlier.set(so_far.min(LOCKS_IN_A_TURN) as u32);
    }

    /// A period for each lock, one for the lock that it waited for, and one to move that lock and its data here.
    fn beats(self, bar: Nanos, allowance: Nanos) -> bool {
        self.lasted < (self.locks + 2) * bar + allowance
    }

    /// Whether [`Streak::is_busy`] holds for any lock.
    pub fn could_be_busy<P: Platform>(self) -> bool {
        self.earlier + self.locks >= LOCKS_IN_A_TURN
            && self.beats(HIGHEST_BAR, STREAK_MISSES)
            && turns::are_possible::<P>()
    }

    /// Whether the thread might beat the bar if it had the lock to itself.
    pub fn is_busy<P: Platform>(self, pace: &Pace<P>) -> bool {
        let is_telling = self.locks >= TELLING_STREAK || pace.is_hot() || (self.met_queue && pace.is_known());
        self.beats(pace.bar(), if is_telling { STREAK_MISSES } else { 0 })
    }

    /// Whether the thread takes the lock only now and then. One that has merely been preempted was busy before.
    pub fn is_a_visit(self) -> bool {
        self.earlier < LOCKS_IN_A_TURN && !self.was_hot()
    }

    /// Whether the thread has just had the lock to itself, at a hot pace.
    pub fn was_hot(self) -> bool {
        self.locks >= LOCKS_IN_A_TURN && self.beats(HIGHEST_BAR, 0)
    }

    pub fn was_a_turn(self) -> bool {
        self.locks >= LOCKS_IN_A_TURN && self.lasted >= TURN / 8
    }
}

/// Stays away from the lock for the length of a turn, or until it proves not to be hot.
pub fn sit_out<P: Platform>(wait: &Wait<P>, line: &Turns<P>, pace: &Pace<P>, streak: Streak) {
    let (had_a_turn, has_slept) = (streak.was_a_turn(), wait.patience.has_slept);
    let turn_began = line.began.load(Relaxed);
    // Otherwise a visitor has ended this thread's streak, and there may be nobody to wait for.
    let is_anothers_turn = turn_began > P::local().traces.streak.began.get();
    let allows_hiccups = is_anothers_turn && (had_a_turn || has_slept || pace.is_hot());
    match turns::sit_out(wait.lock, pace.bar(), turn_began, allows_hiccups, had_a_turn && has_slept) {
        Watched::Hot(period) => pace.confirm(period),
        Watched::Cold(now) => pace.refute(wait.lock, now),
        Watched::Disturbed => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::platform::Linux;
    use crate::word::gate::COUNTING;
    use crate::word::{Gate, Kind};

    #[test]
    fn a_streak_is_of_one_lock() {
        let (words, gates) = <([_; 2], [Gate<Linux>; 2])>::default();
        let [waited_for, other] = [0, 1].map(|index| Lock::new(&words[index], &gates[index], Kind::Mutex));
        Streak::until(waited_for, 0, false).begin_next(waited_for, 0);
        for _ in 0..LOCKS_IN_A_TURN {
            waited_for.gate.count_use(COUNTING);
            other.gate.count_use(COUNTING);
        }
        let streak = |lock| Streak::until(lock, TURN, false);
        assert_eq!(streak(waited_for).locks, LOCKS_IN_A_TURN);
        assert!(streak(waited_for).was_a_turn());
        assert!(!streak(other).was_a_turn());
    }
}
