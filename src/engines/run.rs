//! Running a closure under a lock, on any engine.

use core::cell::Cell;

use super::sanl::vote;
use super::{Descriptor, Entry};
use crate::delegate::{Ending, Outcome, Section};
use crate::platform::Platform;
use crate::word::Lock;

#[inline(always)]
extern "C" fn without_unwinding<F: FnOnce()>(body: F) {
    body();
}

/// A closure that runs once, here or on a server.
struct Closure<F>(Cell<Option<F>>);

// SAFETY: the protocol lets one thread at a time at a section, and orders their accesses.
unsafe impl<F: Send> Sync for Closure<F> {}

// SAFETY: unwinding aborts the process.
unsafe impl<F: FnOnce() + Send> Section for Closure<F> {
    fn run(&self) -> Ending {
        if let Some(body) = self.0.take() {
            without_unwinding(body);
        }
        Ending::Finished
    }
}

impl<P: Platform> Descriptor<P> {
    /// Runs `body` under `lock`, on whichever thread the engine likes. A panic in it aborts the process.
    #[inline(always)]
    pub fn run(&self, lock: Lock<P>, body: impl FnOnce() + Send) -> Entry {
        self.run_section(lock, &Closure(Cell::new(Some(body))))
    }

    #[inline(always)]
    pub(super) fn run_section(&self, lock: Lock<P>, section: &impl Section) -> Entry {
        if !lock.try_enter() {
            return self.run_contended(lock, section);
        }
        section.run();
        lock.release();
        Entry::Free
    }

    #[inline(never)]
    fn run_contended(&self, lock: Lock<P>, section: &dyn Section) -> Entry {
        let outcome = (self.delegate)(lock, section);
        if outcome == Outcome::Holder {
            section.run();
            lock.release();
        }
        vote::note_release::<P>(lock.address());
        if outcome == Outcome::Served { Entry::Delegated } else { Entry::Waited }
    }
}
