//! The state that belongs to no one lock, as a list of parts. Each is defined by the module that uses it.
//!
//! A [`Platform`] hands these out, so this is the one file that a lower layer imports from above.

use crate::delegate::LastRequest;
use crate::engines::ron::SpinWaits;
use crate::engines::sanl::vote::{Poll, Voter};
use crate::engines::tle::Permit;
use crate::memory::{Dice, Records};
use crate::platform::Platform;
pub use crate::platform::Settings;
use crate::primitives::rwlock::{Leaves, OwnRow, ReadHolds, Slots};
use crate::wait::{Habits, Waiting};
use crate::word::Traces;

/// What all threads share. It consists of atomics that start at zero.
#[derive(Default)]
pub struct Process<P: Platform> {
    pub(crate) records: Records<P>,
    pub(crate) waiting: Waiting<P>,
    pub(crate) leaves: Leaves<P>,
    pub(crate) slots: Slots<P>,
    pub(crate) spin_waits: SpinWaits<P>,
    pub(crate) poll: Poll<P>,
}

/// What each thread keeps. It starts as zeroes, comes out of every thread's stack, and owns nothing, so a
/// thread can end, or lock in a TLS destructor, without telling anyone.
#[derive(Default)]
pub struct Local {
    pub(crate) dice: Dice,
    pub(crate) traces: Traces,
    pub(crate) habits: Habits,
    pub(crate) read_holds: ReadHolds,
    pub(crate) own_row: OwnRow,
    pub(crate) last_request: LastRequest,
    pub(crate) voter: Voter,
    pub(crate) permit: Permit,
}
