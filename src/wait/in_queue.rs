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
//! It sleeps with a timeout and then looks again. After a second in which nobody had a turn, it gives up its
//! place to sleep on the word, where it costs nothing. In strict mode it neither looks nor gives up.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::{Load, Waiter, poll, state};
use crate::machine::Place;
use crate::memory::Record;
use crate::platform::{Atomic, MICROSECOND, MILLISECOND, Nanos, Platform, SECOND, Timeout};
use crate::word::gate::{Progress, RESERVED, STALLED};
use crate::word::{Kind, Lock};

/// Looks after which a waiter sleeps even though the queue is moving.
const LOOKS: u32 = 4;
/// How long a free word must stay untaken before the first waiter counts as stalled: several cache misses
/// across the largest machine.
const STALL: Nanos = 2 * MICROSECOND;
/// A spin that ends this much later than planned was preempted. Interrupts are shorter, time slices longer.
const PREEMPTED: Nanos = 200 * MICROSECOND;
/// About the shortest time slice that Linux gives.
const TIME_SLICE: Nanos = 750 * MICROSECOND;
/// The first and the longest sleep between looks, unless a crowd [polls](poll). The first is past the scheduler's
/// next tick, so that setting it does not reprogram the timer hardware.
const SLEEPS: (Nanos, Nanos) = (10 * MILLISECOND, 40 * MILLISECOND);
/// How long a waiter keeps its place in a queue that stands still.
const STANDSTILL: Nanos = SECOND;
/// How long it keeps its place in a spinlock's queue, whose movement it cannot be sure of.
const SPIN_STANDSTILL: Nanos = 100 * MILLISECOND;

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

/// One thread's wait for its turn.
pub struct Wait<'a, P: Platform> {
    pub(crate) lock: Lock<'a, P>,
    pub(crate) me: &'static Waiter<P>,
    pub(crate) place: Place,
    pub(crate) has_slept: bool,
    /// Whether it gives up its place if it wakes from a whole sleep to find the word free.
    pub(crate) is_impatient: bool,
    record: Record<P>,
    seen: Progress,
    looks_left: u32,
    /// When the next look is due; 0 if none is planned.
    next_look: Nanos,
    persist_until: Nanos,
    next_sleep: Nanos,
    /// When the current sleep ends, and how long it is.
    alarm: Option<(Nanos, Nanos)>,
    /// Time slept since the last turn that it saw.
    standstill: Nanos,
}

impl<'a, P: Platform> Wait<'a, P> {
    /// `None` if memory has run out.
    pub(crate) fn new(lock: Lock<'a, P>, record: Record<P>) -> Option<Self> {
        let me = Waiter::<P>::take(state::SPINNING)?;
        Some(Self::on(me, lock, record, record.settings.topology.place(P::cpu())))
    }

    /// [`Wait::new`], for a caller that has just read the gate. Reading it again may cost the holder a miss.
    pub(crate) fn after(seen: Progress, lock: Lock<'a, P>, record: Record<P>) -> Option<Self> {
        let me = Waiter::<P>::take(state::SPINNING)?;
        Some(Self::begin(me, lock, record, record.settings.topology.place(P::cpu()), seen))
    }

    /// A wait on a node that the caller has found.
    pub(crate) fn on(me: &'static Waiter<P>, lock: Lock<'a, P>, record: Record<P>, place: Place) -> Self {
        Self::begin(me, lock, record, place, lock.gate.progress())
    }

    fn begin(
        me: &'static Waiter<P>,
        lock: Lock<'a, P>,
        record: Record<P>,
        place: Place,
        seen: Progress,
    ) -> Self {
        me.set_place(place);
        Self {
            lock,
            me,
            place,
            has_slept: false,
            is_impatient: false,
            record,
            seen,
            looks_left: LOOKS,
            next_look: 0,
            persist_until: 0,
            next_sleep: SLEEPS.0,
            alarm: None,
            standstill: 0,
        }
    }

    /// Makes the thread sleep at once if it has to wait.
    pub(crate) fn forgo_spinning(&mut self) {
        self.looks_left = 0;
    }

