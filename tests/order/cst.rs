//! CST's parking, and its readers.

use std::cell::RefCell;

use numalock_core::engines::Descriptor;
use numalock_core::machine::{CpuBudget, Topology};
use numalock_core::platform::{MICROSECOND, Timeout};
use numalock_core::process::Settings;
use numalock_core::rwlock::{Prefer, Readers, Rules, RwWord};
use numalock_core::word::Kind;

use crate::scene::{Scene, strict};
use crate::stage::Temper::{Restless, Sleepy};
use crate::stage::{Stage, World, leak, world};

const RULES: Rules = Rules { prefer: Prefer::Readers, readers: Readers::ByNode };

fn scene() -> Scene {
    Scene::new("cst", Kind::Mutex, strict(Topology::uniform(2, 1, 2)))
}

#[test]
fn a_node_is_finished_first() {
    assert_eq!(scene().order(Restless, &[0, 2, 1, 3, 0]), [0, 1, 0, 2, 3]);
}

#[test]
fn the_turn_skips_parked_waiters() {
    assert_eq!(
        scene().play([(0, Restless), (1, Sleepy), (0, Restless), (1, Sleepy), (1, Restless)]),
        [0, 2, 4, 1, 3]
    );
}

#[test]
fn sleepers_are_woken_a_nodes_cpus_at_a_time() {
    let scene = scene();
    assert!(scene.lock.try_acquire());
    let asleep = leak(RefCell::new(0));
    world().spawn(0, Restless, move || scene.visit(0));
    world().spawn(1, Sleepy, move || {
        scene.acquire();
        asleep.replace(world().sleepers());
        scene.lock.release();
    });
    (2..=6).for_each(|name| world().spawn(1, Sleepy, move || scene.visit(name)));
    assert_eq!(world().sleepers(), 6);
    scene.lock.release();
    world().finish();
    assert_eq!(asleep.take(), 4);
}

#[test]
fn waiters_park_early_only_under_load() {
    let spin_before_parking = |quota| {
        let settings = Settings::within(Topology::flat(4), &CpuBudget { allowed: 4, quota });
        let scene = Scene::new("cst", Kind::Mutex, settings);
        assert!(scene.lock.try_acquire());
        world().spawn(0, Restless, move || scene.visit(0));
        let began = world().clock.get();
        world().spawn(1, Sleepy, move || scene.visit(1));
        world().clock.get() - began
    };
    assert!(spin_before_parking(None) > 500 * MICROSECOND);
    assert!(spin_before_parking(Some(1.0)) < 20 * MICROSECOND);
}

fn rwlock() -> (&'static RwWord<Stage>, &'static RefCell<Vec<usize>>) {
    World::start(strict(Topology::uniform(2, 1, 4)));
    (leak(RwWord::default()), leak(RefCell::default()))
}

fn reader(rwlock: &'static RwWord<Stage>, log: &'static RefCell<Vec<usize>>, cpu: usize) {
    world().spawn(cpu, Sleepy, move || {
        rwlock.read(RULES, Timeout::Never).unwrap();
        log.borrow_mut().push(cpu);
        world().pause();
        rwlock.read_unlock(RULES.readers);
    });
}

#[test]
fn a_writer_wakes_one_reader_on_each_node_and_that_one_the_rest() {
    let (rwlock, log) = rwlock();
    assert!(rwlock.write_side().try_acquire());
    [0, 1, 2, 4, 5, 6].into_iter().for_each(|cpu| reader(rwlock, log, cpu));
    assert_eq!(world().sleepers(), 6);
    rwlock.write_side().release();
    assert_eq!(world().sleepers(), 4);
    world().settle();
    assert_eq!(log.take(), [0, 1, 2, 4, 5, 6]);
    assert!(!rwlock.write_side().try_acquire());
    world().finish();
    assert!(rwlock.write_side().try_acquire());
}

#[test]
fn a_new_reader_gives_way_to_a_writer_but_a_nested_one_does_not() {
    let (rwlock, log) = rwlock();
    rwlock.read(RULES, Timeout::Never).unwrap();
    world().spawn(1, Sleepy, move || {
        rwlock.write_slowly(RULES, Timeout::Never, Descriptor::find("cst").unwrap().contend);
        log.borrow_mut().push(1);
        rwlock.write_side().release();
    });
    reader(rwlock, log, 4);
    rwlock.read(RULES, Timeout::Never).unwrap();
    (0..2).for_each(|_| rwlock.read_unlock(RULES.readers));
    world().finish();
    assert_eq!(log.take(), [1, 4]);
}
