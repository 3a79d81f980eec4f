//! Several requests of one thread, made before it waits for any.
//!
//! They lie in a ring, and travel as a single [`Section`] that runs whatever has been posted. An engine that
//! takes [postings](crate::engines::Engine::post) runs them while their thread works on. With any other they run
//! together when the first result is needed.

use core::cell::Cell;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::collections::VecDeque;

use super::Descriptor;
use crate::delegate::{Ending, Posting, Section};
use crate::platform::{Atomic, Platform};
use crate::word::Lock;

/// Requests that can be open at once, and so the most that one thread can have run at once. A power of two.
pub const SLOTS: u32 = 32;

/// One request.
pub trait Job: Send {
    /// Its result.
    type Output: Send;

    /// Runs it, with the lock held.
    fn run(self) -> Self::Output;
}

#[derive(Default)]
enum Slot<J: Job> {
    #[default]
    Empty,
    Asked(J),
    Answered(J::Output),
}

/// The counts wrap. Slots from `served` up to `posted` are the lock holder's, and the rest their thread's.
struct Ring<P: Platform, J: Job> {
    posted: P::U32,
    served: P::U32,
    slots: [Cell<Slot<J>>; SLOTS as usize],
}

// SAFETY: the two counts pass each slot from one thread to the other.
unsafe impl<P: Platform, J: Job> Sync for Ring<P, J> {}

impl<P: Platform, J: Job> Ring<P, J> {
    fn slot(&self, count: u32) -> &Cell<Slot<J>> {
        &self.slots[(count % SLOTS) as usize]
    }
}

// SAFETY: the pipeline's maker has promised that no job unwinds.
unsafe impl<P: Platform, J: Job> Section for Ring<P, J> {
    fn run(&self) -> Ending {
        let (mut next, end) = (self.served.load(Relaxed), self.posted.load(Acquire));
        while next != end {
            if let Slot::Asked(job) = self.slot(next).take() {
                self.slot(next).set(Slot::Answered(job.run()));
            }
            next = next.wrapping_add(1);
        }
        self.served.store(end, Release);
        Ending::Finished
    }
}

/// One thread's requests to one lock. They run in order. Dropping it drops those that have not run.
pub struct Pipeline<'a, P: Platform, J: Job> {
    engine: &'a Descriptor<P>,
    lock: Lock<'a, P>,
    /// From a box, which a server may be using while the pipeline moves.
    ring: *mut Ring<P, J>,
    posting: Option<Posting<P>>,
    posted: u32,
    /// The last reading of the ring's `served`.
    served: u32,
    collected: u32,
    /// Results that have had to make room in the ring.
    overflow: VecDeque<J::Output>,
}

impl<'a, P: Platform, J: Job> Pipeline<'a, P, J> {
    /// An empty pipeline. It allocates.
    ///
    /// # Safety
    /// It must be dropped, not forgotten: until then, servers may run its jobs. No job may unwind.
    pub unsafe fn new(engine: &'a Descriptor<P>, lock: Lock<'a, P>) -> Self {
        let ring = Ring { posted: P::U32::default(), served: P::U32::default(), slots: Default::default() };
        let ring = Box::into_raw(Box::new(ring));
        Self {
            engine,
            lock,
            ring,
            posting: None,
            posted: 0,
            served: 0,
            collected: 0,
            overflow: VecDeque::new(),
        }
    }

    fn ring(&self) -> &Ring<P, J> {
        // SAFETY: it is freed only by `drop`.
        unsafe { &*self.ring }
    }

    /// Adds a request. It waits only if [`SLOTS`] are open.
    #[inline]
    pub fn post(&mut self, job: J) {
        if self.posted.wrapping_sub(self.collected) == SLOTS {
            let oldest = self.take_oldest();
            self.overflow.extend(oldest);
        }
        self.ring().slot(self.posted).set(Slot::Asked(job));
        let is_first = self.posted == self.collected;
        self.posted = self.posted.wrapping_add(1);
        self.ring().posted.store(self.posted, Release);
        match &self.posting {
            Some(posting) => posting.renew(),
            // A free lock has no server. Looking once keeps the thread off the lock's cache line.
            None if is_first && !self.lock.is_free() => {
                // SAFETY: `drop` withdraws it, and the lock outlives the pipeline.
                self.posting = unsafe { (self.engine.post)(self.lock, self.ring()) };
            }
            None => {}
        }
    }

    /// The oldest result that has not been collected, or `None` if there is no such request.
    #[inline]
    pub fn collect(&mut self) -> Option<J::Output> {
        self.overflow.pop_front().or_else(|| self.take_oldest())
    }

    #[inline]
    fn take_oldest(&mut self) -> Option<J::Output> {
        if self.collected == self.posted {
            return None;
        }
        if self.collected == self.served {
            self.await_results();
        }
        let Slot::Answered(output) = self.ring().slot(self.collected).take() else {
            unreachable!("a request that was served has a result");
        };
        self.collected = self.collected.wrapping_add(1);
        Some(output)
    }

    fn await_results(&mut self) {
        if let Some(posting) = self.posting.take() {
            posting.withdraw();
        }
        if self.ring().served.load(Acquire) == self.collected {
            self.engine.run_section(self.lock, self.ring());
        }
        self.served = self.ring().served.load(Acquire);
    }
}

impl<P: Platform, J: Job> Drop for Pipeline<'_, P, J> {
    fn drop(&mut self) {
        if let Some(posting) = self.posting.take() {
            posting.withdraw();
        }
        // SAFETY: it came from a box, and no server can reach it any more.
        drop(unsafe { Box::from_raw(self.ring) });
    }
}
