//! `NUMALOCK_VERBOSE=1` prints one line at start.

use libtest_mimic::Trial;
use numalock_tests::process::run;
use numalock_tests::product;

use crate::fixture::Fixture;
use crate::host::{EVERY_FAMILY, each, left_to_glibc, verbosely};
use crate::test;

pub fn trials() -> Vec<Trial> {
    vec![
        test("verbose::names_what_is_in_use", names_what_is_in_use),
        test("verbose::gives_settings_as_reasons", gives_settings_as_reasons),
        test("verbose::names_the_waiting_policy", names_the_waiting_policy),
        test("verbose::zero_is_silent", || {
            Fixture::bare("uncontended").set("NUMALOCK_VERBOSE", "0").run_silently();
        }),
    ]
}

fn names_what_is_in_use() {
    // SAFETY: no preconditions.
    let cpu = unsafe { libc::sched_getcpu() }.to_string();
    let mut command = numalock_tests::process::command("taskset");
    command.args([
        "--cpu-list",
        &cpu,
        "env",
        "NUMALOCK=MCS",
        "NUMALOCK_PROFILE=xeon-e5-2670",
        "NUMALOCK_VERBOSE=1",
    ]);
    let outcome = run(command.arg(format!("LD_PRELOAD={}", product::library().display())).arg("true"));
    let version = env!("CARGO_PKG_VERSION");
    let expected = "engine mcs, profile xeon-e5-2670, 1 CPU; left to glibc: nothing";
    assert_eq!(outcome.stderr, format!("numalock: version {version}, {expected}\n"), "{outcome}");
}

fn names_the_waiting_policy() {
    for (engine, wait, strict, expected) in [
        ("mcs", "spin", "0", "engine mcs (spin),"),
        ("mcs", " Spin_Then_Park ", "0", "engine mcs (spin-then-park),"),
        ("mcs", "", "1", "engine mcs (spin-then-park),"),
        ("mcs", "park", "1", "engine mcs (park),"),
        ("mcs", "adaptive", "1", "engine mcs,"),
        ("auto", "spin", "1", "engine auto,"),
    ] {
        let settings = [("NUMALOCK", engine), ("NUMALOCK_WAIT", wait), ("NUMALOCK_STRICT", strict)];
        let outcome = run(verbosely("true", &[&product::library()]).envs(settings));
        assert!(outcome.stderr.contains(expected) && outcome.stderr.lines().count() == 1, "{outcome}");
    }
}

fn gives_settings_as_reasons() {
    for (variable, value, left) in [
        ("NUMALOCK_KEEP", "rwlock,spin", each(&["spin", "rwlock"], "NUMALOCK_KEEP names it")),
        ("NUMALOCK", "glibc", each(EVERY_FAMILY, "NUMALOCK is glibc")),
    ] {
        assert_eq!(left_to_glibc(&run(verbosely("true", &[&product::library()]).env(variable, value))), left);
    }
}
