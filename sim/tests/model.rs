//! The model against sums that can be done by hand, and every engine under stress. Simulated time is bounded, and
//! a lock that hangs is a fault, so no test here can hang.

use numalock_core::engines::{Descriptor, GLIBC};
use numalock_core::machine::Profile;
use numalock_core::platform::{Linux, MICROSECOND, MILLISECOND, Nanos};
use numalock_sim::{
    Fault, Fitted, Kind, Machine, Operation, Placement, Report, Section, Setup, TEXTBOOK_LOCKS, Workload,
};

/// Nodes of one domain each: 40 ns within, and `far` between.
fn machine(nodes: usize, cpus_per_node: usize, far: u32) -> Setup {
    let node = |node| (node * cpus_per_node..(node + 1) * cpus_per_node).collect::<Vec<_>>();
    let nodes: Vec<_> = (0..nodes).map(node).collect();
    let latency = format!(r#"{{"same_domain": 40, "other_node": {far}}}"#);
    let json = format!(r#"{{"version": 1, "nodes": {nodes:?}, "latency_ns": {latency}}}"#);
    Setup::new(Machine::from_profile(&Profile::parse(json.as_bytes()).unwrap()).unwrap())
}

fn brief(threads: usize, think: Nanos) -> Workload {
    Workload { window: Some(2 * MILLISECOND), ..Workload::new(threads, Section::Update(4), think) }
}

fn run(setup: &Setup, lock: &str, workload: &Workload) -> Report {
    setup.run(lock, workload).unwrap_or_else(|fault| panic!("{lock}: {fault}")).remove(0)
}

fn locks() -> impl Iterator<Item = &'static str> {
    Descriptor::<Linux>::ALL.iter().map(|engine| engine.name).chain([GLIBC])
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value / expected - 1.0).abs() <= tolerance, "{value} is not near {expected}");
}

#[test]
fn a_seed_decides_the_run() {
    let (setup, workload) = (machine(2, 4, 120), brief(12, 300));
    for lock in locks() {
        assert_eq!(run(&setup, lock, &workload), run(&setup, lock, &workload), "{lock}");
    }
    assert_ne!(run(&setup, "ttas", &workload), run(&Setup { seed: 2, ..setup }, "ttas", &workload));
}

#[test]
fn every_engine_survives_a_thousand_threads() {
    let workload = Workload { window: Some(5 * MILLISECOND), ..brief(1000, 500) };
    for (lock, strict) in locks().flat_map(|lock| [(lock, false), (lock, true)]) {
        let report = run(&Setup { strict, ..machine(4, 32, 120) }, lock, &workload);
        assert!(report.wait_max_ns > 0, "{lock}: nobody waited");
    }
}

#[test]
fn one_thread_pays_for_hits_alone() {
    let setup = machine(2, 4, 120);
    let costs = setup.costs;
    // Four lines, two stores to the owner field, and a read of the mutex's type.
    let instructions = (Fitted::default().instructions * 1e3) as u64;
    let picos = 100_000 + instructions + costs.call + 2 * costs.atomic + 7 * costs.access;
    let report = run(&setup, GLIBC, &brief(1, 100));
    assert_near(report.ops_per_s, 1e12 / picos as f64, 0.005);
    assert_eq!(report.handovers, 0.0);
}

#[test]
fn an_idle_lock_goes_at_the_pace_of_its_threads() {
    let workload = Workload::new(8, Section::Update(4), 100 * MICROSECOND);
    assert_near(run(&machine(2, 4, 120), "mcs", &workload).ops_per_s, 8.0 * 1e4, 0.02);
}

#[test]
fn threads_that_share_a_cpu_share_its_time() {
    let workload = Workload::new(8, Section::Update(4), 10 * MICROSECOND);
    let report = run(&machine(1, 2, 120), GLIBC, &Workload { window: Some(200 * MILLISECOND), ..workload });
    assert_near(report.ops_per_s, 2.0 * 1e5, 0.05);
    assert_near(report.fairness, 0.5, 0.05);
}

#[test]
fn a_fifo_lock_slows_with_the_distance_it_travels() {
    let rate = |far| run(&machine(8, 1, far), "mcs", &brief(8, 0)).ops_per_s;
    assert_near(rate(200) / rate(400), 2.0, 0.1);
}

#[test]
fn crossings_follow_the_engines_order() {
    let (setup, workload) = (machine(2, 8, 120), brief(16, 0));
    // A lap of 16 CPUs changes node twice.
    assert_near(run(&setup, "ron", &workload).cross_node, 2.0 / 16.0, 0.05);
    let one_node = Workload { placement: Placement::Packed, ..brief(8, 0) };
    assert_eq!(run(&setup, "mcs", &one_node).cross_node, 0.0);
}

#[test]
fn sleepers_leave_their_cpus() {
    let (setup, workload) = (machine(2, 16, 120), brief(32, 0));
    assert!(run(&setup, GLIBC, &workload).busy_cpus < 16.0);
    assert!(run(&setup, "mcs", &workload).busy_cpus > 30.0);
}

