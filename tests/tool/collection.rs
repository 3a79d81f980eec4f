//! What the library records. Times are checked only against bounds that the fixture enforces, whatever the load.

use numalock_tests::profile;
use numalock_tests::statistics::{acquisitions, acquisitions_by_process};
use serde_json::Value;

use crate::desk::{Desk, count, list, parse, printed};

/// `NAP_US` of `fixtures/timed.c`.
const NAP_NS: u64 = 20_000_000;

struct Run {
    desk: Desk,
    output: String,
    file: Value,
}

impl Run {
    fn of(flags: &str, case: &str) -> Self {
        let desk = Desk::new();
        profile::save(&profile::node_per_cpu(), &desk.path(""));
        let output = desk.output(&format!(r#"numalock run --stats s.json {flags} -- "$TIMED" {case}"#));
        let file = parse(&desk.read("s.json"));
        Self { desk, output, file }
    }

    fn figure(&self, name: &str) -> u64 {
        printed(&self.output, name).and_then(|text| text.parse().ok()).expect(name)
    }

    fn lock(&self, name: &str) -> &Value {
        let address = printed(&self.output, name).expect(name);
        list(&self.file["locks"]).iter().find(|lock| lock["address"] == address).expect(name)
    }

    /// The sites of every lock, as the report names them.
    fn sites(&self) -> Vec<Value> {
        let report = self.desk.json("numalock report --json s.json");
        list(&report["processes"][0]["locks"]).iter().flat_map(|lock| list(&lock["sites"]).to_vec()).collect()
    }
}

#[test]
fn a_wait_is_timed_on_every_engine() {
    for engine in numalock_tests::product::engines() {
        let run = Run::of(&format!("--lock {engine}"), "waits");
        let possible = NAP_NS..=count(&run.file["elapsed_ns"]);
        for lock in ["mutex", "spin", "rwlock"].map(|name| run.lock(name)) {
            for key in ["wait_ns", "wait_max_ns", "hold_ns", "hold_max_ns"] {
                assert!(possible.contains(&count(&lock[key])), "{engine}: {key} in {lock}");
            }
            assert_eq!(list(&lock["wait_histogram"]).iter().map(count).sum::<u64>(), 1, "{engine}: {lock}");
            assert_eq!(lock["sites"][0]["wait_ns"], lock["wait_ns"], "{engine}: {lock}");
        }
    }
}

#[test]
fn a_hold_spans_recursion_and_reading_but_no_condition_wait() {
    for flags in ["", "--keep cond"] {
        let run = Run::of(flags, "holds");
        for name in ["read", "recursive"] {
            assert!(count(&run.lock(name)["hold_max_ns"]) >= NAP_NS, "{}", run.lock(name));
        }
        let lock = run.lock("waited_with");
        assert!(count(&lock["hold_ns"]) + NAP_NS < run.figure("outside"), "{flags}: {lock}");
    }
}

#[test]
fn samples_add_up_to_each_places_share() {
    let sites = Run::of("", "sampled").sites();
    for (function, expected) in [("often", 300_000), ("seldom", 100_000)] {
        let own = sites.iter().filter(|site| site["frames"][0]["function"] == function);
        let estimate: u64 = own.map(|site| count(&site["acquisitions"])).sum();
        assert!(estimate.abs_diff(expected) < expected / 20, "{function}: {estimate}");
    }
}

#[test]
fn every_locking_function_records_its_caller() {
    let run = Run::of("", "every_entry");
    let sites = run.sites();
    assert!(sites.iter().all(|site| site["frames"][0]["function"] == "every_entry"), "{sites:#?}");
    assert_eq!(sites.len() as u64, run.figure("calls"), "{sites:#?}");
}

#[test]
fn a_change_of_node_is_a_hand_over() {
    let run = Run::of("--profile profile.json", "migrates");
    assert_eq!(run.lock("mutex")["cross_node"], run.figure("moves"));
}

#[test]
fn millions_of_locks_take_bounded_memory_and_hide_no_hot_one() {
    let run = Run::of("", "millions");
    assert_eq!(acquisitions(&run.file), run.figure("locks") + 2);
    assert!(run.figure("growth_kib") < 16 << 10, "{}", run.output);
    assert!(count(&run.lock("late")["wait_ns"]) >= NAP_NS);
    assert!(count(&run.file["other_locks"]["hold_ns"]) > 0);
}

#[test]
fn children_of_fork_and_exec_share_the_file_and_count_their_own() {
    assert_eq!(acquisitions_by_process(&Run::of("", "family").file), [101, 7, 2, 2, 2, 2, 2, 2, 2, 2]);
}

#[test]
fn a_wrapper_keeps_its_programs_statistics_and_the_next_run_replaces_them() {
    let desk = Desk::new();
    for _ in 0..2 {
        desk.output(r#"numalock run --stats s.json -- bash -c '"$TIMED" takes_seven; cd /; "$TIMED" takes_seven; /bin/true; :'"#);
        let counts = acquisitions_by_process(&parse(&desk.read("s.json")));
        assert_eq!(counts.iter().filter(|&&count| count == 7).count(), 2, "{counts:?}");
    }
}

#[test]
fn the_file_may_be_a_pipe() {
    let file = Desk::new().json(r#"numalock run --stats /dev/stdout -- "$TIMED" takes_seven | cat"#);
    assert_eq!(acquisitions(&file), 7);
}
