//! Sleeps that end only so that the thread can have a look.
//!
//! Each costs a context switch. Thousands of waiters that all looked on time would fill the CPUs, and starve the
//! one thread that can end their wait. So the pollers of a process count themselves, and a crowd sleeps longer.

use core::sync::atomic::Ordering::Relaxed;

use crate::memory::Padded;
use crate::platform::{Atomic, MICROSECOND, Nanos, Platform};

/// Pollers for each CPU that look as often as they like.
const FREE_PER_CPU: u64 = 16;
/// The time between two looks by the rest, on each CPU: about twenty times what one costs.
const SPACING: Nanos = 200 * MICROSECOND;

/// The fork epoch in the upper half, and in the lower how many threads of that epoch are in [`poll`].
#[derive(Default)]
pub(crate) struct Pollers<P: Platform>(Padded<P::U64>);

impl<P: Platform> Pollers<P> {
    /// Returns the new count.
    fn add(&self, change: i32) -> u64 {
        let epoch = u64::from(P::fork_epoch());
        let mut seen = self.0.load(Relaxed);
        loop {
            let before = if seen >> u32::BITS == epoch { seen as u32 } else { 0 };
            let count = u64::from(before.saturating_add_signed(change));
            match self.0.compare_exchange(seen, epoch << u32::BITS | count, Relaxed, Relaxed) {
                Ok(_) => return count,
                Err(now) => seen = now,
            }
        }
    }
}

/// Calls `sleep` with the time until the next look: `wanted`, or more in a crowd.
pub(crate) fn poll<P: Platform, T>(wanted: Nanos, sleep: impl FnOnce(Nanos) -> T) -> T {
    let pollers = &P::process().pollers;
    let per_cpu = pollers.add(1) / P::settings().cpus() as u64;
    let result = sleep(wanted.max(per_cpu.saturating_sub(FREE_PER_CPU) * SPACING));
    pollers.add(-1);
    result
}
