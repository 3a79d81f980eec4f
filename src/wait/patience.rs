//! What a wait carries from its start to its end, through whichever queues it goes: its age, its deadline, and
//! whether it may spin.

use core::cell::Cell;

use super::Load;
use super::constants::{MOMENT, MOST_WASTED_SPINS, OVERDUE, REPLY_SPINS, SPIN, TURN};
use crate::platform::{Awakening, Class, Nanos, Platform, Timeout, WaitPolicy};
use crate::word::Lock;
use crate::word::gate::URGENT;

/// Whether spinning has lately paid for one thread. It does not when waits are long, or when the thread that it
/// waits for shares its CPU.
#[derive(Default)]
pub(super) struct SpinHistory {
    /// By how many its wasted spins have lately outnumbered those that paid.
    wasted: Cell<u16>,
    to_skip: Cell<u16>,
}

impl SpinHistory {
    /// Whether this wait should spin. If so, the outcome must be recorded.
    pub fn advises_spinning(&self) -> bool {
        self.to_skip.replace(self.to_skip.get().saturating_sub(1)) == 0
    }

    /// How long this wait should spin for something that may be far off. If it should, the outcome must be recorded.
    pub fn allowance<P: Platform>(&self) -> Option<Nanos> {
        let spins = if P::local().habits.woke_sleeper.replace(false) { REPLY_SPINS } else { 1 };
        self.advises_spinning().then(|| spins * Load::<P>::spin()).filter(|&nanos| nanos > 0)
    }

    pub fn record(&self, paid: bool) {
        let before = self.wasted.get();
        let wasted = if paid { before.saturating_sub(1) } else { (before + 1).min(MOST_WASTED_SPINS) };
        self.wasted.set(wasted);
        // One wasted spin may be bad luck.
        self.to_skip.set((1u16 << wasted).saturating_sub(2));
    }
}

/// Whom a signal has found.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(u8)]
pub(crate) enum Signalled {
    #[default]
    Nobody = 0,
    Spinner,
    Sleeper,
}

/// What a thread remembers from one wait to the next.
#[derive(Default)]
pub(crate) struct Habits {
    pub(super) lock_spins: SpinHistory,
    pub(super) signal_spins: SpinHistory,
    /// Of the waits that follow a signal to a spinning thread.
    pub(super) reply_spins: SpinHistory,
    pub(super) token_spins: SpinHistory,
    pub(super) round_spins: SpinHistory,
    /// Whether its yields for the sake of a semaphore's woken sleepers have let any of them run.
    pub(super) ways_made: SpinHistory,
    /// Its latest posts in a row that saw sleepers counted, and found none to wake.
    pub(super) futile_wake_ups: Cell<u16>,
    /// The address of the semaphore that it posted last.
    pub(super) last_posted: Cell<usize>,
    /// How long, in ns, the word has lately stayed held after the thread became first in a queue.
    pub(super) lag: Cell<u32>,
    /// The address of the waiter that it used last, which is likely to be free and in its cache.
    pub last_waiter: Cell<u64>,
    /// Whom it has last signalled on a condition variable, since it last waited on one.
    pub signalled: Cell<Signalled>,
    /// Whether a broadcast has moved it from the condition variable to the mutex.
    pub was_moved: Cell<bool>,
    /// Whether it has woken a sleeper from a semaphore or barrier since it last waited on one.
    pub woke_sleeper: Cell<bool>,
    /// Whether the queue was empty behind it when it last got a lock from one.
    pub had_no_successor: Cell<bool>,
    /// The gate's count of hand-overs after that.
    pub last_hand_over: Cell<Option<u32>>,
    /// The number of its last admission.
    pub(super) admission: Cell<Option<u32>>,
}

/// How a sleep ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Slept {
    /// By a wake-up, which other sleepers may depend on.
    Woken,
    /// The word had changed, a signal came, or it was time for a look.
    Unwoken,
    /// The caller's deadline has passed.
    TimedOut,
}

/// One thread's wait for a lock.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    pub began: Nanos,
    deadline: Timeout,
    /// Whether the thread's history advises spinning.
    pub(super) spins: bool,
    /// Whether a sleeper that it has woken is still without a CPU, which spinning would go on denying it.
    pub(super) yields: bool,
    /// Whether nearly all of its recent waits have ended in a sleep. A queue would then only add a second one.
    pub will_be_long: bool,
    /// Whether lobbies keep the running waiters fewer than the CPUs.
    pub(super) is_admitted: bool,
    pub has_slept: bool,
}

