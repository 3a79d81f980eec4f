//! The waiting writers of an rwlock, and how readers let them go first if the lock prefers writers.
//!
//! Once a reader is overdue, the writers that are waiting at that moment are the last to go ahead of it.
//!
//! | Bits | Meaning | Cleared by |
//! | --- | --- | --- |
//! | 0, `DEFERRING` | A reader may be asleep on this word | the writer that lets readers in |
//! | 1, `IN_SERIES` | A writer has waited behind another, and so goes before the readers that did | the last writer |
//! | 2, `IGNORED` | The writers have left the lock free for too long | the next writer to start or stop waiting |
//! | 3 to 16, `AHEAD` | How many writers an overdue reader still waits for, or 0 | each of them |
//! | the rest | How many are waiting | each of them |

use core::sync::atomic::Ordering::Relaxed;

use super::Patience;
use super::briefly::{self, await_heir};
use super::constants::PASSING_BOUND;
use super::patience::Slept;
use crate::platform::{Atomic, Class, EVERYONE, Platform};
use crate::word::{READER, WANTED, WRITER};

const DEFERRING: u32 = 1;
const IN_SERIES: u32 = 2;
const IGNORED: u32 = 4;
const ONE_AHEAD: u32 = 8;
const WAITING: u32 = 1 << 17;
const AHEAD: u32 = WAITING - ONE_AHEAD;

#[derive(Default)]
#[repr(transparent)]
pub(crate) struct Writers<P: Platform>(P::U32);

impl<P: Platform> Writers<P> {
    /// Changes the word, unless `change` declines. Returns its value before.
    fn update(&self, change: impl Fn(u32) -> Option<u32>) -> Option<u32> {
        let mut value = self.0.load(Relaxed);
        loop {
            match self.0.compare_exchange(value, change(value)?, Relaxed, Relaxed) {
                Ok(_) => return Some(value),
                Err(now) => value = now,
            }
        }
    }

    fn set(&self, value: u32, bits: u32) -> bool {
        self.0.compare_exchange(value, value | bits, Relaxed, Relaxed).is_ok()
    }

    /// Whether any is waiting for the lock `word`. One that has asked its readers to leave is evidently running.
    #[inline(always)]
    pub fn are_waiting(&self, word: &P::U32) -> bool {
        let value = self.0.load(Relaxed);
        value >= WAITING && (value & IGNORED == 0 || word.load(Relaxed) & WANTED != 0)
    }

    /// Whether any is waiting, running or not.
    pub fn are_counted(&self) -> bool {
        self.0.load(Relaxed) >= WAITING
    }

    /// Whether one was waiting already when the last writer left.
    pub fn follow_in_series(&self) -> bool {
        self.0.load(Relaxed) & (IN_SERIES | IGNORED) == IN_SERIES
    }

    /// Counts the caller among those that wait for the lock `word`, for as long as `acquire` takes.
    pub fn join(&self, word: &P::U32, acquire: impl FnOnce() -> bool + Copy) -> bool {
        let in_series = if word.load(Relaxed) & WRITER != 0 { IN_SERIES } else { 0 };
        let is_counted = self.update(|value| (value & !IGNORED | in_series).checked_add(WAITING)).is_some();
        let acquired = acquire();
        let lets_readers_in = |value| value / WAITING == 1 || value & AHEAD == ONE_AHEAD;
        let leave = |value: u32| {
            let left = (value & !IGNORED).checked_sub(WAITING)? - (value & AHEAD).min(ONE_AHEAD);
            let series = if acquired { IN_SERIES } else { 0 };
            Some(if lets_readers_in(value) { left & !(WAITING - 1) } else { left | series })
        };
        if is_counted
            && self.update(leave).is_some_and(|value| lets_readers_in(value) && value & DEFERRING != 0)
        {
            P::wake(&self.0, EVERYONE);
        }
        acquired
    }

    /// Lets the writers of the lock `word` go first, until the reader may count itself in. Returns `false` on timeout.
    pub fn defer(&self, word: &P::U32, patience: &mut Patience) -> bool {
        let mut has_counted_ahead = false;
        loop {
            let (value, now) = (self.0.load(Relaxed), P::now());
            if value < WAITING || !self.are_waiting(word) || (has_counted_ahead && value & AHEAD == 0) {
                return true;
            }
            let is_overdue = now >= patience.due();
            let lies_free = |state| state & WRITER == 0 && state < READER && self.0.load(Relaxed) == value;
            if is_overdue && !await_heir::<P>(word, lies_free) {
                self.set(value, IGNORED);
                return true;
            }
            let ahead =
                if is_overdue && value & AHEAD == 0 { (value / WAITING * ONE_AHEAD).min(AHEAD) } else { 0 };
            // The writers that are to wake an overdue reader may stall meanwhile.
            let look_after =
                if is_overdue { (now - patience.began).max(PASSING_BOUND) } else { patience.due() - now };
            if self.set(value, DEFERRING | ahead) {
                has_counted_ahead = is_overdue;
                match patience.sleep::<P>(&self.0, value | DEFERRING | ahead, Class::Reader, Some(look_after))
                {
                    Slept::Unwoken => {}
                    slept => return slept == Slept::Woken,
                }
            }
        }
    }

    /// Lets waiting writers go first for a bounded time, in a lock that does not promise them that.
    pub fn be_courteous(&self) {
        let value = self.0.load(Relaxed);
        let go_first = value >= WAITING && value & IGNORED == 0;
        let sleeps = go_first && !briefly::spin_while::<P>(&self.0, value) && self.set(value, DEFERRING);
        if sleeps && !briefly::trust::<P>(&self.0, value | DEFERRING) {
            self.set(value | DEFERRING, IGNORED);
        }
    }
}
