//! The locks behind `libnumalock.so`.
//!
//! A lock is glibc's own word; an engine decides which waiter gets it next. All of it is generic over one
//! platform trait, so the same source runs on Linux and under the model checker.
//!
//! Rust programs use [`Mutex`], [`RwLock`] and [`DelegationLock`], on one of the [`engines`].

pub mod engines;
pub mod explicit;
pub mod sync;

pub use explicit::DelegationLock;
#[doc(inline)]
pub use numalock_machine as machine;
pub use sync::{Mutex, RwLock};

// The parts that those, the shared library, the simulator and the tests are built from.
#[path = "delegate/mod.rs"]
mod delegation;
#[doc(hidden)]
pub mod memory;
#[doc(hidden)]
pub mod platform;
#[doc(hidden)]
pub mod primitives;
#[doc(hidden)]
pub mod process;
#[doc(hidden)]
pub mod queue;
#[doc(hidden)]
pub mod wait;
#[doc(hidden)]
pub mod word;

// The manual's Rust examples run as doctests.
#[cfg(doctest)]
#[doc = include_str!("../docs/engines.md")]
#[doc = include_str!("../docs/delegation.md")]
mod manual {}

// Released paths of what now lives elsewhere. `tests/released_api.rs` lists them all.
#[doc(hidden)]
pub use engines::sanl::{calibration, vote};
#[doc(hidden)]
pub use primitives::{condvar, rwlock};

#[doc(hidden)]
pub mod delegate {
    pub use crate::delegation::*;
    pub use crate::engines::pipeline::{Job, Pipeline, SLOTS};
}
