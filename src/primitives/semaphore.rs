//! A semaphore that keeps glibc's word and protocol, so that either side may post to the other's waiters.
//!
//! | Bits | Meaning | Which error is harmless |
//! | --- | --- | --- |
//! | 0 to 31 | The tokens. Threads sleep on this half while it is zero | |
//! | 32 to 61 | The threads that may be asleep. A spinning thread is not counted, and costs a post nothing | Too many |
//! | 62, `PASSED` | A sleeper was woken in vain, and is to be woken before the others | Both |
//! | 63, `OWED` | It is overdue, so running threads leave the last token to it | Both |
//!
//! glibc takes the two flags for more sleepers, and never changes them. `wait::tokens` is the waiting side.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::platform::{Atomic, Class, Platform};
use crate::wait::tokens::{PASSED, SLEEPER, tokens};
use crate::wait::{Bed, Unserved, tokens as waiting};

/// `SEM_VALUE_MAX`.
const MOST_TOKENS: u32 = i32::MAX as u32;
/// Below this many tokens a post adds without a compare-and-swap: a billion others would have to overtake it.
const ROOMY: u32 = MOST_TOKENS / 2;

/// The first eight bytes of a `sem_t`. Each `bed` is the half that holds the tokens.
#[derive(Default)]
#[repr(transparent)]
pub struct Semaphore<P: Platform>(P::U64);

impl<P: Platform> Semaphore<P> {
    /// How many tokens it has.
    #[inline(always)]
    pub fn value(&self) -> u32 {
        tokens(self.0.load(Relaxed))
    }

    /// Takes a token if there is one and nobody sleeps. It may fail all the same.
    #[inline(always)]
    pub fn take_quickly(&self) -> bool {
        let seen = self.0.load(Relaxed);
        let rest = seen.wrapping_sub(1);
        rest < u64::from(MOST_TOKENS) && self.0.compare_exchange(seen, rest, Acquire, Relaxed).is_ok()
    }

    /// Takes a token unless there is none. For one that is owed, it waits to see whether the sleeper comes.
    pub fn try_take(&self) -> bool {
        waiting::take_politely::<P>(&self.0)
    }

    /// [`take`](Self::take), as far as it gets without waiting for a post.
    pub fn take_if_spare(&self) -> bool {
        waiting::make_way::<P>(&self.0);
        waiting::take_spare::<P>(&self.0)
    }

    /// Waits for a token.
    pub fn take(&self, bed: impl Bed) -> Result<(), Unserved> {
        waiting::take::<P>(&self.0, bed)
    }

    /// Cleans up for a thread that will never return from its sleep in [`take`](Self::take).
    pub fn abandon(&self, bed: impl Bed) {
        waiting::abandon::<P>(&self.0, bed);
    }

    /// Adds a token, and returns `false` if there is no room. Whoever takes the token may free the semaphore at once.
    #[inline(always)]
    pub fn post(&self, bed: impl Bed) -> bool {
        let seen = if self.value() < ROOMY {
            self.0.fetch_add(1, Release)
        } else {
            let Some(seen) = self.add_if_room() else { return false };
            seen
        };
        waiting::note_post::<P>(&raw const self.0);
        if seen >= SLEEPER {
            Self::wake(seen, bed);
        }
        true
    }

    /// Returns the word as it was.
    #[cold]
    #[inline(always)]
    fn add_if_room(&self) -> Option<u64> {
        let mut seen = self.0.load(Relaxed);
        while tokens(seen) < MOST_TOKENS {
            match self.0.compare_exchange(seen, seen + 1, Release, Relaxed) {
                Ok(_) => return Some(seen),
                Err(now) => seen = now,
            }
        }
        None
    }

    #[inline(never)]
    fn wake(seen: u64, bed: impl Bed) {
        let found = (seen & PASSED != 0 && bed.wake(1, Class::Front)) || bed.wake(1, Class::Exclusive);
        waiting::note_wake_up::<P>(found);
    }
}