    /// Makes the thread spin for a whole time slice, moving queue or not, unless the process is crowded.
    pub(crate) fn spin_unless_crowded(&mut self) {
        self.persist_until = P::now() + TIME_SLICE;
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
        self.next_look = now + Load::<P>::look_interval(now);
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
        if self.next_look != 0 {
            if now > self.next_look + PREEMPTED {
                Load::<P>::note_preemption(now);
            }
            self.looks_left -= 1;
            if !self.record.settings.strict {
                let before = core::mem::replace(&mut self.seen, self.lock.gate.progress());
                if before == self.seen {
                    self.looks_left = 0;
                    self.pass_if_stalled()?;
                }
            }
            if now < self.persist_until && !Load::<P>::is_crowded(now) && P::settings().allowed_cpus() > 1 {
                self.looks_left = LOOKS;
            }
        }
        self.next_look = now + Load::<P>::look_interval(now);
        Ok(self.looks_left > 0)
    }

    /// Sleeps once on `word`, if it holds `value`.
    pub(crate) fn sleep(&mut self, word: &P::U32, value: u32) -> Result<(), GaveUp> {
        if self.doze(word, value, Timeout::Never)? { self.look_after_sleep() } else { Ok(()) }
    }

    /// The part of [`Wait::sleep`] that does not touch the lock. Returns whether a look is due.
    pub(crate) fn doze(
        &mut self,
        word: &P::U32,
        value: u32,
        in_strict_mode: Timeout,
    ) -> Result<bool, GaveUp> {
        if !self.record.is_current() {
            return Err(GaveUp);
        }
        self.has_slept = true;
        if self.record.settings.strict {
            P::park(word, value, in_strict_mode);
            return Ok(false);
        }
        let (wanted, alarm) = (self.next_sleep, &mut self.alarm);
        let mut sleep = |length| {
            // The time is absolute, so that a stream of signals cannot put the next look off for ever.
            let (end, _) = *alarm.get_or_insert_with(|| (P::now() + length, length));
            P::park(word, value, Timeout::Monotonic(end))
        };
        // Nearly every wait ends within its first sleep, which therefore writes nothing that others share.
        let was_woken = if wanted == SLEEPS.0 { sleep(wanted) } else { poll::<P, _>(wanted, sleep) };
        Ok(!was_woken && word.load(Relaxed) == value)
    }

    /// The rest of [`Wait::sleep`].
    pub(crate) fn look_after_sleep(&mut self) -> Result<(), GaveUp> {
        let before = core::mem::replace(&mut self.seen, self.lock.gate.progress());
        let has_moved = before.turns != self.seen.turns;
        // A spinlock's gate may be counting another spinlock's turns.
        let (is_moving, limit) =
            if self.lock.kind == Kind::Spin { (false, SPIN_STANDSTILL) } else { (has_moved, STANDSTILL) };
        let slept = self.alarm.take().map_or(0, |(_, length)| length);
        self.standstill = if is_moving { 0 } else { self.standstill + slept };
        self.next_sleep = (self.next_sleep * 2).min(SLEEPS.1);
        if self.standstill >= limit || (!has_moved && self.lock.gate.flags() & STALLED != 0) {
            return Err(GaveUp);
        }
        if !has_moved {
            self.pass_if_stalled()?;
        }
        if self.is_impatient && self.lock.is_free() { Err(GaveUp) } else { Ok(()) }
    }

    fn pass_if_stalled(&self) -> Result<(), GaveUp> {
        if !self.lock.is_free() {
            return Ok(());
        }
        P::delay(STALL);
        if self.lock.gate.progress().turns != self.seen.turns || !self.lock.is_free() {
            return Ok(());
        }
        self.lock.gate.set(STALLED);
        self.lock.gate.clear(RESERVED);
        Load::<P>::note_preemption(P::now());
        Err(GaveUp)
    }

    /// Waits until the thread's node is granted. On giving up, the node stays in the queue, abandoned.
    pub(crate) fn until_granted(&mut self) -> Result<(), GaveUp> {
        self.until_granted_with(|| ())
    }

    /// Leaves the node in the queue, abandoned, unless it has just been granted.
    pub(crate) fn abandon(&self) -> Result<(), GaveUp> {
        let abandoned = self.me.state.compare_exchange(state::SPINNING, state::ABANDONED, AcqRel, Acquire);
        if abandoned.is_ok() { Err(GaveUp) } else { Ok(()) }
    }

    /// [`Wait::until_granted`], doing `job` whenever the node is nudged.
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
                state::PARKED => self.sleep(&me.state, seen).map(|()| {
                    // An engine may wake a sleeper ahead of its turn, so that it is running by then.
                    if me.state.load(Relaxed) == state::SPINNING {
                        (self.looks_left, self.next_look) = (LOOKS, 0);
                    }
                }),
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
