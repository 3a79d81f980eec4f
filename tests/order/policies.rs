//! The policies that keep an engine's order, and the lobby of the one that does not.

use numalock_core::engines::Descriptor;
use numalock_core::machine::{CpuBudget, Topology};
use numalock_core::memory::State;
use numalock_core::platform::WaitPolicy::{self, Park, Spin, SpinThenPark};
use numalock_core::process::Settings;
use numalock_core::queue::{self, Line, Next, Queue};
use numalock_core::wait::{GaveUp, Wait, Waiter};
use numalock_core::word::Kind;

use crate::scene::{Scene, most_passes};
use crate::stage::Temper::{Restless, Sleepy};
use crate::stage::{Stage, world};

const IN_ORDER: [WaitPolicy; 3] = [Spin, SpinThenPark, Park];
const ARRIVALS: [usize; 8] = [0, 4, 2, 6, 1, 5, 3, 7];

fn scene(engine: &str, wait: WaitPolicy) -> Scene {
    let mut settings = Settings::new(Topology::uniform(2, 2, 2));
    settings.wait = wait;
    Scene::new(engine, Kind::Mutex, settings)
}

/// The engines whose papers give an order.
fn orderly() -> impl Iterator<Item = &'static str> {
    let engines = Descriptor::<Stage>::ALL.iter().filter(|engine| !engine.elides);
    engines.map(|engine| engine.name).filter(|name| !["auto", "ttas"].contains(name))
}

#[test]
fn the_order_is_the_same_whether_waiters_spin_or_sleep() {
    for (engine, expected) in [
        ("mcs", ARRIVALS),
        ("ticket", ARRIVALS),
        ("sanl", ARRIVALS),
        ("r-synch", ARRIVALS),
        ("ron", [0, 1, 2, 3, 4, 5, 6, 7]),
        ("ron-ticket", [0, 1, 2, 3, 4, 5, 6, 7]),
        ("ron-plock", [0, 1, 2, 3, 4, 5, 6, 7]),
        ("hmcs", [0, 1, 2, 3, 4, 5, 6, 7]),
    ] {
        for (policy, temper) in
            [(Spin, Restless), (SpinThenPark, Restless), (SpinThenPark, Sleepy), (Park, Restless)]
        {
            assert_eq!(scene(engine, policy).order(temper, &ARRIVALS), expected, "{engine} {policy:?}");
        }
    }
}

#[test]
fn a_releaser_that_comes_straight_back_passes_nobody() {
    for policy in IN_ORDER {
        for engine in ["mcs", "ticket", "ron"] {
            assert_eq!(
                most_passes(&scene(engine, policy).circulate(Restless, &ARRIVALS, 40)),
                7,
                "{engine} {policy:?}"
            );
        }
    }
}

#[test]
fn the_fast_path_is_shut_from_the_first_contender_until_the_lock_is_quiet() {
    for (engine, policy) in orderly().flat_map(|engine| IN_ORDER.map(|policy| (engine, policy))) {
        let scene = scene(engine, policy);
        assert!(scene.lock.try_enter());
        world().spawn(1, Restless, move || scene.visit(1));
        scene.lock.release();
        assert!(!scene.lock.try_enter(), "{engine} {policy:?}: the waiter was passed");
        world().finish();
        assert!(
            !scene.lock.try_enter(),
            "{engine} {policy:?}: a thread on its way to the queue would be passed"
        );
        world().spawn(0, Restless, move || (0..200).for_each(|_| scene.visit(0)));
        world().finish();
        assert!(scene.lock.try_enter(), "{engine} {policy:?}: the lock stays slow");
    }
}

/// MCS, but a thread stops just after it has left the queue.
#[derive(Default)]
struct Halting(Line<Stage>);

impl State for Halting {
    fn new(_: &Settings) -> Option<Self> {
        Some(Self::default())
    }

    fn is_idle(&self) -> bool {
        self.0.is_idle()
    }
}

impl Queue<Stage> for Halting {
    fn enter(&'static self, wait: &mut Wait<Stage>) -> Result<(), GaveUp> {
        self.0.enter(wait)
    }

    fn leave(&'static self, first: &'static Waiter<Stage>) -> Next<Stage> {
        let next = self.0.leave(first);
        world().pause();
        next
    }
}

#[test]
fn the_fast_path_stays_shut_for_a_thread_that_joins_as_the_holder_finds_nobody() {
    let lock = scene("mcs", Spin).lock;
    let acquire = move || queue::acquire::<Stage, Halting>(lock);
    let visit = move || {
        acquire();
        lock.release();
    };
    // The gate opens at certain counts of hand-overs. With three to a round, the first thread meets every count.
    for round in 0..256 {
        world().spawn(0, Restless, move || {
            acquire();
            lock.release();
            assert!(!lock.try_enter(), "the waiter was passed in round {round}");
        });
        world().spawn(1, Restless, visit);
        world().finish();
        world().spawn(0, Restless, visit);
        world().finish();
    }
}

#[test]
fn under_park_every_waiter_sleeps_at_once() {
    for engine in orderly().chain(["ttas", "tle"]) {
        let scene = scene(engine, Park);
        assert!(scene.lock.try_acquire());
        let began = world().clock.get();
        ARRIVALS.into_iter().for_each(|cpu| world().spawn(cpu, Sleepy, move || scene.visit(cpu)));
        assert_eq!((world().sleepers(), world().clock.get()), (ARRIVALS.len(), began), "{engine}");
        scene.lock.release();
        world().finish();
    }
}

#[test]
fn in_a_crowd_threads_that_were_not_admitted_come_in_order_of_arrival() {
    // A quota makes the process crowded. The first thread finds no queue, and RON alone would go 0, 1, 2 and so on.
    let settings = Settings::within(Topology::flat(8), &CpuBudget { allowed: 8, quota: Some(2.0) });
    assert_eq!(Scene::new("ron", Kind::Mutex, settings).order(Sleepy, &ARRIVALS), ARRIVALS);
}
