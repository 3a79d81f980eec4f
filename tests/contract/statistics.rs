//! `NUMALOCK_STATS`: exact counts, in the file that was asked for.

mod hardship;

use std::fs;

use libtest_mimic::Trial;
use numalock_tests::statistics::Statistics;

use crate::fixture::{Fixture, STATISTICS_FILE};
use crate::test;

pub fn trials(engines: &[String]) -> Vec<Trial> {
    let mut trials = vec![
        test("statistics::twenty_thousand_locks", twenty_thousand_locks),
        test("statistics::each_process_counts_its_own", each_process_counts_its_own),
        test("statistics::relative_path_survives_chdir", relative_path_survives_chdir),
        test("statistics::a_longer_file_is_replaced", a_longer_file_is_replaced),
    ];
    trials.extend(hardship::trials());
    let checks = [("uncontended", uncontended as fn(&str)), ("two_waiters", two_waiters), ("hot", hot)];
    for engine in engines {
        // A thread that spins in glibc gives no sign that it waits.
        for (name, check) in
            checks.into_iter().filter(|&(name, _)| (&**engine, name) != ("glibc", "two_waiters"))
        {
            let engine = engine.clone();
            trials.push(test(format!("statistics::{engine}::{name}"), move || check(&engine)));
        }
    }
    trials
}

fn uncontended(engine: &str) {
    let finished = Fixture::new("uncontended").set("NUMALOCK", engine).run_silently();
    let statistics = finished.statistics();
    for (kind, acquisitions) in [("mutex", 3), ("spin", 5), ("rwlock", 7)] {
        let lock = finished.lock(&statistics, kind);
        assert_eq!(
            (&*lock.kind, lock.acquisitions, lock.contended, lock.delegated),
            (kind, acquisitions, 0, 0)
        );
    }
}

fn two_waiters(engine: &str) {
    let finished = Fixture::new("two_waiters").set("NUMALOCK", engine).run_silently();
    let statistics = finished.statistics();
    for kind in ["mutex", "spin", "rwlock"] {
        let lock = finished.lock(&statistics, kind);
        assert_eq!((&*lock.kind, lock.acquisitions, lock.contended), (kind, 3, 2));
    }
}

fn hot(engine: &str) {
    let finished = Fixture::new("hot").set("NUMALOCK", engine).run_silently();
    let statistics = finished.statistics();
    assert_eq!(finished.lock(&statistics, "mutex").acquisitions.to_string(), finished.printed("total"));
}

fn twenty_thousand_locks() {
    let finished = Fixture::new("many").run_silently();
    let array = finished.address("first")..=finished.address("last");
    let locks = finished.statistics().locks;
    let taken_once = locks.iter().filter(|lock| array.contains(&lock.address) && lock.acquisitions == 1);
    assert_eq!(taken_once.count(), 20_000);
}

fn each_process_counts_its_own() {
    let finished = Fixture::bare("forks").set("NUMALOCK_STATS", "of-%p.json").run_silently();
    for (process, acquisitions) in [("parent", 5), ("child", 2)] {
        let file = finished.directory().join(format!("of-{}.json", finished.printed(process)));
        assert_eq!(finished.lock(&Statistics::read(&file), "mutex").acquisitions, acquisitions, "{process}");
    }
}

fn relative_path_survives_chdir() {
    let fixture = Fixture::new("changes_directory");
    fs::create_dir(fixture.directory().join("elsewhere")).expect("make a directory");
    let finished = fixture.run_silently();
    assert_eq!(finished.lock(&finished.statistics(), "mutex").acquisitions, 3);
    assert!(!finished.directory().join("elsewhere").join(STATISTICS_FILE).exists());
}

fn a_longer_file_is_replaced() {
    let fixture = Fixture::new("uncontended");
    fs::write(fixture.directory().join(STATISTICS_FILE), "x".repeat(100_000)).expect("write a file");
    let finished = fixture.run_silently();
    assert_eq!(finished.lock(&finished.statistics(), "mutex").acquisitions, 3);
}
