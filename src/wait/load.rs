//! Whether the process has CPUs to spin on.
//!
//! User space cannot see the run queue. Its stand-in is the symptom: a waiter found that it, or the first in its
//! queue, had been taken off its CPU. The process then counts as *crowded* for a while, and waiters sleep early, which
//! gives their CPUs to threads that can use them.

use core::sync::atomic::Ordering::Relaxed;

use super::constants::{CROWDED_FOR, MOMENT, SPIN};
use crate::memory::Padded;
use crate::platform::{Atomic, Nanos, Platform};

/// The process's guess at its own load.
#[derive(Default)]
pub struct Load<P: Platform> {
    crowded_until: Padded<P::U64>,
}

impl<P: Platform> Load<P> {
    /// Notes that a waiter was seen to lose its CPU.
    pub(super) fn note_preemption(now: Nanos) {
        let until = &P::process().waiting.load.crowded_until;
        // Every waiter reads this line, so it is written only a few times in each period.
        if until.load(Relaxed) < now + CROWDED_FOR / 2 {
            until.store(now + CROWDED_FOR, Relaxed);
        }
    }

    pub(super) fn is_crowded(now: Nanos) -> bool {
        Self::is_confined() || now < P::process().waiting.load.crowded_until.load(Relaxed)
    }

    /// Whether spinning takes time from work however few threads are running.
    pub(super) fn is_confined() -> bool {
        P::settings().allowed_cpus() == 1 || P::settings().is_rationed()
    }

    /// How long to spin for a word that another thread has to change. Under a CPU quota, that time is paid for.
    pub(super) fn spin() -> Nanos {
        match P::settings() {
            settings if settings.allowed_cpus() == 1 => {
                // The process may have spread since.
                P::note_cpu();
                0
            }
            settings if settings.is_rationed() => MOMENT,
            _ => SPIN,
        }
    }
}
