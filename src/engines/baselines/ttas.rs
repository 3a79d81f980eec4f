//! Test-and-test-and-set with exponential back-off: no queue and no order.
//!
//! Anderson, "The Performance of Spin Lock Alternatives for Shared-Memory Multiprocessors", 1990.
//!
//! Departures: a waiter sleeps after a bounded spin, and others stop passing one that is overdue.

use crate::engines::Engine;
use crate::platform::{Platform, Timeout};
use crate::wait::at_word::{self, Role};
use crate::word::Lock;

/// The `ttas` engine.
pub struct Ttas;

impl Engine for Ttas {
    const NAME: &'static str = "ttas";
    const ABOUT: &'static str = "test-and-test-and-set with back-off; no order";

    fn contend<P: Platform>(lock: Lock<P>) {
        at_word::acquire(lock, Role::Unqueued, Timeout::Never);
    }
}
