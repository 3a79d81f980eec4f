//! MCS: first come, first served, with each waiter spinning on a cache line of its own.
//!
//! Mellor-Crummey and Scott, "Algorithms for Scalable Synchronization on Shared-Memory Multiprocessors", 1991.
//!
//! Departure: the release does not wait for a successor that is still linking itself (see [`Line`]).

use crate::engines::Engine;
use crate::platform::Platform;
use crate::queue::{self, Line};
use crate::word::Lock;

/// The `mcs` engine.
pub struct Mcs;

impl Engine for Mcs {
    const NAME: &'static str = "mcs";
    const ABOUT: &'static str = "first come, first served; each waiter spins on its own cache line";

    fn contend<P: Platform>(lock: Lock<P>) {
        queue::acquire::<P, Line<P>>(lock);
    }
}