#[test]
fn transactions_commit_unless_they_conflict() {
    let setup = Setup { transactions: true, ..machine(1, 8, 120) };
    let rate = |threads, section| {
        let workload = Workload { window: Some(MILLISECOND), ..Workload::new(threads, section, 0) };
        run(&setup, "tle", &workload).ops_per_s
    };
    let lookups = Section::Tree { keys: 256, updates: 0 };
    assert_near(rate(8, lookups) / rate(1, lookups), 8.0, 0.05);
    assert!(rate(8, Section::Update(4)) <= rate(1, Section::Update(4)));
}

#[test]
fn a_server_keeps_the_data_on_its_cpu() {
    let (setup, workload) = (machine(2, 8, 120), brief(16, 100));
    assert!(run(&setup, "cc-synch", &workload).handovers < 0.2);
    assert!(run(&setup, "mcs", &workload).handovers > 0.9);
}

#[test]
fn batches_run_each_section_once_and_move_the_lock_less() {
    let (setup, workload) = (machine(2, 4, 120), Workload { batch: 8, ..brief(12, 100) });
    for lock in locks().filter(|&lock| lock != GLIBC) {
        assert!(run(&setup, lock, &workload).handovers < 0.2, "{lock}");
    }
}

#[test]
fn calibration_finds_where_delegation_begins_to_pay() {
    let theta_l = machine(2, 8, 140).calibrate(|_| ()).unwrap().sanl.theta_l;
    assert!(theta_l.is_some_and(|theta| 0.0 < theta && theta < 1.0), "{theta_l:?}");
}

#[test]
fn auto_finds_the_faster_way_and_is_fair() {
    let setup = machine(2, 16, 140);
    // Turns; a spinning queue; more threads than CPUs.
    for (threads, think) in [(32, 20), (32, 150), (32, 2000), (128, 2000)] {
        let workload = Workload::new(threads, Section::Update(4), think);
        let auto = run(&setup, "auto", &workload);
        let alone = run(&setup, GLIBC, &brief(1, think));
        let best = [GLIBC, "hmcs"].map(|lock| run(&setup, lock, &workload).ops_per_s);
        let best = best.into_iter().fold(alone.ops_per_s, f64::max);
        assert!(auto.ops_per_s > 0.8 * best && auto.fairness < 0.65, "{threads}, {think}: {auto:?}, {best}");
    }
}

fn run_as(setup: &Setup, lock: &str, workload: &Workload, kind: Kind, hold: Nanos) -> Report {
    let reports = setup.run_as(lock, workload, Operation::new(kind, hold));
    reports.unwrap_or_else(|fault| panic!("{lock}, {kind:?}: {fault}")).remove(0)
}

#[test]
fn a_hold_is_spent_under_the_lock() {
    let rate = |lock, kind| run_as(&machine(1, 4, 120), lock, &brief(4, 0), kind, 10 * MICROSECOND).ops_per_s;
    for lock in ["mcs", "cc-synch", TEXTBOOK_LOCKS[0], TEXTBOOK_LOCKS[1]] {
        let rate = rate(lock, Kind::Mutex);
        assert!((0.5e5..=1.01e5).contains(&rate), "{lock}: {rate}");
    }
    assert_near(rate("mcs", Kind::Read), 4e5, 0.05);
}

#[test]
fn every_engine_runs_every_kind() {
    let (setup, workload) = (machine(2, 2, 120), Workload { window: Some(MILLISECOND), ..brief(6, 300) });
    for lock in locks().filter(|&lock| lock != GLIBC) {
        for kind in [Kind::Spin, Kind::Rw, Kind::Read, Kind::Condvar] {
            assert!(run_as(&setup, lock, &workload, kind, 100).ops_per_s > 0.0, "{lock}, {kind:?}");
        }
    }
}

#[test]
fn private_work_overlaps_misses_but_not_hits() {
    let period = |threads, run_ahead| {
        let (mut setup, mut fitted) = (machine(1, 2, 120), Fitted::default());
        fitted.run_ahead = run_ahead;
        setup.machine = setup.machine.with_fitted(fitted);
        threads as f64 * 1e9 / run(&setup, TEXTBOOK_LOCKS[1], &brief(threads, 1000)).ops_per_s
    };
    assert_eq!(period(1, 0.0).round(), period(1, 30.0).round());
    assert_near(period(2, 0.0) - period(2, 30.0), 30.0, 0.3);
}

#[test]
fn a_textbook_ticket_lock_is_fair_and_slows_with_each_spinner() {
    let of = |threads| run(&machine(1, 32, 120), TEXTBOOK_LOCKS[1], &brief(threads, 0));
    let (few, many) = (of(8), of(32));
    assert!(many.fairness < 0.51 && many.handovers > 0.99, "{many:?}");
    assert!(many.ops_per_s < 0.5 * few.ops_per_s, "{few:?}, {many:?}");
}

#[test]
fn what_cannot_be_simulated_is_named() {
    let setup = machine(1, 2, 120);
    let reason = |lock, workload| match setup.run(lock, &workload) {
        Err(Fault::Invalid(reason)) => reason,
        other => panic!("{other:?}"),
    };
    assert!(reason("msc", brief(2, 0)).contains("msc"));
    assert!(reason("mcs", brief(0, 0)).contains("threads"));
    assert!(reason("mcs", brief(2, Nanos::MAX)).contains("think time"));
}
