//! No engine collapses or starves threads when they outnumber the CPUs, and the other policies do what they say.

use numalock_core::engines::{Descriptor, GLIBC};
use numalock_core::machine::Profile;
use numalock_core::platform::{Linux, MICROSECOND, MILLISECOND, Nanos, WaitPolicy};
use numalock_core::rwlock::Prefer::{Readers, Writers};
use numalock_sim::{Machine, Primitive, Report, Scenario, Section, Setup, Workload};

const CPUS: usize = 32;
const PAPERS: [&str; 10] =
    ["ron", "ron-ticket", "ron-plock", "cst", "sanl", "r-synch", "h-sta", "tle", "tle-starve", "tle-share"];
/// The least share of the glibc model's throughput, and the most of all operations that the busier half may do.
const OF_GLIBC: f64 = 0.9;
const FAIRNESS: f64 = 0.75;

fn two_sockets() -> Setup {
    let nodes = [0..CPUS / 2, CPUS / 2..CPUS].map(Vec::from_iter);
    let latency = r#"{"same_domain": 45, "other_node": 135}"#;
    let json = format!(r#"{{"version": 1, "nodes": {nodes:?}, "latency_ns": {latency}}}"#);
    Setup::new(Machine::from_profile(&Profile::parse(json.as_bytes()).unwrap()).unwrap())
}

fn run(setup: &Setup, lock: &str, threads: usize, think: Nanos, millis: Nanos) -> Report {
    // A crowd shows only once a time slice has run out.
    let warm_up = if threads > CPUS { 10 } else { 1 };
    let (warm_up, window) = (Some(warm_up * MILLISECOND), Some(millis * MILLISECOND));
    let workload = Workload { warm_up, window, ..Workload::new(threads, Section::Update(4), think) };
    setup.run(lock, &workload).unwrap_or_else(|fault| panic!("{lock}: {fault}")).remove(0)
}

/// The locks that are too slow or too unfair.
fn collapses(setup: &Setup, locks: &[&str], threads: usize, think: Nanos) -> Vec<String> {
    let glibc = run(setup, GLIBC, threads, think, 10).ops_per_s;
    let fault = |&lock: &&str| {
        let Report { ops_per_s, fairness, .. } = run(setup, lock, threads, think, 20);
        let (share, throttles) = (ops_per_s / glibc, lock.starts_with("tle-"));
        (share < OF_GLIBC || (fairness > FAIRNESS && !throttles))
            .then(|| format!("{lock}: {share:.2} of glibc, fairness {fairness:.2}"))
    };
    locks.iter().filter_map(fault).collect()
}

#[test]
fn the_papers_engines_hold_up_with_four_threads_a_cpu() {
    assert_eq!(collapses(&two_sockets(), &PAPERS, 4 * CPUS, 2 * MICROSECOND), [""; 0]);
}

#[test]
fn the_cohort_locks_starve_no_node_with_one_thread_too_many() {
    assert_eq!(collapses(&two_sockets(), &["cst", "c-bo-mcs"], CPUS + 1, 2 * MICROSECOND), [""; 0]);
}

/// The check can fail: a queue that waits for every sleeper does collapse.
#[test]
fn a_collapse_is_caught() {
    let setup = two_sockets().waiting(WaitPolicy::SpinThenPark);
    assert_eq!(collapses(&setup, &["ron"], 4 * CPUS, 2 * MICROSECOND).len(), 1);
}

#[test]
fn two_threads_alternate_unless_the_policy_is_adaptive() {
    for lock in ["mcs", "ticket"] {
        let hand_overs = |setup: &Setup| run(setup, lock, 2, 20, 1).handovers;
        for &policy in WaitPolicy::ALL {
            let share = hand_overs(&two_sockets().waiting(policy));
            assert_eq!(share > 0.85, policy != WaitPolicy::Adaptive, "{lock} {policy:?}: {share}");
        }
        let strict = Setup { strict: true, ..two_sockets() };
        assert_eq!(hand_overs(&strict), hand_overs(&two_sockets().waiting(WaitPolicy::SpinThenPark)));
    }
}

#[test]
fn under_spin_nobody_sleeps() {
    let setup = two_sockets().waiting(WaitPolicy::Spin);
    // Each section outlasts any spin of the other policies.
    let workload = Workload { window: Some(MILLISECOND), ..Workload::new(8, Section::Update(20_000), 0) };
    for engine in &Descriptor::<Linux>::ALL[1..] {
        let busy = |setup: &Setup| setup.run(engine.name, &workload).unwrap()[0].busy_cpus;
        // Threads end one by one, so not all are there for the whole run.
        assert!(busy(&setup) > 4.0, "{}: {}", engine.name, busy(&setup));
    }
    let parking = setup.waiting(WaitPolicy::Park).run("mcs", &workload).unwrap();
    assert!(parking[0].busy_cpus < 2.0);
}

#[test]
fn timed_waits_and_rwlocks_end_under_every_policy() {
    for primitive in
        [Primitive::Mutex, Primitive::Rwlock(Readers), Primitive::Rwlock(Writers), Primitive::Condvar]
    {
        for (&policy, lock) in WaitPolicy::ALL.iter().flat_map(|policy| [(policy, "mcs"), (policy, "cst")]) {
            let mut scenario = Scenario::new(primitive, 6, 30 * MICROSECOND, 3 * MILLISECOND);
            (scenario.timed, scenario.others) = (0.3, 2);
            let waits = two_sockets().waiting(policy).play(lock, &scenario);
            assert!(waits.is_ok(), "{lock} {policy:?} {primitive:?}: {waits:?}");
        }
    }
}

#[test]
fn auto_ignores_the_policy() {
    let report = |setup: &Setup| run(setup, "auto", 4, 100, 1);
    assert_eq!(report(&two_sockets().waiting(WaitPolicy::Park)), report(&two_sockets()));
}
