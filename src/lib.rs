//! The locks behind `libnumalock.so`.
//!
//! A lock is glibc's own [`word`]; an [engine](engines) decides which waiter gets it next. All of it is
//! generic over one [`platform`] trait, so the same source runs on Linux and under the model checker.
//!
//! Rust programs use [`Mutex`], [`RwLock`] and [`DelegationLock`]. The other modules are the parts that those, the
//! shared library and the tests are built from.

pub mod calibration;
pub mod condvar;
pub mod delegate;
pub mod engines;
pub mod explicit;
pub mod memory;
pub mod platform;
pub mod process;
pub mod queue;
pub mod rwlock;
pub mod sync;
mod throttle;
pub mod vote;
pub mod wait;
pub mod word;

pub use explicit::DelegationLock;
#[doc(inline)]
pub use numalock_machine as machine;
pub use sync::{Mutex, RwLock};
