//! Holds, and the waiting that each is charged with.
//!
//! A release is charged with all that others have waited during the hold. The time until the next thread has the lock is
//! charged to the last holder too, as in Go's mutex profile, and never to the thread that was kept waiting.

use core::sync::atomic::Ordering::{Relaxed, Release};

use numalock_core::platform::{Linux, Platform};
use numalock_stats::tally::{Claim, Flag, Key, Lock, NOBODY, Need, Site, Thread, Waits};

use super::{Caller, Counters, Hold, key, raise};
use crate::startup::Family;

/// A hold of this many nanoseconds that makes others wait is always recorded: its stack adds a few percent to it. The
/// waiting behind shorter ones goes to those that are sampled.
const LONG_HOLD: u64 = 5_000;
/// So are the first holds of any length that a lock is waited for in.
const EXACT_CHARGES: u64 = 256;

/// What is known of a hold as it begins. Zeroes are nothing.
#[derive(Clone, Copy, Default)]
pub struct Start {
    pub site: u32,
    pub since: u64,
    pub weight: u32,
}

/// A [`Claim`], off its thread's list.
#[derive(Clone, Copy)]
struct Held {
    key: u64,
    lock: u32,
    start: Start,
    caller: Caller,
    is_shared: bool,
}

impl Held {
    #[inline(always)]
    fn load(claim: &Claim) -> Self {
        Self {
            key: claim.key.load(Relaxed),
            lock: claim.lock.load(Relaxed),
            start: Start {
                site: claim.site.load(Relaxed),
                since: claim.since.load(Relaxed),
                weight: claim.weight.load(Relaxed),
            },
            caller: Caller {
                return_address: claim.return_address.load(Relaxed),
                stack_pointer: claim.stack_pointer.load(Relaxed),
            },
            is_shared: claim.is_shared.load(Relaxed) != 0,
        }
    }

    #[inline(always)]
    fn store(self, claim: &Claim) {
        claim.key.store(self.key, Relaxed);
        claim.lock.store(self.lock, Relaxed);
        claim.site.store(self.start.site, Relaxed);
        claim.since.store(self.start.since, Relaxed);
        claim.weight.store(self.start.weight, Relaxed);
        claim.return_address.store(self.caller.return_address, Relaxed);
        claim.stack_pointer.store(self.caller.stack_pointer, Relaxed);
        claim.is_shared.store(self.is_shared.into(), Relaxed);
    }
}

/// Takes the claim at `index` off the thread's list.
#[inline(always)]
fn remove(thread: &Thread, held: &[Claim], index: usize) {
    held[index..].windows(2).for_each(|pair| Held::load(&pair[1]).store(&pair[0]));
    thread.holding.store(held.len() as u32 - 1, Relaxed);
}

/// Adds a lock to those that the thread holds.
#[inline(always)]
pub fn begin(thread: &Thread, key: Key, lock: &Lock, hold: Hold, start: Start) {
    let (held, is_shared) = (thread.held(), hold == Hold::Shared);
    let mut count = held.len();
    if count == thread.held.len() {
        // A semaphore that serves as a signal is taken again and again, and never given back.
        remove(thread, held, held.iter().position(|claim| claim.key.load(Relaxed) == key.0).unwrap_or(0));
        count -= 1;
    }
    Held { key: key.0, lock: lock.number(), start, caller: Caller::of(thread), is_shared }
        .store(&thread.held[count]);
    thread.holding.store(count as u32 + 1, Release);
    if !is_shared && lock.number() != 0 {
        lock.row.owner.store(thread.id.load(Relaxed), Relaxed);
    }
}

