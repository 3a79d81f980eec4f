//! A good setting takes effect in silence. A bad one gets one line, and the program runs on with the default.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use libtest_mimic::Trial;
use numalock_tests::profile;

use crate::fixture::{Finished, Fixture};
use crate::test;

const ALL: &[&str] = &["mutex", "spin", "rwlock"];

/// A value of `NUMALOCK_KEEP`, and the families that the library still counts under it.
const KEPT: &[(&str, &[&str])] = &[
    ("mutex", &["spin", "rwlock"]),
    ("spin", &["mutex", "rwlock"]),
    ("rwlock", &["mutex", "spin"]),
    ("cond", ALL),
    ("sem,barrier", ALL),
    ("rwlock,cond,spin", &["mutex"]),
    ("mutex,spin,cond,rwlock", &[]),
];

/// A test's name, a variable, a bad value, and what the complaint must contain.
const BAD_VALUES: &[(&str, &str, &[u8], &str)] = &[
    ("unknown_engine", "NUMALOCK", b"no-such-engine", "no-such-engine"),
    ("prefix_of_an_engine", "NUMALOCK", b"ron-plo", "ron-plo"),
    ("engine_with_a_newline", "NUMALOCK", b"first\nsecond", "first"),
    ("engine_that_is_not_utf8", "NUMALOCK", b"broken\xff", "broken"),
    ("unknown_family", "NUMALOCK_KEEP", b"turnstile", "turnstile"),
    ("unknown_family_among_good_ones", "NUMALOCK_KEEP", b"rwlock,turnstile,spin", "turnstile"),
    ("strict", "NUMALOCK_STRICT", b"perhaps", "perhaps"),
    ("wait", "NUMALOCK_WAIT", b"yield", "\"yield\" is not one of adaptive, spin, spin-then-park, park"),
    ("verbose", "NUMALOCK_VERBOSE", b"loudly", "NUMALOCK_VERBOSE: \"loudly\""),
    ("missing_profile", "NUMALOCK_PROFILE", b"missing/profile.json", "missing/profile.json"),
    ("unknown_shipped_profile", "NUMALOCK_PROFILE", b"no-such-machine", "no-such-machine"),
];

/// A test's name, and the text of a bad profile.
const BAD_PROFILES: &[(&str, &str)] = &[
    ("empty", ""),
    ("truncated", r#"{"version": 1, "nodes": [[0"#),
    ("without_a_version", r#"{"nodes": [[0]]}"#),
    ("of_a_later_version", r#"{"version": 99}"#),
    ("with_nodes_of_the_wrong_type", r#"{"version": 1, "nodes": "two"}"#),
    ("with_a_cpu_on_two_nodes", r#"{"version": 1, "nodes": [[0], [0]]}"#),
];

pub fn trials(engines: &[String]) -> Vec<Trial> {
    let mut trials = vec![
        test("settings::none_leaves_no_trace", none_leaves_no_trace),
        test("settings::default_is_auto", || assert_defaults(&Fixture::new("uncontended").run_silently())),
        test("settings::all_good_at_once", all_good_at_once),
        test("settings::profile_needs_only_a_version", profile_needs_only_a_version),
        test("settings::bad::statistics_path", unwritable_statistics),
        test("settings::bad::one_leaves_the_others_in_force", one_bad_setting_leaves_the_others),
    ];
    for engine in engines {
        let engine = engine.clone();
        trials.push(test(format!("settings::spelling::{engine}"), move || spellings(&engine)));
    }
    for &(kept, counted) in KEPT {
        trials.push(test(format!("settings::keep::{kept}"), move || {
            let finished = Fixture::new("two_waiters").set("NUMALOCK_KEEP", kept).run_silently();
            assert_eq!(finished.counted_families(), counted);
        }));
    }
    for &(name, variable, value, cause) in BAD_VALUES {
        trials.push(test(format!("settings::bad::{name}"), move || {
            let fixture = Fixture::new("two_waiters").set(variable, OsStr::from_bytes(value));
            assert_defaults(&fixture.run_with_complaint(cause));
        }));
    }
    for &(name, text) in BAD_PROFILES {
        trials.push(test(format!("settings::bad::profile_{name}"), move || {
            assert_defaults(&with_profile(text).run_with_complaint("given.json"));
        }));
    }
    trials
}

fn assert_defaults(finished: &Finished) {
    assert_eq!(finished.statistics().engine, "auto");
    assert_eq!(finished.counted_families(), ALL);
}

fn with_profile(text: &str) -> Fixture {
    let fixture = Fixture::new("two_waiters");
    let path = fixture.directory().join("given.json");
    std::fs::write(&path, text).expect("write the profile");
    fixture.set("NUMALOCK_PROFILE", path)
}

fn none_leaves_no_trace() {
    let finished = Fixture::bare("two_waiters").run_silently();
    assert_eq!(finished.directory().read_dir().expect("list the directory").count(), 0);
}

fn spellings(engine: &str) {
    let loosest = format!("  {} ", engine.to_uppercase().replace('-', "_"));
    for spelling in [engine.to_owned(), engine.to_uppercase(), engine.replace('-', "_"), loosest] {
        let finished = Fixture::new("uncontended").set("NUMALOCK", &spelling).run_silently();
        assert_eq!(finished.statistics().engine, engine, "spelt {spelling:?}");
    }
}

fn all_good_at_once() {
    for strict in ["0", "1"] {
        let finished = with_profile(&profile::node_per_cpu().to_string())
            .set("NUMALOCK", "mcs")
            .set("NUMALOCK_STRICT", strict)
            .set("NUMALOCK_KEEP", "spin")
            .run_silently();
        assert_eq!(finished.statistics().engine, "mcs");
        assert_eq!(finished.counted_families(), ["mutex", "rwlock"]);
    }
}

fn profile_needs_only_a_version() {
    assert_defaults(&with_profile(r#"{"version": 1}"#).run_silently());
}

fn unwritable_statistics() {
    // A missing directory, as permissions do not stop root.
    let path = "missing/statistics.json";
    Fixture::bare("two_waiters").set("NUMALOCK_STATS", path).run_with_complaint(path);
}

fn one_bad_setting_leaves_the_others() {
    let fixture = Fixture::new("two_waiters").set("NUMALOCK", "mcs").set("NUMALOCK_KEEP", "spin");
    let finished = fixture.set("NUMALOCK_STRICT", "perhaps").run_with_complaint("perhaps");
    assert_eq!(finished.statistics().engine, "mcs");
    assert_eq!(finished.counted_families(), ["mutex", "rwlock"]);
}
