//! Statistics neither harm a program that confines itself or exits awkwardly, nor get lost in it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use libtest_mimic::{Completion, Trial};
use numalock_tests::process::{Outcome, command, run};
use numalock_tests::program::Program;
use numalock_tests::statistics::acquisitions_by_process;
use numalock_tests::{TempDir, product, scratch_dir, tests_dir};
use serde_json::Value;

use crate::test;

static PROGRAM: LazyLock<Program> =
    LazyLock::new(|| Program::compile(&tests_dir().join("fixtures/hardship.c")));

const FILE: &str = "s.json";

/// Cases that anyone can run, and the acquisitions of each process that must be in the file.
const SAVED: &[(&str, &[u64])] = &[
    ("exits_inside_malloc", &[7]),
    ("exits_on_a_small_stack", &[7]),
    ("exits_with_a_cancellation_pending", &[7]),
    ("has_no_address_space_left", &[20_007]),
    ("keeps_its_address_space", &[20_007]),
    ("may_open_nothing", &[7]),
    ("uses_up_its_descriptors", &[7]),
    ("loses_its_reader", &[7]),
    ("reuses_descriptors", &[7]),
    ("reuses_a_held_descriptor", &[7]),
    ("execs_with_a_held_descriptor", &[7]),
    ("overwrites_its_environment", &[7, 5, 1]),
];

/// The same for cases that need root.
const SAVED_BY_ROOT: &[(&str, &[u64])] = &[
    ("changes_user", &[7]),
    ("changes_effective_user", &[7]),
    ("daemonises_into_a_jail", &[7]),
    ("forks_workers_as_nobody", &[16, 15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1]),
];

pub fn trials() -> Vec<Trial> {
    let name = |case: &str| format!("statistics::hardship::{case}");
    let mut trials = vec![
        Trial::ignorable_test(name("locks_its_memory"), || Ok(locks_its_memory())),
        as_root(name("a_child_that_cannot_make_its_file_shares_its_parents"), shares_its_parents_file),
        test(name("a_limit_on_file_size_spares_what_was_saved"), a_limit_on_file_size),
        test(name("a_failure_is_told_only_to_the_first_stderr"), a_failure_is_told),
        test(name("a_reused_standard_output_is_not_written_to"), a_reused_standard_output),
        test(name("a_pipe_that_nobody_opens_does_not_hang_the_exit"), a_pipe_that_nobody_opens),
        test(name("the_busiest_of_a_crowd_stay"), the_busiest_of_a_crowd_stay),
        test(name("a_file_that_was_cut_short_is_replaced"), a_file_that_was_cut_short),
    ];
    trials.extend(SAVED.iter().map(|(case, counts)| test(name(case), || is_saved(case, counts))));
    trials.extend(SAVED_BY_ROOT.iter().map(|(case, counts)| as_root(name(case), || is_saved(case, counts))));
    trials
}

fn as_root(name: String, body: impl FnOnce() + Send + 'static) -> Trial {
    Trial::ignorable_test(name, || {
        // SAFETY: `geteuid` has no preconditions.
        if unsafe { libc::geteuid() } != 0 {
            return Ok(Completion::ignored_with("skipped: only root can change user or root directory"));
        }
        body();
        Ok(Completion::Completed)
    })
}

/// A directory that only its owner can write to.
struct Place(TempDir);

impl Place {
    fn new() -> Self {
        let directory = scratch_dir();
        fs::set_permissions(&directory, fs::Permissions::from_mode(0o755)).expect("set the mode");
        Self(directory)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn finish(&self, command: &mut Command, file: &str) -> Outcome {
        let outcome = run(command.current_dir(&self.0).env("NUMALOCK_STATS", file));
        assert!(outcome.succeeded(), "{outcome}");
        outcome
    }

    fn run(&self, case: &str, file: &str) -> Outcome {
        self.finish(product::preloaded(&PROGRAM.path).arg(case), file)
    }

    fn read(&self, name: &str) -> Value {
        let text = fs::read_to_string(self.path(name)).expect("read the statistics");
        serde_json::from_str(&text).unwrap_or_else(|error| panic!("{error} in:\n{text}"))
    }
}

/// The second run finds the file of the first, and must replace it.
fn is_saved(case: &str, counts: &[u64]) {
    let place = Place::new();
    for _ in 0..2 {
        place.run(case, FILE).clean_stdout();
        let file = place.read(FILE);
        assert_eq!(acquisitions_by_process(&file), counts);
        let is_program = |module: &Value| module["path"] == file["program"] && module["build_id"].is_string();
        assert!(file["modules"].as_array().expect("modules").iter().any(is_program), "{}", file["modules"]);
        _ = fs::remove_dir(place.path("jail"));
    }
}

fn locks_its_memory() -> Completion {
    if !run(command(&PROGRAM.path).arg("locks_its_memory")).succeeded() {
        return Completion::ignored_with("skipped: 8 MiB cannot be locked here even without the library");
    }
    is_saved("locks_its_memory", &[20_007]);
    Completion::Completed
}

fn shares_its_parents_file() {
    let place = Place::new();
    place.run("forks_workers_as_nobody", "%p.json").clean_stdout();
    let names: Vec<_> =
        fs::read_dir(&place.0).expect("list").flatten().map(|file| file.file_name()).collect();
    assert_eq!(names.len(), 1, "{names:?}");
    assert_eq!(acquisitions_by_process(&place.read(&names[0].to_string_lossy())).len(), 16);
}

fn a_limit_on_file_size() {
    let place = Place::new();
    let outcome = place.run("outgrows_its_file_size", FILE);
    assert!(outcome.stderr.contains("File too large"), "{outcome}");
    assert_eq!(acquisitions_by_process(&place.read(FILE)), [7]);
}

fn a_failure_is_told() {
    // In the second case the parent complains, and its child, which has reused descriptor 2, does not.
    for case in ["loses_the_directory", "reuses_descriptors_and_loses_the_directory"] {
        let place = Place::new();
        fs::create_dir(place.path("gone")).expect("make a directory");
        let outcome = place.run(case, "gone/s.json");
        assert_eq!(outcome.stderr.lines().count(), 1, "{outcome}");
        assert!(outcome.stderr.contains("gone/s.json: No such file"), "{outcome}");
    }
}

fn a_reused_standard_output() {
    let output = Place::new().run("reuses_descriptors", "/dev/stdout").clean_stdout();
    assert_eq!(
        acquisitions_by_process(&serde_json::from_str(&output).expect("the parent's statistics")),
        [0]
    );
}

fn a_pipe_that_nobody_opens() {
    let place = Place::new();
    run(command("mkfifo").arg(place.path("pipe"))).clean_stdout();
    let outcome = place.run("takes_seven", "pipe");
    assert!(outcome.stderr.contains("Nothing reads from it"), "{outcome}");
}

fn the_busiest_of_a_crowd_stay() {
    is_saved("forks_a_hundred", &(37..=100).rev().collect::<Vec<_>>());
}

fn a_file_that_was_cut_short() {
    let place = Place::new();
    let script = r#""$0" takes_many; env -u LD_PRELOAD truncate -s 100000 s.json; "$0" takes_seven; :"#;
    place.finish(product::preloaded("sh").args(["-c", script]).arg(&PROGRAM.path), FILE).clean_stdout();
    assert_eq!(acquisitions_by_process(&place.read(FILE))[0], 7);
}
