//! The waiting contract's bound, in simulated time, over seeded random scenarios.
//!
//! `CONTRACT_SEEDS=1000` tries more of them, and `CONTRACT_FIRST_SEED` others.

use fastrand::Rng;
use numalock_core::engines::Descriptor;
use numalock_core::machine::Profile;
use numalock_core::platform::{Linux, MICROSECOND, MILLISECOND, Nanos};
use numalock_core::rwlock::Prefer;
use numalock_core::wait::{PASSING_BOUND, TURN};
use numalock_sim::{Machine, Primitive, Scenario, Setup};

const PRIMITIVES: [Primitive; 5] = [
    Primitive::Mutex,
    Primitive::Spinlock,
    Primitive::Rwlock(Prefer::Readers),
    Primitive::Rwlock(Prefer::Writers),
    Primitive::Condvar,
];
/// Two wake-ups under a hypervisor, and a timer's lateness.
const WAKING: Nanos = 200 * MICROSECOND;

fn setup(nodes: usize, cpus_per_node: usize) -> Setup {
    let nodes: Vec<Vec<_>> =
        (0..nodes).map(|node| (node * cpus_per_node..(node + 1) * cpus_per_node).collect()).collect();
    let profile = Profile::parse(format!(r#"{{"version": 1, "nodes": {nodes:?}}}"#).as_bytes()).unwrap();
    Setup::new(Machine::from_profile(&profile).unwrap())
}

fn log_uniform(random: &mut Rng, least: u64, most: u64) -> u64 {
    (least as f64 * (most as f64 / least as f64).powf(random.f64())).round() as u64
}

/// What docs/waiting.md promises: the bound, and then a turn and two holds for each thread. Where threads share CPUs,
/// the waiter and a holder may each also have to wait for one.
fn promise(setup: &Setup, scenario: &Scenario) -> Nanos {
    let is_crowded = scenario.threads > setup.machine.cpus();
    let for_cpus = if is_crowded { 2 * setup.costs.time_slice / 1000 } else { 0 };
    PASSING_BOUND + scenario.threads as Nanos * (TURN + WAKING + 2 * scenario.hold) + for_cpus
}

fn draw(seed: u64) -> (Setup, Scenario) {
    let mut random = Rng::with_seed(seed);
    let (nodes, cpus_per_node) = [(1, 2), (2, 2), (2, 8), (4, 4)][random.usize(..4)];
    let mut setup = setup(nodes, cpus_per_node);
    (setup.seed, setup.guest) = (seed, random.bool());
    let threads = log_uniform(&mut random, 2, 256) as usize;
    let hold = log_uniform(&mut random, 20, 5 * MILLISECOND);
    let mut scenario = Scenario::new(PRIMITIVES[seed as usize % PRIMITIVES.len()], threads, hold, 1);
    scenario.others = if random.bool() { 1 } else { random.usize(1..threads) };
    scenario.timed = [0.0, 0.0, 0.3, 1.0][random.usize(..4)];
    scenario.think = [0, 0, 50, hold][random.usize(..4)];
    // A waiter that starves has to be able to break the promise before the others stop.
    scenario.window = 2 * promise(&setup, &scenario);
    scenario.most_operations = 100_000;
    (setup, scenario)
}

/// How the scenario breaks the promise, if it does.
fn breach(engine: &str, setup: &Setup, scenario: &Scenario) -> Option<String> {
    let waits = match setup.play(engine, scenario) {
        Ok(waits) => waits,
        Err(fault) => return Some(format!("{fault} in {scenario:?}")),
    };
    let readers_overlap = scenario.primitive == Primitive::Rwlock(Prefer::Readers) && scenario.others > 1;
    let longest = waits.longest_of_others_ns.max(if readers_overlap { 0 } else { waits.longest_ns });
    let (promise, cpus) = (promise(setup, scenario), setup.machine.cpus());
    (longest > promise)
        .then(|| format!("{longest} ns, where {promise} are allowed, on {cpus} CPUs: {scenario:?}"))
}

fn variable(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

fn check_every_engine(primitive: usize) {
    let (first, count) = (variable("CONTRACT_FIRST_SEED", 0), variable("CONTRACT_SEEDS", 4));
    let mut breaches = Vec::new();
    for (index, engine) in Descriptor::<Linux>::ALL.iter().enumerate() {
        let count = if index == 0 { 8 * count } else { count };
        for round in first..first + count {
            let seed = (round * 100 + index as u64) * PRIMITIVES.len() as u64 + primitive as u64;
            let (setup, scenario) = draw(seed);
            breaches.extend(
                breach(engine.name, &setup, &scenario).map(|how| format!("{} {seed}: {how}", engine.name)),
            );
        }
    }
    assert!(breaches.is_empty(), "{} breaches:\n{}", breaches.len(), breaches.join("\n"));
}

#[test]
fn mutexes() {
    check_every_engine(0);
}

#[test]
fn spinlocks() {
    check_every_engine(1);
}

#[test]
fn rwlocks_that_prefer_readers() {
    check_every_engine(2);
}

#[test]
fn rwlocks_that_prefer_writers() {
    check_every_engine(3);
}

#[test]
fn condition_variables() {
    check_every_engine(4);
}

/// The check can fail: glibc's mutex lets a running thread pass for ever.
#[test]
fn a_lock_without_the_bound_is_caught() {
    let scenario = Scenario::new(Primitive::Mutex, 2, 200 * MICROSECOND, 100 * MILLISECOND);
    assert!(breach("glibc", &setup(1, 2), &scenario).is_some_and(|how| how.contains("are allowed")));
    assert_eq!(breach("auto", &setup(1, 2), &scenario), None);
}
