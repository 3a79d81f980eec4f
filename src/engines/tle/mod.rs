//! Transactional lock elision, alone or with socket throttling.
//!
//! Brown, Kogan, Lev and Luchangco, "Investigating the Performance of Hardware Transactions on a Multi-socket
//! Machine", 2016. This is its TLE-20: twenty attempts, whatever the cause of an abort, and none counted while
//! the lock is held. [`throttle`] has TLEStarve and TLEShare.
//!
//! Departures: a thread that finds the lock held for longer than a short spin takes it instead of spinning on.
//! Only default mutexes and spinlocks are elided: the other types must record their owner. The paper does not say
//! which lock it falls back on. Ours is test-and-set, which many waiters bring to a crawl, so where there are no
//! transactions the default policy has them wait in CST's queue.

mod throttle;

use core::sync::atomic::Ordering::Relaxed;

use super::cst::Sockets;
use super::{Engine, Entry};
use crate::platform::{Atomic, Linux, Platform, Timeout};
use crate::queue;
use crate::wait::at_word::{self, Role};
use crate::wait::{Patience, briefly};
use crate::word::Lock;
use crate::word::gate::RESERVED;
pub(crate) use throttle::Permit;
use throttle::Policy;

/// Transactions tried before the lock is taken.
const ATTEMPTS: u32 = 20;

/// Enters a transaction in which the lock is free, and returns `true`; or gives up. `on_abort` runs after each
/// failure.
fn elide<P: Platform>(lock: Lock<P>, mut on_abort: impl FnMut()) -> bool {
    let mut attempts = 0;
    while attempts < ATTEMPTS {
        // Retrying at once would only abort again, and send every thread to the lock (the lemming effect).
        let word = lock.word.load(Relaxed);
        if !lock.reads_as_free(word) && !briefly::spin_while::<P>(lock.word, word) {
            return false;
        }
        if P::try_transaction(lock) {
            return true;
        }
        attempts += u32::from(lock.is_free());
        on_abort();
    }
    false
}

fn enter<P: Platform>(lock: Lock<P>, policy: Option<Policy>, may_elide: bool) -> Entry {
    // Inside a transaction, the throttle's clock and counters would only cause aborts.
    let policy = policy.filter(|_| !P::is_in_transaction());
    let held_back = policy.and_then(|policy| throttle::admit(lock, policy));
    let note_contention = || {
        if policy.is_some() {
            throttle::engage(lock);
        }
    };
    let elides = may_elide && P::has_transactions();
    if elides && elide(lock, note_contention) {
        return Entry::Elided;
    }
    let queues = !elides && !P::settings().keeps_order();
    let stays_back = queues && lock.gate.flags() & RESERVED != 0;
    if !stays_back && lock.is_free() && at_word::try_politely(lock) {
        return if held_back.is_some() { Entry::Waited } else { Entry::Free };
    }
    note_contention();
    let patience = held_back.unwrap_or_else(|| Patience::begin(lock, Timeout::Never));
    if queues && held_back.is_none() {
        queue::arrive::<P, Sockets<P>>(lock, patience, || false, |_| ());
    } else {
        at_word::go_on(lock, Role::Unqueued, patience);
    }
    Entry::Waited
}

macro_rules! engine {
    ($engine:ident, $name:literal, $policy:expr, $about:literal) => {
        #[doc = concat!("The `", $name, "` engine.")]
        pub struct $engine;

        impl Engine for $engine {
            const NAME: &'static str = $name;
            const ABOUT: &'static str = $about;
            const ELIDES: bool = true;

            fn contend<P: Platform>(lock: Lock<P>) {
                enter(lock, $policy, false);
            }

            fn enter<P: Platform>(lock: Lock<P>) -> Entry {
                enter(lock, $policy, true)
            }

            fn caveat() -> Option<&'static str> {
                (!Linux::has_transactions()).then_some("no RTM here: takes the lock")
            }
        }
    };
}

engine!(Tle, "tle", None, "lock elision with hardware transactions");
engine!(TleStarve, "tle-starve", Some(Policy::Starve), "elision; only the fastest socket runs, if that pays");
engine!(TleShare, "tle-share", Some(Policy::Share), "elision; sockets alternate, if that pays");
