//! How long threads have waited for a lock since its holders were last charged, waits that have not ended included.
//!
//! All waiting until `now` is the sum of the ends, less the sum of the beginnings, plus `now` for each thread that still
//! waits. One word holds the sums and the count, so a holder never sees half of a change. Times wrap around.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

/// The low bits of a word, which count waiters. The rest can express a debt of 39 hours.
const COUNT_BITS: u32 = 16;

/// Waiting that is yet to be charged. Zeroes are none.
#[derive(Default)]
#[repr(C)]
pub struct Debt {
    balance: AtomicU64,
    settled: AtomicU64,
}

impl Debt {
    /// Adds a waiter.
    #[inline]
    pub fn wait_begins(&self, now: u64) {
        self.balance.fetch_add(1u64.wrapping_sub(now << COUNT_BITS), Relaxed);
    }

    /// Takes one away.
    #[inline]
    pub fn wait_ends(&self, now: u64) {
        self.balance.fetch_add((now << COUNT_BITS).wrapping_sub(1), Relaxed);
    }

    /// Whether a thread waits, or has waited since all was settled. It needs no clock.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.balance.load(Relaxed) != self.settled.load(Relaxed)
    }

    /// Threads that wait now.
    #[inline]
    pub fn waiters(&self) -> u64 {
        self.balance.load(Relaxed) % (1 << COUNT_BITS)
    }

    /// The debt. It is negative if a thread with a later reading of the clock has been here first.
    fn beyond(&self, settled: u64, now: u64) -> i64 {
        let balance = self.balance.load(Relaxed);
        let waiters = balance % (1 << COUNT_BITS);
        let total = (balance - waiters).wrapping_add(waiters.wrapping_mul(now << COUNT_BITS));
        total.wrapping_sub(settled) as i64 >> COUNT_BITS
    }

    /// The debt, in nanoseconds.
    pub fn owed(&self, now: u64) -> u64 {
        self.beyond(self.settled.load(Relaxed), now).max(0) as u64
    }

    /// Takes up to `most` nanoseconds off the debt, and returns how many.
    pub fn settle(&self, now: u64, most: u64) -> u64 {
        let settled = self.settled.load(Relaxed);
        let paid = self.beyond(settled, now).min(most.min(i64::MAX as u64) as i64);
        let new = settled.wrapping_add((paid as u64) << COUNT_BITS);
        self.settled.compare_exchange(settled, new, Relaxed, Relaxed).map_or(0, |_| paid.max(0) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_nanosecond_is_charged_once_whatever_the_clock_reads() {
        for start in [0, (1 << 48) - 150, u64::MAX / 3] {
            let debt = Debt::default();
            debt.wait_begins(start + 100);
            debt.wait_begins(start + 130);
            debt.wait_ends(start + 160);
            assert_eq!((debt.waiters(), debt.owed(start + 200)), (1, 130));
            assert_eq!([30, u64::MAX].map(|most| debt.settle(start + 200, most)), [30, 100]);
            debt.wait_ends(start + 205);
            assert!(debt.is_open());
            assert_eq!(debt.settle(start + 900, u64::MAX), 5);
            assert!(!debt.is_open());
        }
    }
}
