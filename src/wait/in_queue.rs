//! Waiting behind another waiter, which may stall at any moment.
//!
//! A queued thread spins, and now and then looks at the lock:
//!
//! | It sees | It concludes | It then |
//! | --- | --- | --- |
//! | progress | the queue is moving | spins on, a few times, and then sleeps |
//! | no progress, word held | a long critical section | sleeps |
//! | no progress, word free | the first waiter is not running | gives up its place, and goes for the word |
//!
//! It sleeps only until it is overdue. It then gives up its place too, and waits at the word, where waiters are served
//! in order whatever the engine prefers. Under a policy that keeps the order, it neither looks nor gives up.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::constants::{ADMISSION, LOOKS, MOMENT, TIME_SLICE, TURN};
use super::{Load, Patience, Waiter, state};
use crate::machine::Place;
use crate::memory::Record;
use crate::platform::{Atomic, Nanos, Platform, Timeout, WaitPolicy};
use crate::word::Lock;
use crate::word::gate::{Progress, RESERVED, STALLED};

/// The waiter has stopped trusting the queue, and must leave it.
#[derive(Debug)]
pub struct GaveUp;

/// How a spin ended.
#[derive(PartialEq)]
pub enum Spun {
    /// The word changed.
    Changed,
    /// It is time to sleep.
    Enough,
}

/// One thread's wait to be first.
pub struct Wait<'a, P: Platform> {
    pub(crate) lock: Lock<'a, P>,
    pub(crate) me: &'static Waiter<P>,
    pub(crate) place: Place,
    pub(crate) patience: Patience,
    pub(crate) record: Record<P>,
    seen: Progress,
    looks_left: u32,
    /// When the next look is due; 0 if none is planned.
    next_look: Nanos,
    persist_until: Nanos,
    /// When it gives up its place.
    due: Nanos,
}

impl<'a, P: Platform> Wait<'a, P> {
    /// `seen` is the gate as the caller has just read it: reading it again may cost the holder a miss. `None` if
    /// memory has run out.
    pub(crate) fn new(
        lock: Lock<'a, P>,
        record: Record<P>,
        seen: Progress,
        patience: Patience,
    ) -> Option<Self> {
        let me = Waiter::<P>::take(state::SPINNING)?;
        Some(Self::on(me, lock, record, record.settings.topology.place(P::cpu()), seen, patience))
    }

    /// A wait on a waiter that the caller has found.
    pub(crate) fn on(
        me: &'static Waiter<P>,
        lock: Lock<'a, P>,
        record: Record<P>,
        place: Place,
        seen: Progress,
        patience: Patience,
    ) -> Self {
        me.set_place(place);
        let due = patience.due();
        Self {
            lock,
            me,
            place,
            patience,
            record,
            seen,
            looks_left: Self::looks(record, patience.yields),
            next_look: 0,
            persist_until: 0,
            due,
        }
    }

    fn looks(record: Record<P>, yields: bool) -> u32 {
        match record.settings.wait {
            WaitPolicy::Spin => LOOKS,
            WaitPolicy::Park => 0,
            _ if yields => 0,
            _ => LOOKS,
        }
    }

    /// Makes a waiter that has been granted, and is in no queue, ready to join one.
    pub(crate) fn start_again(&mut self) {
        self.me.state.store(state::SPINNING, Relaxed);
        (self.looks_left, self.next_look) = (Self::looks(self.record, false), 0);
    }

    /// For a lobby: the waiter keeps its place while those `ahead` of it are admitted.
    pub(crate) fn allow_admissions(&mut self, ahead: u32) {
        self.due += Nanos::from(ahead) * ADMISSION;
    }

    /// When the wait counts as begun, once the time that was allowed for those ahead is taken off its age.
    pub(crate) fn began_but_for_allowance(&self) -> Nanos {
        (self.patience.began + self.due - self.patience.due()).min(P::now())
    }

    /// For a first-in, first-out line of threads that take turns: the waiter keeps its place while those `ahead` of it
    /// have theirs. Each is allowed as long again for waking up.
    pub(crate) fn allow_turns(&mut self, ahead: u32) {
        self.due += Nanos::from(ahead) * 2 * TURN;
    }

    /// Makes the thread sleep at once if it has to wait.
    pub(crate) fn forgo_spinning(&mut self) {
        self.looks_left = 0;
    }

    /// Makes the thread spin for a whole time slice, moving queue or not, while that pays and CPUs are to spare.
    pub(crate) fn spin_unless_crowded(&mut self) {
        self.persist_until = self.patience.began + TIME_SLICE;
    }

    fn may_spin_freely(&self, now: Nanos) -> bool {
        self.patience.spins && !Load::<P>::is_crowded(now)
    }

    /// How long it spins before the next look. A look costs the holder a cache miss, and a queue can hold a waiter
    /// for each CPU. All the looks together last no longer than a turn.
    fn look_interval(&self, now: Nanos) -> Nanos {
        let has_seen_progress = self.looks_left < LOOKS;
        let has_a_cpu = || {
            self.patience.is_admitted
                && (self.patience.spins || has_seen_progress)
                && !Load::<P>::is_confined()
        };
        match P::settings().allowed_cpus() as Nanos {
            _ if self.record.settings.wait == WaitPolicy::Spin => TURN / Nanos::from(LOOKS),
            _ if self.record.settings.wait == WaitPolicy::Park => 0,
            1 => 0,
            cpus if has_a_cpu() || self.may_spin_freely(now) => {
                (cpus * MOMENT).min(TURN / Nanos::from(LOOKS))
            }
            _ => MOMENT,
        }
    }

