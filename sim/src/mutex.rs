//! A `pthread_mutex_t`, taken as the shared library takes it or as glibc does, or two textbook locks in its place.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use numalock_core::engines::{Descriptor, Entry, GLIBC, is_spelling_of};
use numalock_core::platform::{Atomic, Platform, Timeout};
use numalock_core::word::{Gate, Kind, Lock};

use crate::costs::NEVER;
use crate::platform::Sim;
use crate::world::with;

type Word = <Sim as Platform>::U32;

/// A way to take a mutex.
#[derive(Clone, Copy)]
pub(crate) enum Protocol {
    Engine(&'static Descriptor<Sim>),
    /// A model of glibc's default mutex: one compare-and-swap, and then sleep without spinning.
    Glibc,
    /// Test-and-test-and-set without back-off.
    Ttas,
    /// A ticket lock that never sleeps.
    Ticket,
}

/// The names of the textbook locks, which other people's measurements use. They only spin, and exist only here.
pub const TEXTBOOK_LOCKS: [&str; 2] = ["textbook-ttas", "textbook-ticket"];

impl Protocol {
    pub fn find(name: &str) -> Option<Self> {
        let [ttas, ticket] = TEXTBOOK_LOCKS;
        let mut models = [(GLIBC, Self::Glibc), (ttas, Self::Ttas), (ticket, Self::Ticket)].into_iter();
        let model = models.find_map(|(its, model)| is_spelling_of(its, name).then_some(model));
        model.or_else(|| Descriptor::find(name).map(Self::Engine))
    }
}

/// All of it is on one line.
#[derive(Default)]
#[repr(C, align(128))]
pub(crate) struct Mutex {
    word: Word,
    owner: Word,
    gate: Gate<Sim>,
}

/// Something that may go to another simulated thread.
pub(crate) struct Portable<T>(pub T);

// SAFETY: all of a run's threads are coroutines of one real thread.
unsafe impl<T> Send for Portable<T> {}

impl<F: FnMut()> Portable<F> {
    pub fn call(mut self) {
        (self.0)();
    }
}

impl Mutex {
    pub fn lock(&self) -> Lock<'_, Sim> {
        Lock::new(&self.word, &self.gate, Kind::Mutex)
    }

    /// Has `section` run under the lock, as a closure if the engine delegates. If that says [`Entry::Elided`], a transaction has run in its place.
    #[inline]
    pub fn run(&self, protocol: Protocol, section: &mut impl FnMut()) -> Entry {
        with(|state| state.now += state.costs.call);
        let lock = self.lock();
        let entry = match protocol {
            Protocol::Engine(engine) if engine.delegates => {
                let section = Portable(section);
                return engine.run(lock, move || section.call());
            }
            Protocol::Ttas => return self.run_as_ttas(section),
            Protocol::Ticket => return self.run_as_ticket(section),
            Protocol::Glibc => self.lock_as_glibc(),
            Protocol::Engine(engine) if engine.elides && Sim::has_transactions() => (engine.enter)(lock),
            Protocol::Engine(_) if lock.try_enter() => Entry::Free,
            Protocol::Engine(engine) => (engine.enter)(lock),
        };
        if entry == Entry::Elided {
            Sim::commit_transaction();
            return entry;
        }
        self.owner.store(1, Relaxed);
        section();
        self.owner.store(0, Relaxed);
        match protocol {
            Protocol::Engine(_) => lock.release(),
            _ if self.word.swap(0, Release) > 1 => Sim::wake(&self.word, 1),
            _ => {}
        }
        entry
    }

    fn run_as_ttas(&self, section: &mut impl FnMut()) -> Entry {
        while self.word.swap(1, Acquire) != 0 {
            self.word.spin_until(|seen| seen == 0, NEVER);
        }
        section();
        self.word.store(0, Release);
        Entry::Waited
    }

    fn run_as_ticket(&self, section: &mut impl FnMut()) -> Entry {
        let (next, served) = (&self.word, &self.owner);
        let ticket = next.fetch_add(1, Relaxed);
        served.spin_until(|seen| seen == ticket, NEVER);
        section();
        served.store(ticket.wrapping_add(1), Release);
        Entry::Waited
    }

    fn lock_as_glibc(&self) -> Entry {
        // It reads the mutex's type first.
        self.owner.load(Relaxed);
        let Err(mut seen) = self.word.compare_exchange(0, 1, Acquire, Relaxed) else { return Entry::Free };
        while seen == 2 || self.word.swap(2, Acquire) != 0 {
            Sim::park(&self.word, 2, Timeout::Never);
            seen = 0;
        }
        Entry::Waited
    }
}
