//! What stands for a waiting thread in a queue.
//!
//! Waiters come from a pool and not from the stack, so that a thread can walk away from a queue and leave its
//! waiter behind. Whoever later grants to that one hands over in its place.
//!
//! | State | Meaning | Next |
//! | --- | --- | --- |
//! | `FREE` | In the pool | `SPINNING`, `COND_SPINNING` |
//! | `SPINNING` | Queued for a lock, and awake | `NUDGED`, `PARKED`, `ABANDONED`, `GRANTED` |
//! | `NUDGED` | The same, and the engine has a job for it | `SPINNING`, `GRANTED` |
//! | `PARKED` | Queued, and asleep on this word | `ABANDONED`, `GRANTED` |
//! | `ABANDONED` | Queued, but the thread has gone | `GRANTED` |
//! | `GRANTED` | First in line, or signalled | `FREE`, `SPINNING` |
//! | `COND_*` | On a condition variable: see that module | |
//! | the rest | A request to a server: see [`crate::delegate`] | |

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::machine::Place;
use crate::memory::Link;
use crate::platform::{Atomic, Platform};

pub(crate) mod state {
    pub const FREE: u32 = 0;
    pub const SPINNING: u32 = 1;
    pub const PARKED: u32 = 2;
    pub const ABANDONED: u32 = 3;
    pub const GRANTED: u32 = 4;
    pub const COND_SPINNING: u32 = 5;
    pub const COND_PARKED: u32 = 6;
    pub const COND_CLAIMED: u32 = 7;
    pub const COND_CLAIMED_PARKED: u32 = 8;
    pub const COND_LEAVING: u32 = 9;
    pub const COND_RELEASED: u32 = 10;
    pub const NUDGED: u32 = 11;
    pub const TAKEN: u32 = 12;
    pub const LOOKING: u32 = 13;
    pub const POSTED: u32 = 14;
    pub const SERVING: u32 = 15;
    pub const SERVING_PARKED: u32 = 16;
    pub const SERVED: u32 = 17;
    pub const SENT_HOME: u32 = 18;
    pub const REFUSED: u32 = 19;
}

/// What a grant found.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Granted {
    Running,
    /// The granter must wake it.
    Parked,
    /// The granter must hand over in its place.
    Abandoned,
}

/// A waiting thread. Only `state` orders anything; the other fields travel with the queue's own links.
#[derive(Default)]
#[repr(C, align(128))]
pub struct Waiter<P: Platform> {
    pub(crate) state: P::U32,
    /// What the engine hands over with it, such as the length of a batch.
    pub(crate) baton: P::U32,
    /// The next waiter in a [`Line`](crate::queue::Line), or on a condition variable.
    pub(crate) next: Link<P, Self>,
    /// Two more links, for the engine's other lists.
    pub(crate) side: [Link<P, Self>; 2],
    /// What it waits for, in the engine's own terms.
    pub(crate) key: P::U64,
    /// The critical section of a request.
    pub(crate) section: [P::U64; 2],
    place: P::U64,
}

impl<P: Platform> Waiter<P> {
    /// A waiter in state `initial`, or `None` if memory has run out.
    pub(crate) fn take(initial: u32) -> Option<&'static Self> {
        let local = P::local();
        let try_take =
            |waiter: &Self| waiter.state.compare_exchange(state::FREE, initial, Acquire, Relaxed).is_ok();
        // SAFETY: only this function writes the address, and waiters are never unmapped.
        let last = unsafe { (local.habits.last_waiter.get() as *const Self).as_ref() };
        let waiter = last.filter(|last| try_take(last)).or_else(|| {
            let try_take = |waiter: &Self| waiter.state.load(Relaxed) == state::FREE && try_take(waiter);
            P::process().waiting.waiters.take(0, try_take)
        })?;
        local.habits.last_waiter.set(waiter.address());
        Some(waiter)
    }

    /// Returns it to the pool. No queue may still lead to it.
    pub(crate) fn free(&self) {
        self.state.store(state::FREE, Release);
    }

    pub(crate) fn address(&self) -> u64 {
        core::ptr::from_ref(self) as u64
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        core::ptr::eq(self, other)
    }

    /// Where the thread was when it began to wait. It may have moved since.
    pub(crate) fn place(&self) -> Place {
        let bits = self.place.load(Relaxed);
        Place { node: bits as u16, cache: (bits >> 16) as u16, stop: (bits >> 32) as u16 }
    }

    pub(crate) fn set_place(&self, place: Place) {
        let bits = u64::from(place.node) | u64::from(place.cache) << 16 | u64::from(place.stop) << 32;
        self.place.store(bits, Relaxed);
    }

    pub(crate) fn is_parked(&self) -> bool {
        self.state.load(Relaxed) == state::PARKED
    }

    pub(crate) fn is_granted(&self) -> bool {
        self.state.load(Relaxed) == state::GRANTED
    }

    /// Tells a spinning waiter that there is a job for it.
    pub(crate) fn nudge(&self) {
        _ = self.state.compare_exchange(state::SPINNING, state::NUDGED, Release, Relaxed);
    }

    /// Makes this waiter first in line.
    pub(crate) fn grant(&self) -> Granted {
        match self.state.swap(state::GRANTED, AcqRel) {
            state::PARKED => Granted::Parked,
            state::ABANDONED => Granted::Abandoned,
            _ => Granted::Running,
        }
    }
}