    /// Spins while `word` holds `value`, if that is still worthwhile.
    pub(crate) fn spin(&mut self, word: &P::U32, value: u32) -> Result<Spun, GaveUp> {
        while self.is_spinning()? {
            if self.spin_until_look(word, value) {
                return Ok(Spun::Changed);
            }
        }
        Ok(Spun::Enough)
    }

    /// For a caller that spins by itself. It does not touch the lock.
    pub(crate) fn plan_first_look(&mut self) {
        let now = P::now();
        self.next_look = now + self.look_interval(now);
    }

    /// For a client that has been served. A server does not wait for one that has lost its CPU, so only the client can
    /// tell that it has.
    pub(crate) fn note_if_preempted(&self) {
        let now = P::now();
        if !self.patience.has_slept && now > self.next_look + TURN {
            Load::<P>::note_preemption(now);
        }
    }

    /// Spins until the next look is due. Returns whether `word` changed first.
    pub(crate) fn spin_until_look(&self, word: &P::U32, value: u32) -> bool {
        P::spin_while(word, value, self.next_look)
    }

    /// Whether spinning is still worthwhile. Looks at the lock if that is due.
    pub(crate) fn is_spinning(&mut self) -> Result<bool, GaveUp> {
        if self.looks_left == 0 {
            return Ok(false);
        }
        let now = P::now();
        if now < self.next_look {
            return Ok(true);
        }
        if self.record.settings.wait == WaitPolicy::Spin {
            if self.next_look != 0 && !self.record.is_current() {
                return Err(GaveUp);
            }
        } else if self.next_look != 0 {
            if now > self.next_look + TURN {
                Load::<P>::note_preemption(now);
            }
            self.looks_left -= 1;
            if !self.record.settings.keeps_order() {
                let before = core::mem::replace(&mut self.seen, self.lock.gate.progress());
                if before == self.seen {
                    self.looks_left = 0;
                    self.pass_if_stalled()?;
                }
            }
            if now < self.persist_until && self.may_spin_freely(now) {
                self.looks_left = LOOKS;
            }
        }
        self.next_look = now + self.look_interval(now);
        Ok(self.looks_left > 0)
    }

    /// Sleeps once on `word`, if it holds `value`.
    pub(crate) fn sleep(&mut self, word: &P::U32, value: u32) -> Result<(), GaveUp> {
        if self.doze(word, value, Timeout::Never) { Ok(()) } else { Err(self.give_up()) }
    }

    /// The part of [`Wait::sleep`] that does not touch the lock. Returns `false` if it is time to [`Wait::give_up`].
    pub(crate) fn doze(&mut self, word: &P::U32, value: u32, if_in_order: Timeout) -> bool {
        if !self.record.is_current() {
            return false;
        }
        self.patience.has_slept = true;
        if self.record.settings.keeps_order() {
            P::park(word, value, if_in_order);
            return true;
        }
        P::now() < self.due
            && (P::park(word, value, Timeout::Monotonic(self.due)) || word.load(Relaxed) != value)
    }

    /// The rest of [`Wait::sleep`]. It warns newcomers if the reason is a first waiter that has stalled.
    pub(crate) fn give_up(&mut self) -> GaveUp {
        _ = self.pass_if_stalled();
        GaveUp
    }

    fn pass_if_stalled(&self) -> Result<(), GaveUp> {
        let is_stalled =
            || self.lock.gate.progress().hand_overs == self.seen.hand_overs && self.lock.is_free();
        if !is_stalled() {
            return Ok(());
        }
        P::delay(MOMENT);
        if !is_stalled() {
            return Ok(());
        }
        self.lock.gate.set(STALLED);
        self.lock.gate.clear(RESERVED);
        Load::<P>::note_preemption(P::now());
        Err(GaveUp)
    }

    /// Waits until the thread's waiter is granted. On giving up, that stays in the queue, abandoned.
    pub(crate) fn until_granted(&mut self) -> Result<(), GaveUp> {
        self.until_granted_with(|| ())
    }

    /// Leaves the waiter in the queue, abandoned, unless it has just been granted.
    pub(crate) fn abandon(&self) -> Result<(), GaveUp> {
        let abandoned = self.me.state.compare_exchange(state::SPINNING, state::ABANDONED, AcqRel, Acquire);
        if abandoned.is_ok() { Err(GaveUp) } else { Ok(()) }
    }

    /// [`Wait::until_granted`], doing `job` whenever the waiter is nudged.
    pub(crate) fn until_granted_with(&mut self, job: impl Fn() + Copy) -> Result<(), GaveUp> {
        let me = self.me;
        let change = |from, to| me.state.compare_exchange(from, to, AcqRel, Acquire).is_ok();
        loop {
            let seen = me.state.load(Acquire);
            let outcome = match seen {
                state::GRANTED => return Ok(()),
                state::NUDGED => {
                    job();
                    change(seen, state::SPINNING);
                    continue;
                }
                state::PARKED => self.sleep(&me.state, seen),
                _ => self.spin(&me.state, seen).map(|spun| {
                    if spun == Spun::Enough {
                        change(seen, state::PARKED);
                    }
                }),
            };
            if outcome.is_err() && change(seen, state::ABANDONED) {
                return outcome;
            }
        }
    }
}
