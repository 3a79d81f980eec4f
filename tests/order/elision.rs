//! The retry policy, against scripted aborts, and socket throttling, over the fallback lock.

use std::cell::{Cell, RefCell};

use numalock_core::engines::Entry;
use numalock_core::machine::Topology;
use numalock_core::platform::{MICROSECOND, MILLISECOND, Nanos};
use numalock_core::process::Settings;
use numalock_core::word::Kind;

use crate::scene::{Scene, strict};
use crate::stage::Attempt::{self, Aborts, Commits, LosesToTheLock};
use crate::stage::{Temper, leak, world};

/// How the lock is entered, and how many attempts that leaves in the script.
fn run(script: &[(Attempt, usize)]) -> (Entry, usize) {
    let scene = Scene::new("tle", Kind::Mutex, Settings::new(Topology::flat(2)));
    world().attempts.replace(script.iter().flat_map(|&(attempt, times)| vec![attempt; times]).collect());
    let entry = (scene.engine.enter)(scene.lock);
    assert_eq!(scene.lock.is_free(), entry == Entry::Elided);
    assert_eq!(scene.lock.commit_if_elided(), entry == Entry::Elided);
    (entry, world().attempts.borrow().len())
}

#[test]
fn there_are_twenty_attempts() {
    assert_eq!(run(&[(Aborts, 19), (Commits, 1)]), (Entry::Elided, 0));
    assert_eq!(run(&[(Aborts, 20), (Commits, 1)]), (Entry::Free, 1));
}

#[test]
fn an_attempt_that_loses_to_the_lock_is_not_counted() {
    assert_eq!(run(&[(Aborts, 10), (LosesToTheLock, 50), (Aborts, 9), (Commits, 1)]), (Entry::Elided, 0));
}

#[test]
fn without_transactions_the_lock_is_taken() {
    assert_eq!(run(&[]), (Entry::Free, 0));
}

type Log = &'static RefCell<Vec<(Nanos, usize)>>;

/// Each node's thread thinks for its own time and then locks, until `until`. Following another node costs `penalty`.
fn workload(scene: Scene, thinks: &[Nanos], penalty: Nanos, until: Nanos) -> Log {
    let (log, last, began): (Log, _, _) = (leak(RefCell::default()), leak(Cell::new(0)), world().clock.get());
    for (node, &think) in thinks.iter().enumerate() {
        world().spawn(node, Temper::Sleepy, move || {
            while world().clock.get() - began < until {
                scene.acquire();
                log.borrow_mut().push((world().clock.get() - began, node));
                world().work(20 * MICROSECOND + if last.replace(node) == node { 0 } else { penalty });
                scene.lock.release();
                world().work(think);
            }
        });
    }
    log
}

/// In strict mode, where a throttled thread waits for as long as the paper has it.
fn scene(engine: &str, nodes: usize) -> Scene {
    Scene::new(engine, Kind::Mutex, strict(Topology::uniform(nodes, 1, 1)))
}

/// The nodes that got the lock between these milliseconds.
fn active(log: Log, from: Nanos, to: Nanos) -> Vec<usize> {
    let log = log.borrow();
    let turns = log.iter().filter(|(time, _)| (from * MILLISECOND..to * MILLISECOND).contains(time));
    turns.map(|&(_, node)| node).collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

const THINKS: [Nanos; 3] = [130 * MICROSECOND, 30 * MICROSECOND, 280 * MICROSECOND];
const COSTLY: Nanos = 150 * MICROSECOND;

#[test]
fn each_mode_is_profiled_for_30_ms_and_the_fastest_then_starves_the_rest() {
    let log = workload(scene("tle-starve", 3), &THINKS, COSTLY, 1300 * MILLISECOND);
    world().finish();
    assert_eq!(active(log, 2, 29), [0, 1, 2]);
    assert_eq!([active(log, 32, 59), active(log, 62, 89), active(log, 92, 119)], [[0], [1], [2]]);
    assert_eq!(active(log, 122, 1119), [1]);
    assert_eq!(active(log, 1122, 1149), [0, 1, 2], "the next profile");
}

#[test]
fn tle_share_divides_each_100_ms_by_solo_speed() {
    // Alone, the nodes take 150 and 50 µs a turn, so the faster gets three quarters.
    let log = workload(scene("tle-share", 2), &THINKS[..2], 4 * COSTLY, 500 * MILLISECOND);
    world().finish();
    for quantum in [90, 190, 290] {
        assert_eq!(active(log, quantum + 3, quantum + 73), [1]);
        assert_eq!(active(log, quantum + 79, quantum + 99), [0]);
    }
}

#[test]
fn tle_share_leaves_no_node_out() {
    let log = workload(scene("tle-share", 3), &THINKS, 4 * COSTLY, 400 * MILLISECOND);
    world().finish();
    assert_eq!(active(log, 222, 280), [1]);
    assert_eq!(active(log, 290, 319), [0, 2]);
}

#[test]
fn two_locks_get_different_modes() {
    let bouncing = workload(scene("tle-starve", 2), &THINKS[..2], COSTLY, 300 * MILLISECOND);
    let scaling =
        workload(Scene::another("tle-starve", Kind::Mutex), &[60 * MICROSECOND; 2], 0, 300 * MILLISECOND);
    world().finish();
    assert_eq!((active(bouncing, 100, 290), active(scaling, 100, 290)), (vec![1], vec![0, 1]));
}

#[test]
fn a_throttled_node_goes_ahead_once_the_favoured_one_is_idle() {
    let scene = scene("tle-starve", 2);
    let log = workload(scene, &THINKS[..2], COSTLY, 200 * MILLISECOND);
    world().finish();
    assert_eq!(active(log, 100, 200), [1]);
    assert_eq!(active(log, 201, 204), [0]);
}

#[test]
fn by_default_a_throttled_thread_goes_ahead_when_it_is_overdue() {
    let scene = Scene::new("tle-starve", Kind::Mutex, Settings::new(Topology::uniform(2, 1, 1)));
    let log = workload(scene, &THINKS[..2], COSTLY, 300 * MILLISECOND);
    world().finish();
    assert!((100..290).all(|from| active(log, from, from + 4) == [0, 1]));
    let sections =
        |node| log.borrow().iter().filter(|&&(time, its)| its == node && time > 100 * MILLISECOND).count();
    assert!(sections(1) > 20 * sections(0));
}

#[test]
fn plain_elision_throttles_nobody() {
    let log = workload(scene("tle", 2), &THINKS[..2], COSTLY, 200 * MILLISECOND);
    world().finish();
    assert!((0..19).all(|step| active(log, step * 10, step * 10 + 10) == [0, 1]));
}
