//! The report's findings, for programs whose bottleneck is known.

use std::io::Read;
use std::os::unix::process::ExitStatusExt;
use std::sync::LazyLock;

use numalock_tests::program::Program;
use serde_json::Value;

use crate::desk::{Desk, assert_has, count, eventually, fixture, list};

static CULPRITS: LazyLock<Program> = LazyLock::new(|| Program::compile(&fixture("culprits.cpp")));

const ALL_CLEAR: [&str; 2] = ["not the problem", "too little to matter"];

fn desk() -> Desk {
    let desk = Desk::new();
    std::os::unix::fs::symlink(&CULPRITS.path, desk.path("culprits")).expect("link the program");
    desk
}

/// Checks the report's first sentence, and that it raises no false alarm and gives no all-clear.
#[track_caller]
fn finds(flags: &str, mode: &str, parts: &[&str]) {
    let text = desk().output(&format!(
        "numalock run {flags} --stats s.json ./culprits {mode} > out; numalock report s.json"
    ));
    let first = text.lines().next().unwrap_or_default();
    assert!(
        parts.iter().all(|part| first.contains(part)),
        "{flags} {mode}: expected {parts:?} first in:\n{text}"
    );
    assert!(!ALL_CLEAR.iter().chain(&["eadlock"]).any(|word| text.contains(word)), "{text}");
}

#[test]
fn the_holder_is_blamed_whoever_serves_the_lock() {
    for flags in ["", "--lock glibc", "--keep mutex,rwlock", "--lock mcs"] {
        finds(flags, "hold", &["flush_to_disk holds cache_mutex for", "in cache_lookup", "no engine helps"]);
        finds(flags, "writer", &["reload_config holds config_lock for", "in read_config"]);
    }
}

#[test]
fn a_single_hold_is_not_lost_and_nor_are_waits_that_fail() {
    for flags in ["", "--lock glibc"] {
        finds(flags, "rare", &["rebuild_index held cache_mutex once"]);
        finds(flags, "timed", &["rebuild_index held cache_mutex once", "timed out in try_lookup"]);
        finds(flags, "polls", &["tries found cache_mutex taken", "rebuild_index"]);
    }
}

#[test]
fn mutexes_that_only_glibc_serves_are_watched() {
    for mode in ["shared", "inherit", "robust"] {
        finds("", mode, &["slow_update holds m for"]);
    }
    finds("", "forked", &["slow_update in process", "in quick_update"]);
}

#[test]
fn short_holds_point_to_an_engine() {
    finds("", "busy", &["count_request", "counter_mutex", "an engine can help"]);
    if std::thread::available_parallelism().is_ok_and(|cpus| cpus.get() > 1) {
        // The scheduler is free to keep all the readers on one CPU, where they cost each other nothing.
        let desk = desk();
        eventually(|| {
            let text =
                desk.output("numalock run --stats s.json ./culprits readers > out; numalock report s.json");
            text.contains("read_config takes config_lock for reading").then_some(())
        });
    }
}

#[test]
fn heap_locks_from_one_place_are_one_row() {
    finds("", "shards", &["update_shard holds", "64 locks"]);
}

#[test]
fn semaphores_barriers_and_conditions_are_told_apart() {
    for flags in ["", "--lock glibc"] {
        finds(flags, "sem", &["run_query waits for the semaphore connections"]);
        finds(flags, "barrier", &["at the barrier step", "for thread straggler"]);
        finds(flags, "cond", &["use_device waited", "device_free", "may be idleness"]);
    }
}

#[test]
fn a_quiet_program_gets_the_all_clear() {
    assert_has(&desk().run("numalock run --report ./culprits quiet").stderr, &[ALL_CLEAR[0]]);
}

/// Starts `line`, which hangs, and waits until a report on it has `words`. Returns that report and the one that follows
/// `signal`, unless other processes may not be read here.
fn hung(desk: &Desk, line: &str, words: &str, signal: i32) -> Option<[String; 2]> {
    desk.write("out", "");
    let program = desk.start(&format!("exec numalock run --stats s.json {line} > out"));
    let pid = desk.await_line("out", "process");
    let live = eventually(|| {
        let outcome = desk.run(&format!("numalock report --pid {pid}"));
        (outcome.stdout.contains(words) || outcome.stderr.contains("try sudo")).then_some(outcome)
    });
    desk.output(&format!("kill -{signal} {pid}"));
    assert_eq!(program.finish().status.and_then(|status| status.signal()), Some(signal));
    let saved = desk.output("numalock report s.json");
    live.succeeded().then_some([live.stdout, saved])
}

