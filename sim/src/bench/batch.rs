//! Threads that make several requests before they wait for any, as H-STA's do.

use std::sync::atomic::Ordering::Relaxed;

use numalock_core::delegate::{Job, Pipeline, SLOTS};
use numalock_core::engines::Descriptor;
use numalock_core::memory::Padded;
use numalock_core::platform::{Atomic, Platform};

use super::Bench;
use crate::Fault;
use crate::costs::{NANOSECOND, Picos};
use crate::mutex::Portable;
use crate::platform::Sim;
use crate::section::Accesses;
use crate::world::{fail, with};

/// A pipeline's slots are plain memory, which the model does not see. This stands in for one: an argument, and a
/// count of the runs as the result.
type Slot = [<Sim as Platform>::U64; 2];

struct Request<'a> {
    bench: &'a Bench,
    accesses: Accesses,
    slot: &'a Slot,
}

impl Job for Portable<Request<'_>> {
    type Output = Accesses;

    fn run(self) -> Accesses {
        let Request { bench, accesses, slot: [asked, runs] } = self.0;
        bench.section(&accesses, asked.load(Relaxed));
        runs.store(runs.load(Relaxed) + 1, Relaxed);
        accesses
    }
}

impl Bench {
    /// [`Bench::work`], `batch` operations at a time.
    pub(super) fn work_in_batches(&self, member: usize, engine: &Descriptor<Sim>, batch: usize) {
        let slots = Box::<Padded<[Slot; SLOTS as usize]>>::default();
        let (mut random, mut spare) = (with(|state| state.random.fork()), Vec::new());
        // SAFETY: it is dropped on return. After a fault, no other thread runs again.
        let mut pipeline = unsafe { Pipeline::new(engine, self.objects.mutex.lock()) };
        let (mut asked, mut round): (Picos, u64) = (self.note_progress(), 0);
        while asked < self.window.end {
            (asked, round) = (with(|state| state.now), round + 1);
            for slot in &slots[..batch] {
                let mut accesses =
                    spare.pop().unwrap_or_else(|| Accesses::holding(self.operation.hold * NANOSECOND));
                self.group.section.draw(&self.data, &mut random, &mut accesses);
                with(|state| state.now += state.costs.call);
                slot[0].store(asked, Relaxed);
                pipeline.post(Portable(Request { bench: self, accesses, slot }));
            }
            for [_, runs] in &slots[..batch] {
                spare.extend(pipeline.collect());
                let done = self.note_progress();
                if runs.load(Relaxed) != round {
                    fail(Fault::LostSection { at: done / NANOSECOND });
                }
                self.finish(member, done, false, &mut random);
            }
        }
    }
}
