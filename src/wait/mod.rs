//! The waiting contract: the only code that decides to spin, to sleep, or to stop others passing. Which waiter goes
//! next is the engines' business.
//!
//! | Rule | Where it is kept |
//! | --- | --- |
//! | 1. Running threads pass a waiter for at most [`PASSING_BOUND`] | `in_queue` sends an overdue waiter to the word, and [`at_word`] serves those in order |
//! | 2. Readers and writers hand over to each other | `readers`, `writers` |
//! | 3. A visitor does not sit out turns | `turns` |
//! | 4. Sleepers are woken, and only as many as can go on | [`at_word`], `readers` |
//! | 5. Spinning is paid for by its results | `patience`, `load`, `admission` |
//! | 6. A stalled thread stalls nobody on a free lock | `in_queue`, and `briefly::await_heir` |
//! | 7. Without memory we are glibc | [`at_word`] needs none, and `bells` serves condition waits |
//!
//! Semaphores and barriers have no queue and need no memory. `tokens` and `rounds` keep the rules for them.
//!
//! The other [policies](crate::platform::WaitPolicy) give these rules up for an engine's order: see `in_order`.

pub(crate) mod admission;
pub mod at_word;
pub(crate) mod backoff;
mod bed;
mod bells;
pub(crate) mod briefly;
mod constants;
pub(crate) mod in_order;
mod in_queue;
mod load;
mod patience;
pub(crate) mod readers;
pub(crate) mod rounds;
pub(crate) mod tokens;
pub(crate) mod turns;
mod waiter;
mod writers;

pub use backoff::before_sleeping_elsewhere;
pub use bed::{Bed, Unserved};
pub(crate) use bells::Bells;
pub use bells::Listener;
pub use constants::{PASSING_BOUND, TURN};
pub use in_queue::{GaveUp, Spun, Wait};
pub use load::Load;
pub(crate) use patience::{Habits, Patience, Signalled};
pub use waiter::Waiter;
pub(crate) use waiter::{Granted, state};
pub(crate) use writers::Writers;

use crate::memory::Pool;
use crate::platform::Platform;

/// What all of a process's waits share.
#[derive(Default)]
pub(crate) struct Waiting<P: Platform> {
    pub waiters: Pool<P, Waiter<P>>,
    load: Load<P>,
    admissions: admission::Admissions<P>,
    bells: Bells<P>,
}
