//! Which acquisitions get a call stack and a timed hold although they did not wait.

use core::sync::atomic::AtomicU8;
use core::sync::atomic::Ordering::Relaxed;

use numalock_core::memory::scatter;
use numalock_core::platform::{Linux, Platform};
use numalock_stats::tally::{Lock, Row, Thread};

use super::{Caller, Hold};

/// The first acquisitions of the first locks, all of which are sampled, so that a small program's figures are exact.
const EXACT_ACQUISITIONS: u64 = 256;
/// Those locks. Of the thousands in a hash table, only the first acquisition is sure to be sampled.
const EXACT_LOCKS: u32 = 64;
/// The first calls from each place, which are sampled too: a function that seldom takes a busy lock is never missed.
const EXACT_CALLS: u8 = 64;
/// Counters of calls, which places share by their hash.
const PLACES: usize = 4096;
/// Otherwise one acquisition in this many is sampled, which brings the cost below that of counting.
const PERIOD: u32 = 32;

pub struct Sampler {
    calls: [AtomicU8; PLACES],
}

impl Sampler {
    pub fn new() -> Self {
        Self { calls: [const { AtomicU8::new(0) }; PLACES] }
    }

    /// How many acquisitions the one with this ordinal stands for. A hash picks the samples, lest they fall in step with
    /// a loop in the program, or be the same for every lock.
    #[inline(always)]
    pub fn weight(&self, lock: &Lock, ordinal: u64, caller: Caller) -> u32 {
        // The depth of the stack tells the callers of a wrapper apart. Its low bits are alike in all threads.
        let place = caller.return_address ^ caller.stack_pointer << (u64::BITS - PLACES.ilog2());
        let calls = &self.calls[scatter(place) % PLACES];
        let count = calls.load(Relaxed);
        if count < EXACT_CALLS {
            calls.store(count + 1, Relaxed);
            return 1;
        }
        if ordinal == 0 || (ordinal < EXACT_ACQUISITIONS && lock.rank.load(Relaxed) < EXACT_LOCKS) {
            return 1;
        }
        let hash = scatter(scatter(ordinal ^ u64::from(lock.number()) << u32::BITS) as u64);
        if (hash as u32).is_multiple_of(PERIOD) { PERIOD } else { 0 }
    }
}

/// Notes who takes the lock, and how, in a sample.
pub fn note_company(row: &Row, thread: &Thread, hold: Hold, weight: u32) {
    for (set, member) in [(&row.cpus, Linux::cpu() as u32), (&row.threads, thread.id.load(Relaxed))] {
        let bit = 1 << (member % u32::BITS);
        if set.load(Relaxed) & bit == 0 {
            set.fetch_or(bit, Relaxed);
        }
    }
    if hold == Hold::Shared {
        row.reads.fetch_add(weight.into(), Relaxed);
    }
}
