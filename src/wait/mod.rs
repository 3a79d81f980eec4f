//! How threads wait: for how long they spin, when they sleep, and when they stop trusting a queue. Which of
//! them goes next is the engines' business.

pub mod at_word;
pub(crate) mod doorway;
mod in_queue;
mod load;
mod polling;
mod waiter;

pub use in_queue::{GaveUp, Spun, Wait};
pub use load::Load;
pub(crate) use load::SpinHistory;
pub(crate) use polling::{Pollers, poll};
pub use waiter::Waiter;
pub(crate) use waiter::{Granted, state};
