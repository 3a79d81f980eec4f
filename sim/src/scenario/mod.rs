//! Threads on any one primitive, and how long each has to wait.

mod objects;

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use fastrand::Rng;
use numalock_core::platform::{EVERYONE, Nanos, Platform, SECOND, Timeout};
use numalock_core::rwlock::Prefer;

use crate::costs::{NANOSECOND, Picos};
use crate::mutex::Protocol;
use crate::platform::Sim;
use crate::world::{self, Spawn, catch_up, fail, with};
use crate::{Fault, Placement, Setup, Workload, memory};
pub(crate) use objects::Objects;

/// How long a run may go without completing an operation: longer than any safety net.
const PATIENCE: Picos = 3 * SECOND * NANOSECOND;
/// The timeout of a timed waiter, which no run reaches.
const DISTANT: Timeout = Timeout::Monotonic(200 * SECOND);

/// What the threads contend for.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Primitive {
    /// A mutex.
    Mutex,
    /// A spinlock, which has no timed form.
    Spinlock,
    /// An rwlock. The scenario's `others` read, and the rest write.
    Rwlock(Prefer),
    /// A mutex with a condition variable. The scenario's `others` wait on it, and the rest signal.
    Condvar,
}

/// Threads that lock, hold, unlock and think, over and over.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scenario {
    /// What they lock.
    pub primitive: Primitive,
    /// How many there are.
    pub threads: usize,
    /// How many of them have the primitive's second role.
    pub others: usize,
    /// The share of calls that are timed.
    pub timed: f64,
    /// The longest hold. Each is at least half of this.
    pub hold: Nanos,
    /// The longest pause between two holds.
    pub think: Nanos,
    /// For how long threads ask for the lock.
    pub window: Nanos,
    /// They also stop after this many operations.
    pub most_operations: u64,
}

impl Scenario {
    /// Threads of one role that make untimed calls without a pause.
    pub fn new(primitive: Primitive, threads: usize, hold: Nanos, window: Nanos) -> Self {
        Self { primitive, threads, others: 0, timed: 0.0, hold, think: 0, window, most_operations: u64::MAX }
    }

    fn check(&self, protocol: Protocol) -> Result<(), Fault> {
        let refuse = |reason: String| Err(Fault::Invalid(reason));
        if !(1..=Workload::MAX_THREADS).contains(&self.threads) {
            refuse(format!("threads must be from 1 to {}, not {}", Workload::MAX_THREADS, self.threads))
        } else if self.others + usize::from(self.primitive == Primitive::Condvar) > self.threads {
            refuse(format!("{} of {} threads cannot have the second role", self.others, self.threads))
        } else if self.hold.max(self.think) > Workload::MAX_THINK {
            refuse(format!("a hold or a pause must be at most {} ns", Workload::MAX_THINK))
        } else if !(1..=Workload::MAX_WINDOW).contains(&self.window) {
            refuse(format!("the window must be from 1 to {} ns, not {}", Workload::MAX_WINDOW, self.window))
        } else if !matches!(protocol, Protocol::Engine(_))
            && (self.primitive != Primitive::Mutex || self.timed > 0.0)
        {
            refuse("the models of glibc and of the textbook locks have only an untimed mutex".into())
        } else {
            Ok(())
        }
    }
}

/// How a scenario went. Every figure is simulated.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Waits {
    /// Holds that were completed.
    pub operations: u64,
    /// How long the run took.
    pub duration_ns: Nanos,
    /// The longest time from asking for the lock to having it, among threads of the first role. Time in which the
    /// thread itself was ready to run but had no CPU does not count.
    pub longest_ns: Nanos,
    /// The same for the second role. On a condition variable it counts from the signal.
    pub longest_of_others_ns: Nanos,
}

struct Play {
    scenario: Scenario,
    objects: Box<Objects>,
    /// Threads that hold the lock: a count of readers, or -1 for one that has it alone.
    holders: Cell<isize>,
    /// Those who wait for a signal, oldest first, and when each thread was last signalled.
    unsignalled: RefCell<VecDeque<usize>>,
    signalled_at: Vec<Cell<Nanos>>,
    is_closed: Cell<bool>,
    waits: RefCell<Waits>,
}

