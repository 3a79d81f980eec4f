//! The state that belongs to no one lock: the user's settings, what threads share, and what each keeps.

use core::cell::Cell;

use crate::engines::ron::WaitArray;
use crate::engines::sanl::vote::{Poll, Voter};
use crate::memory::{Link, Pool, Records};
use crate::platform::Platform;
pub use crate::platform::Settings;
use crate::primitives::rwlock::Leaves;
use crate::wait::{Bells, Habits, Load, Waiter};
use crate::word::gate::{StreakCount, Woken};

/// What all threads share. It consists of atomics that start at zero.
#[derive(Default)]
pub struct Process<P: Platform> {
    pub(crate) waiters: Pool<P, Waiter<P>>,
    pub(crate) records: Records<P>,
    pub(crate) load: Load<P>,
    pub(crate) bells: Bells<P>,
    pub(crate) spin_waits: Link<P, WaitArray<P>>,
    pub(crate) leaves: Leaves<P>,
    pub(crate) poll: Poll<P>,
}

/// What each thread keeps. It starts as zeroes, comes out of every thread's stack, and owns nothing, so a
/// thread can end, or lock in a TLS destructor, without telling anyone.
#[derive(Default)]
pub struct Local {
    pub(crate) streak: StreakCount,
    pub(crate) woken: Woken,
    pub(crate) habits: Habits,
    /// Read locks that it holds on CST's rwlocks.
    pub(crate) read_holds: Cell<u32>,
    /// The id of its last request on a board, which it tries to get again.
    pub(crate) last_request_id: Cell<u32>,
    /// Its part in SANL's votes.
    pub(crate) voter: Voter,
    random: Cell<u32>,
}

impl Local {
    /// A cheap pseudo-random number, for back-off and probing. `salt` sets threads apart.
    pub(crate) fn random(&self, salt: u64) -> u32 {
        let state = self.random.get().wrapping_add(1);
        self.random.set(state);
        crate::memory::scatter(u64::from(state) << 32 ^ salt) as u32
    }
}