#[test]
fn a_deadlock_is_shown_live_and_after_sigterm() {
    let source = std::fs::read_to_string(fixture("culprits.cpp")).expect("read the fixture");
    let line = source.lines().position(|line| line.ends_with("// takes a")).expect("the line") + 1;
    let desk = desk();
    desk.output(r#"c++ -g -O0 -pthread "$FIXTURES/culprits.cpp" -o unoptimised"#);
    for program in ["./culprits", "--lock glibc ./unoptimised"] {
        for text in
            hung(&desk, &format!("{program} deadlock"), "Deadlock", libc::SIGTERM).into_iter().flatten()
        {
            let taken = format!("holds account_a, taken in transfer_ab(bool) (culprits.cpp:{line})");
            assert_has(&text, &["transfer_ab in thread teller-1", "transfer_ba in thread teller-2", &taken]);
        }
    }
}

#[test]
fn a_hang_without_a_circle_is_no_deadlock() {
    for (mode, words) in [("chain", "still waiting"), ("abandoned", "ended without releasing account_a")] {
        for text in hung(&desk(), &format!("./culprits {mode}"), words, libc::SIGTERM).into_iter().flatten() {
            assert!(text.contains(words) && !text.contains("eadlock"), "{text}");
        }
    }
}

#[test]
fn a_window_leaves_out_what_came_before() {
    let desk = desk();
    let _server = desk.start("exec numalock run --stats /dev/null ./culprits phases > out");
    let report = format!("numalock report --pid {}", desk.await_line("out", "process"));
    let whole = desk.run(&report);
    if !whole.stderr.contains("try sudo") {
        assert_has(&whole.stdout, &["rebuild_index"]);
        let window = desk.output(&format!("{report} --seconds 0.5"));
        assert!(window.contains("slow_update") && !window.contains("cache_mutex"), "{window}");
    }
    desk.refuses(&format!("{report} --seconds 0"), "not a positive number");
}

#[test]
fn holders_are_never_charged_with_more_waiting_than_there_was() {
    let desk = Desk::new();
    let site = |caller, caused| format!(r#"{{"stack": ["{caller}"], "holds": 1, "caused_ns": {caused}}}"#);
    let sites = [site("0x1001", 900), site("0x2001", 300)].join(",");
    let lock = r#""address": "0x40", "kind": "mutex", "acquisitions": 9, "contended": 4, "delegated": 0"#;
    let lock = format!(r#"{{{lock}, "wait_ns": 800, "sites": [{sites}]}}"#);
    desk.write("s.json", format!(r#"{{"version": 1, "engine": "auto", "locks": [{lock}]}}"#));
    let charges = desk.output("numalock report s.json --folded f > out; sed -n 's/^holders;.* //p' f | sort");
    assert_eq!(charges, "200\n600\n");
}

#[test]
fn whole_stacks_reach_other_tools_and_all_waiting_is_charged() {
    let desk = desk();
    desk.output(
        r#"c++ -O2 -fomit-frame-pointer -pthread "$FIXTURES/culprits.cpp" -o plain
        numalock run --stats s.json ./plain hold > out; numalock report s.json --folded f --pprof p.gz; gunzip p.gz"#,
    );
    let folded = desk.read("f");
    assert_has(
        &folded,
        &[";main;", "flush_to_disk();[cache_mutex] ", "handle_get();cache_lookup();[cache_mutex] "],
    );
    let sum = |root| -> u64 {
        let lines = folded.lines().filter(|line| line.starts_with(root));
        lines
            .map(|line| line.rsplit(' ').next().and_then(|nanos| nanos.parse::<u64>().ok()).expect(line))
            .sum()
    };
    let report: Value = desk.json("numalock report --json s.json");
    assert_eq!(sum("waiters;"), count(&report["processes"][0]["wait_ns"]));
    assert!((sum("waiters;") / 2..=sum("waiters;")).contains(&sum("holders;")), "{folded}");
    assert!(list(&report["findings"]).len() <= 5);
    let mut profile = Vec::new();
    std::fs::File::open(desk.path("p"))
        .and_then(|mut file| file.read_to_end(&mut profile))
        .expect("read the profile");
    assert_has(&String::from_utf8_lossy(&profile), &["nanoseconds", "flush_to_disk", "cache_mutex"]);
}