impl Counters {
    #[inline(never)]
    pub fn releasing(&self, family: Family, address: u64) {
        let (key, thread) = (key(family, address), self.thread());
        let claims = thread.held();
        let Some(index) = claims.iter().rposition(|claim| claim.key.load(Relaxed) == key.0) else {
            return self.release_for_another(self.tally.find(key), thread);
        };
        let held = Held::load(&claims[index]);
        remove(thread, claims, index);
        // A waiter may have got the lock a record meanwhile.
        let lock = if held.lock == 0 { self.tally.find(key) } else { self.tally.lock_at(held.lock) };
        if !held.is_shared && lock.number() != 0 {
            lock.row.owner.store(NOBODY, Relaxed);
        }
        let waits = self.tally.open_waits(lock);
        if held.start.weight != 0 || waits.is_some() {
            self.end_hold(lock, thread, &held, waits);
        }
    }

    #[inline(never)]
    fn end_hold(&self, lock: &Lock, thread: &Thread, held: &Held, waits: Option<&Waits>) {
        let now = Linux::now();
        let length = match (held.start.since, waits) {
            // It has lasted at least as long as others have waited.
            (0, Some(waits)) => now.saturating_sub(waits.owed_since.load(Relaxed)).min(waits.debt.owed(now)),
            (since, _) => now.saturating_sub(since),
        };
        waits.inspect(|waits| waits.released_at.store(now, Relaxed));
        let is_exact =
            waits.is_some_and(|waits| length >= LONG_HOLD || waits.charges.load(Relaxed) < EXACT_CHARGES);
        let weight = if is_exact { 1 } else { u64::from(held.start.weight) };
        if weight == 0 {
            return;
        }
        lock.row.hold_ns.fetch_add(length.saturating_mul(weight), Relaxed);
        raise(&lock.row.hold_max_ns, length);
        let whole = || self.site(lock, thread, Some(held.caller), Need::Urgent);
        let Some(site) = self.tally.site_at(held.start.site).or_else(|| waits.and_then(|_| whole())) else {
            return;
        };
        site.holds.fetch_add(weight, Relaxed);
        site.hold_ns.fetch_add(length.saturating_mul(weight), Relaxed);
        raise(&site.hold_max_ns, length);
        if let Some(waits) = waits {
            // A reader that comes and goes leaves the rest to the one that stays.
            let most =
                if held.is_shared { length.saturating_mul(waits.debt.waiters().max(1)) } else { u64::MAX };
            let caused = charge(waits, site, now, most);
            if length >= numalock_stats::recording::Site::STALL_NS {
                site.stalled_ns.fetch_add(caused, Relaxed);
            }
        }
    }

    /// For a release by a thread that is not known to hold the lock, as when it posts a semaphore.
    #[cold]
    fn release_for_another(&self, lock: &Lock, thread: &Thread) {
        if ![0, NOBODY, thread.id.load(Relaxed)].contains(&lock.row.owner.swap(NOBODY, Relaxed)) {
            lock.mark(Flag::Passed);
        }
        if let Some(waits) = self.tally.open_waits(lock)
            && let Some(site) = self.site(lock, thread, None, Need::Urgent)
        {
            let now = Linux::now();
            waits.released_at.store(now, Relaxed);
            charge(waits, site, now, u64::MAX);
        }
    }

    /// Charges a thread that arrives at a barrier with the waiting there since the one before.
    pub(super) fn arrive(&self, lock: &Lock, site: Option<&Site>, now: u64) {
        if let (Some(waits), Some(site), "barrier") = (self.tally.open_waits(lock), site, lock.key().kind()) {
            waits.released_at.store(now, Relaxed);
            charge(waits, site, now, u64::MAX);
        }
    }

    pub(super) fn charge_last_holder(&self, waits: &Waits, now: u64) {
        let owed = waits.debt.settle(now, u64::MAX);
        if let Some(site) = self.tally.site_at(waits.last_holder.load(Relaxed)) {
            site.caused_ns.fetch_add(owed, Relaxed);
        }
    }
}

/// Moves up to `most` nanoseconds of the debt to `site`, and returns how many.
fn charge(waits: &Waits, site: &Site, now: u64, most: u64) -> u64 {
    let caused = waits.debt.settle(now, most);
    site.caused_ns.fetch_add(caused, Relaxed);
    waits.last_holder.store(site.number(), Relaxed);
    waits.charges.fetch_add(1, Relaxed);
    caused
}
