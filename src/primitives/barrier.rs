//! A barrier that keeps glibc's words and protocol, and spins before it sleeps.
//!
//! Each arrival takes the next position, and every `party` positions make a round, so any number of threads may use
//! it. Before the positions overflow, the last thread to leave starts them again. glibc's `pthread_barrier_destroy`
//! brings that moment forward and waits for it, which is why a thread may still count itself out once it is released.
//!
//! Nothing says whether a thread sleeps in glibc's code, so the end of a round always makes a system call.

use core::sync::atomic::Ordering::{AcqRel, Relaxed, Release};

use crate::platform::{Atomic, Class, EVERYONE, Platform};
use crate::wait::{Bed, rounds};

/// glibc's `BARRIER_IN_THRESHOLD`: the positions start again after the last whole round below this.
const MOST_POSITIONS: u32 = u32::MAX / 2;

/// glibc's `struct pthread_barrier`.
#[derive(Default)]
#[repr(C)]
pub struct Barrier<P: Platform> {
    /// The latest position.
    pub arrived: P::U32,
    /// The last position of the latest complete round.
    pub released: P::U32,
    /// The threads in a round.
    pub party: P::U32,
    /// Not zero if processes share it.
    pub sharing: P::U32,
    /// How many have left.
    pub left: P::U32,
}

impl<P: Platform> Barrier<P> {
    /// Waits for the round to be complete. Returns `true` in the thread that completed it, which has not waited.
    #[inline]
    pub fn wait<B: Bed>(&self, bed: impl Fn(&P::U32) -> B + Copy) -> bool {
        let mut position = self.arrived.fetch_add(1, AcqRel) + 1;
        let party = self.party.load(Relaxed);
        let last_position = MOST_POSITIONS - MOST_POSITIONS % party;
        let (at_entrance, inside) = (bed(&self.arrived), bed(&self.released));
        while position > last_position {
            rounds::sleep_until::<P>(&self.arrived, |arrived| arrived <= last_position, at_entrance);
            position = self.arrived.fetch_add(1, AcqRel) + 1;
        }
        // An earlier round counts too, in case its last thread has stalled.
        let complete = position - position % party;
        if self.release_up_to(complete) && inside.wake(EVERYONE, Class::Exclusive) {
            P::local().habits.woke_sleeper.set(true);
        }
        rounds::await_round::<P>(&self.released, position, party, inside);
        if self.left.fetch_add(1, AcqRel) + 1 == last_position {
            self.released.store(0, Relaxed);
            self.left.store(0, Relaxed);
            // From here on the barrier may be gone.
            self.arrived.store(0, Release);
            at_entrance.wake(EVERYONE, Class::Exclusive);
        }
        position == complete
    }

    /// Returns whether this call was the one to do it.
    fn release_up_to(&self, position: u32) -> bool {
        let mut seen = self.released.load(Relaxed);
        while seen < position {
            match self.released.compare_exchange(seen, position, Release, Relaxed) {
                Ok(_) => return true,
                Err(now) => seen = now,
            }
        }
        false
    }
}
