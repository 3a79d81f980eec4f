//! The paper's micro-benchmark: threads change one shared cache line under the lock, and pause in between.

use core::sync::atomic::Ordering::Relaxed;

use super::{Reading, Trial};
use crate::engines::sanl::vote;
use crate::engines::{Descriptor, Entry, Sanl};
use crate::machine::Random;
use crate::memory::Padded;
use crate::platform::{Atomic, EVERYONE, MILLISECOND, Nanos, Platform, Timeout};
use crate::word::{Gate, Kind, Lock};

/// How long a thread spins for the others before it sleeps: longer than waking a few hundred takes.
const START_SPIN: Nanos = 5 * MILLISECOND;
/// One part in this many of a trial goes uncounted, while caches and contention levels warm up.
const WARM_UP_PARTS: Nanos = 5;

/// What the threads of one trial share.
#[derive(Default)]
pub struct Bench<P: Platform> {
    lock: Padded<(P::U32, Gate<P>)>,
    pub(super) data: Padded<P::U64>,
    arrived: Padded<P::U32>,
    started: Padded<P::U32>,
}

/// What one thread saw in a trial.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    /// Its critical sections.
    pub sections: u64,
    /// The time that they took, waits included.
    pub nanos: Nanos,
    /// Those that found the lock taken, and so voted.
    pub contended: u64,
    /// Those that another thread ran.
    pub delegated: u64,
    /// The sum of C_l over the contended ones.
    pub levels: f64,
}

impl<P: Platform> Bench<P> {
    /// The part of thread `index` in `trial`. It begins when all of [`Trial::threads`] have called this.
    pub fn work(&self, trial: &Trial, index: usize) -> Tally {
        let engine = Descriptor::<P>::of::<Sanl>();
        let (word, gate) = &*self.lock;
        let lock = Lock::new(word, gate, Kind::Mutex);
        let (mut random, mut tally) = (Random(index as u64), Tally::default());
        self.start_together(trial.threads);
        let start = P::now();
        // A thread that stalls through the whole trial still counts one section.
        while tally.sections == 0 || P::now() < start + trial.duration {
            // With equal pauses, threads would fall into step and never meet.
            P::delay(trial.interval / 2 + random.below(trial.interval as usize + 1) as Nanos);
            let asked = P::now();
            let entry = engine.run(lock, || self.data.store(self.data.load(Relaxed) + 1, Relaxed));
            if asked >= start + trial.duration / WARM_UP_PARTS {
                tally.count(entry, P::now() - asked, vote::contention_level::<P>());
            }
        }
        tally
    }

    fn start_together(&self, threads: usize) {
        if self.arrived.fetch_add(1, Relaxed) as usize + 1 == threads {
            self.started.store(1, Relaxed);
            P::wake(&*self.started, EVERYONE);
        }
        P::spin_while(&self.started, 0, P::now() + START_SPIN);
        while self.started.load(Relaxed) == 0 {
            P::park(&self.started, 0, Timeout::Never);
        }
    }
}

impl Tally {
    fn count(&mut self, entry: Entry, nanos: Nanos, level: f64) {
        self.sections += 1;
        self.nanos += nanos;
        self.delegated += u64::from(entry == Entry::Delegated);
        if entry != Entry::Free {
            self.contended += 1;
            self.levels += level;
        }
    }

    pub(super) fn reading(tallies: &[Tally]) -> Reading {
        let sum = |field: fn(&Tally) -> f64| tallies.iter().map(field).sum::<f64>();
        let nanos = sum(|tally| tally.nanos as f64).max(1.0) / sum(|tally| tally.sections as f64).max(1.0);
        let level = sum(|tally| tally.levels) / sum(|tally| tally.contended as f64).max(1.0);
        Reading { nanos, level, least_nanos: nanos }
    }
}