pub(crate) fn run(setup: &Setup, protocol: Protocol, scenario: &Scenario) -> Result<Waits, Fault> {
    scenario.check(protocol)?;
    let play = Rc::new(Play {
        scenario: *scenario,
        objects: Objects::new(protocol, scenario.primitive),
        holders: Cell::new(0),
        unsignalled: RefCell::default(),
        signalled_at: vec![Cell::new(0); scenario.threads],
        is_closed: Cell::new(false),
        waits: RefCell::default(),
    });
    let seats = setup.machine.seats(Placement::Scheduled).into_iter().cycle();
    let threads = (0..scenario.threads).zip(seats).map(|(thread, cpu)| {
        let play = play.clone();
        Spawn { cpu, is_pinned: false, body: Box::new(move || play.work(thread)) }
    });
    world::run(setup, threads.collect(), 0)?;
    Ok(*play.waits.borrow())
}

fn now() -> Nanos {
    with(|state| state.now / NANOSECOND)
}

/// A clock that stands still while the scheduler keeps `thread` from running, which no lock can help.
fn own_clock(thread: usize) -> Nanos {
    with(|state| state.now.saturating_sub(state.threads[thread].denied) / NANOSECOND)
}

impl Play {
    /// A thread's life. The run ends only if every waiter gets the lock.
    fn work(&self, thread: usize) {
        let (scenario, objects) = (&self.scenario, &self.objects);
        let (is_other, mut random) = (thread < scenario.others, with(|state| state.random.fork()));
        while now() < scenario.window && self.waits.borrow().operations < scenario.most_operations {
            with(|state| state.watchdog = state.now + PATIENCE);
            let timeout = if random.f64() < scenario.timed { DISTANT } else { Timeout::Never };
            let (asked, hold) = (own_clock(thread), random.u64(scenario.hold / 2..=scenario.hold));
            match scenario.primitive {
                Primitive::Rwlock(_) if is_other => {
                    objects.read(timeout, || self.hold(thread, asked, hold, 1))
                }
                Primitive::Condvar if is_other => self.await_signal(thread, timeout, hold),
                Primitive::Condvar => self.signal(thread, asked, timeout, hold),
                _ => objects.exclude(timeout, &mut || self.hold(thread, asked, hold, -1)),
            }
            think(scenario.think, &mut random);
        }
        if scenario.primitive == Primitive::Condvar {
            objects.lock(Timeout::Never);
            self.is_closed.set(true);
            self.unsignalled
                .take()
                .into_iter()
                .for_each(|thread| self.signalled_at[thread].set(own_clock(thread)));
            objects.condvar.notify(EVERYONE);
            objects.unlock();
        }
    }

    fn signal(&self, thread: usize, asked: Nanos, timeout: Timeout, hold: Nanos) {
        self.objects.lock(timeout);
        self.hold(thread, asked, hold, -1);
        if let Some(oldest) = self.unsignalled.borrow_mut().pop_front() {
            self.signalled_at[oldest].set(own_clock(oldest));
        }
        self.objects.condvar.notify(1);
        self.objects.unlock();
    }

    fn await_signal(&self, thread: usize, timeout: Timeout, hold: Nanos) {
        self.objects.lock(Timeout::Never);
        if !self.is_closed.get() {
            let sleeper = self.objects.condvar.enqueue().expect("the simulated memory does not run out");
            self.unsignalled.borrow_mut().push_back(thread);
            self.objects.unlock();
            assert!(sleeper.wait(timeout, Sim::park), "no run reaches the timeout");
            self.objects.lock(Timeout::Never);
            self.hold(thread, self.signalled_at[thread].get(), hold, -1);
        }
        self.objects.unlock();
    }

    /// The critical section, which adds `weight` to the holders.
    fn hold(&self, thread: usize, asked: Nanos, length: Nanos, weight: isize) {
        catch_up();
        let before = self.holders.replace(self.holders.get() + weight);
        if before < 0 || (before > 0 && weight < 0) {
            fail(Fault::Exclusion { at: now() });
        }
        let waited = own_clock(thread).saturating_sub(asked);
        memory::work(length * NANOSECOND);
        catch_up();
        self.holders.set(self.holders.get() - weight);
        let waits = &mut *self.waits.borrow_mut();
        let longest = if thread < self.scenario.others {
            &mut waits.longest_of_others_ns
        } else {
            &mut waits.longest_ns
        };
        *longest = waited.max(*longest);
        (waits.operations, waits.duration_ns) = (waits.operations + 1, now());
        with(|state| state.watchdog = state.now + PATIENCE);
    }
}

fn think(longest: Nanos, random: &mut Rng) {
    memory::work(random.u64(longest / 2..=longest) * NANOSECOND);
}
