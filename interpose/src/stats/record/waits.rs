//! Waits, as the waiter sees them. Each is noted as it begins, so that one that never ends is known too.

use core::sync::atomic::Ordering::{Relaxed, Release};

use numalock_core::platform::{Linux, Platform};
use numalock_stats::histogram;
use numalock_stats::tally::{Need, Site, Thread};

use super::holds::Start;
use super::{Counters, Hold, key, raise};
use crate::startup::Family;

/// A wait of this many nanoseconds in which no release was seen was for a holder out of sight, as in another process.
/// In a shorter one, the release may have come just before the wait was noted.
const UNSEEN_HOLDER: u64 = 100_000;

/// How a wait ends.
#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Acquired,
    TimedOut,
    /// It was none after all, or nobody saw its end.
    Void,
}

impl Counters {
    #[cold]
    #[inline(never)]
    pub fn wait_begins(&self, family: Family, address: u64, hold: Hold, is_timed: bool) {
        let (lock, thread) = (self.claim(family, address, Need::Urgent), self.thread());
        self.end_wait(thread, Ending::Void);
        let (site, waits) = (self.site_of_call(lock, thread, Need::Urgent), self.tally.waits(lock));
        let now = Linux::now();
        if hold == Hold::Passing {
            self.arrive(lock, site, now);
        }
        if !waits.debt.is_open() {
            waits.owed_since.store(now, Relaxed);
        }
        waits.debt.wait_begins(now);
        let claim = &thread.waiting;
        claim.key.store(key(family, address).0, Relaxed);
        claim.lock.store(lock.number(), Relaxed);
        claim.site.store(site.map_or(0, Site::number), Relaxed);
        claim.return_address.store(thread.return_address.load(Relaxed), Relaxed);
        claim.is_shared.store((hold != Hold::Exclusive).into(), Relaxed);
        thread.is_timed.store(is_timed.into(), Relaxed);
        claim.since.store(now, Release);
    }

    #[cold]
    #[inline(never)]
    pub fn wait_fails(&self, ending: Ending) {
        self.end_wait(self.thread(), ending);
    }

    #[cold]
    #[inline(never)]
    pub fn try_fails(&self, family: Family, address: u64) {
        self.tally.waits(self.claim(family, address, Need::Urgent)).refusals.fetch_add(1, Relaxed);
    }

    /// Ends the thread's wait, if it has one, and says how the hold that follows starts.
    #[inline(never)]
    pub(super) fn end_wait(&self, thread: &Thread, ending: Ending) -> Start {
        let since = thread.waiting.since.swap(0, Relaxed);
        if since == 0 {
            return Start::default();
        }
        let waits = self.tally.waits(self.tally.lock_at(thread.waiting.lock.load(Relaxed)));
        if ending == Ending::Void {
            waits.debt.wait_ends(since);
            return Start::default();
        }
        let (now, is_acquired) = (Linux::now(), ending == Ending::Acquired);
        let (waited, site) = (now.saturating_sub(since), thread.waiting.site.load(Relaxed));
        waits.debt.wait_ends(now);
        waits.total_ns.fetch_add(waited, Relaxed);
        raise(&waits.max_ns, waited);
        if !is_acquired {
            waits.timeouts.fetch_add(1, Relaxed);
        } else if waited < UNSEEN_HOLDER || waits.released_at.load(Relaxed) >= since {
            self.charge_last_holder(waits, now);
        } else {
            waits.debt.settle(now, u64::MAX);
        }
        waits.histogram[histogram::bucket(waited)].fetch_add(1, Relaxed);
        if let Some(site) = self.tally.site_at(site) {
            if is_acquired { &site.contended } else { &site.timeouts }.fetch_add(1, Relaxed);
            site.wait_ns.fetch_add(waited, Relaxed);
        }
        Start { site, since: now, weight: 1 }
    }
}