impl Patience {
    #[inline]
    pub fn begin<P: Platform>(lock: Lock<P>, timeout: Timeout) -> Self {
        let began = P::now();
        let deadline = match timeout {
            Timeout::After(nanos) => Timeout::Monotonic(began.saturating_add(nanos)),
            absolute => absolute,
        };
        let yields = P::local().traces.woken.pending_since(lock).is_some_and(|time| began >= time + TURN);
        let history = &P::local().habits.lock_spins;
        let spins = !yields && history.advises_spinning();
        let will_be_long = !spins && history.wasted.get() == MOST_WASTED_SPINS;
        Self { began, deadline, spins, yields, will_be_long, is_admitted: false, has_slept: false }
    }

    /// [`Patience::begin`] for a thread on its way to a queue. Under `spin` its age never matters, and others could
    /// pass it while it read the clock.
    #[inline]
    pub fn for_queue<P: Platform>(lock: Lock<P>) -> Self {
        let deadline = Timeout::Never;
        if P::settings().wait != WaitPolicy::Spin {
            return Self::begin(lock, deadline);
        }
        Self {
            began: 0,
            deadline,
            spins: true,
            yields: false,
            will_be_long: false,
            is_admitted: false,
            has_slept: false,
        }
    }

    /// When the waiter is overdue.
    pub fn due(&self) -> Nanos {
        self.began + OVERDUE
    }

    /// For a waiter that runs other threads' sections before its own: whether it, or a waiter at the word, is overdue.
    pub fn bars_passing<P: Platform>(&self, lock: Lock<P>) -> bool {
        !P::settings().keeps_order() && (P::now() >= self.due() || lock.gate.flags() & URGENT != 0)
    }

    /// How long it may spin at a stretch. One whose spins have been wasted still outlasts a short critical section.
    pub(super) fn spin<P: Platform>(&self) -> Nanos {
        match Load::<P>::spin() {
            _ if P::settings().wait == WaitPolicy::Spin => SPIN,
            _ if self.yields || self.will_be_long || P::settings().wait == WaitPolicy::Park => 0,
            spin if self.spins => spin,
            spin => spin.min(MOMENT / 2),
        }
    }

    /// Tells the thread's history whether its spinning has saved it a sleep.
    #[inline]
    pub fn end<P: Platform>(&self) {
        if self.yields && self.has_slept {
            P::local().traces.woken.forget();
        } else if self.spins || !self.has_slept {
            P::local().habits.lock_spins.record(!self.has_slept);
        } else {
            let wasted = &P::local().habits.lock_spins.wasted;
            wasted.set((wasted.get() + 1).min(MOST_WASTED_SPINS));
        }
    }

    /// Spins while `word` holds `value`, for up to a turn. Returns `false` if the deadline has passed.
    pub(super) fn spin_out<P: Platform>(&self, word: &P::U32, value: u32) -> bool {
        let now = P::now();
        let left = match self.deadline {
            Timeout::Monotonic(time) => time.saturating_sub(now),
            Timeout::Realtime(time) => time.saturating_sub(P::wall_clock()),
            Timeout::Never | Timeout::After(_) => TURN,
        };
        P::spin_while(word, value, now + left.min(TURN));
        left > 0
    }

    /// Sleeps if `word` holds `value`, until the deadline, or for `look_after` if that is sooner.
    pub(super) fn sleep<P: Platform>(
        &mut self,
        word: &P::U32,
        value: u32,
        class: Class,
        look_after: Option<Nanos>,
    ) -> Slept {
        if P::settings().wait == WaitPolicy::Spin {
            return if self.spin_out::<P>(word, value) { Slept::Unwoken } else { Slept::TimedOut };
        }
        let look = look_after.filter(|&nanos| match self.deadline {
            Timeout::Monotonic(time) => P::now() + nanos < time,
            Timeout::Realtime(time) => P::wall_clock() + nanos < time,
            Timeout::Never | Timeout::After(_) => true,
        });
        let awakening = P::park_as(word, value, look.map_or(self.deadline, Timeout::After), class);
        self.has_slept |= awakening != Awakening::Early;
        match awakening {
            Awakening::Woken => Slept::Woken,
            Awakening::TimedOut if look.is_none() => Slept::TimedOut,
            Awakening::TimedOut | Awakening::Early => Slept::Unwoken,
        }
    }
}
