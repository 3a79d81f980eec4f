//! `numalock report`.

use serde_json::{Value, json};

use crate::desk::{Desk, assert_has, count, fixture, list, parse};

/// The line of `fixtures/bank.cpp` that takes the hot lock.
fn hot_line() -> usize {
    let source = std::fs::read_to_string(fixture("bank.cpp")).expect("read the fixture");
    source.lines().position(|line| line.ends_with("// the hot line")).expect("the hot line") + 1
}

/// Builds `./bank` and leaves its statistics in `s.json`.
fn banked(flags: &str) -> Desk {
    let desk = Desk::new();
    desk.output(&format!(r#"c++ {flags} -Wall -Wextra -Werror -pthread "$FIXTURES/bank.cpp" -o bank"#));
    desk.output("numalock run --stats s.json ./bank");
    desk
}

fn hottest(report: &Value) -> &Value {
    &report["processes"][0]["locks"][0]
}

#[test]
fn the_hot_lock_is_named_with_the_programs_own_line() {
    for flags in ["-g -O2", "-g -O0", "-g -O2 -no-pie -gz"] {
        let report = banked(flags).json("numalock report --json s.json");
        let (lock, frame) = (hottest(&report), &hottest(&report)["sites"][0]["frames"][0]);
        assert_eq!((&lock["name"], count(&lock["acquisitions"])), (&json!("bank::ledger"), 200), "{flags}");
        assert_eq!(frame["function"], "void bank::deposit<long>(long)", "{flags}: {lock:#}");
        assert_eq!((&frame["file"], &frame["line"]), (&json!(fixture("bank.cpp")), &json!(hot_line())));
        let waits = ["wait_p50_ns", "wait_p99_ns", "wait_max_ns", "wait_ns"].map(|key| count(&lock[key]));
        assert!(waits[0] > 0 && waits.is_sorted(), "{lock:#}");
    }
}

#[test]
fn names_thin_out_with_the_symbols_and_are_never_another_builds() {
    let desk = banked("-O2");
    assert_has(
        &desk.output("numalock report s.json"),
        &["bank::ledger", "void bank::deposit<long>(long) (bank+0x"],
    );
    let stripped = desk.output("strip bank; numalock report s.json");
    assert!(stripped.contains("bank+0x") && !stripped.contains("deposit"), "{stripped}");
    for (change, warning) in [(r#"cp "$BANK" bank"#, "has changed since it ran"), ("rm bank", "is not there")]
    {
        let outcome = desk.run(&format!("{change}; numalock report s.json"));
        assert!(outcome.succeeded() && outcome.stderr.contains(warning), "{outcome}");
        assert!(outcome.stdout.contains("bank+0x") && !outcome.stdout.contains("bank::"), "{outcome}");
    }
}

#[test]
fn the_text_has_every_column_and_no_colour_off_a_terminal() {
    let desk = Desk::new();
    let text = desk.output(r#"numalock run --stats s.json "$BANK"; numalock report --top 1 s.json"#);
    let place = format!("(bank.cpp:{})", hot_line());
    assert_has(
        &text,
        &["201 acquisitions of 2 locks", "contended", "p99 wait", "held", "cross-node", "delegated", &place],
    );
    assert!(!text.contains('\x1b') && !text.contains("audit_log"), "{text}");
    let on_terminal =
        desk.output("env -u NO_COLOR TERM=xterm script -qec 'numalock report s.json' /dev/null");
    assert_has(&on_terminal, &["\x1b[36mbank::ledger"]);
}

#[test]
fn a_running_process_can_be_read() {
    let desk = Desk::new();
    let _server =
        desk.start(r#"cp "$BANK" bank; exec numalock run --keep spin --stats s.json ./bank serve > out"#);
    let line = format!("numalock report --json --pid {}", desk.await_line("out", "process"));
    if std::fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").is_ok_and(|scope| scope != "0\n")
        && desk.output("id -u") != "0\n"
    {
        return desk.refuses(&line, "try sudo");
    }
    let report = desk.json(&line);
    assert_eq!(hottest(&report)["acquisitions"], 200);
    assert_eq!(hottest(&report)["sites"][0]["frames"][0]["line"], hot_line());
    assert_eq!(report["processes"][0]["left_to_glibc"][0]["family"], "spin");
    assert!(!desk.path("s.json").exists());

    for (tool, cause) in
        [("numalock run", "collects no statistics"), ("", "does not run under libnumalock.so")]
    {
        let _server = desk.start(&format!("exec {tool} ./bank serve > 'out {cause}'"));
        let pid = desk.await_line(&format!("out {cause}"), "process");
        desk.refuses(&format!("numalock report --pid {pid}"), cause);
    }
}

#[test]
fn a_file_with_only_the_required_keys_is_read_however_it_was_saved() {
    let desk = Desk::new();
    let file =
        r#"{"version": 1, "engine": "sanl", "locks": [{"acquisitions": 8, "contended": 4, "delegated": 2}]}"#;
    let utf16: Vec<_> = format!("\u{feff}{file}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    desk.write("plain.json", file);
    desk.write("wide.json", utf16);
    assert_has(
        &desk.output("numalock report wide.json"),
        &["engine sanl", "50.0%", "25.0%", "hold no times"],
    );
    assert_eq!(list(&desk.json("numalock report --json plain.json wide.json")["processes"]).len(), 2);
    assert_has(&desk.output("numalock report plain.json --html"), &["<svg"]);
}

const ALL_CLEAR: &str = "contention is not the problem";

#[test]
fn a_family_that_another_library_defines_is_not_watched_and_gets_no_all_clear() {
    let desk = Desk::new();
    desk.write("rival.c", "int pthread_spin_trylock(void *lock) { return lock == 0; }");
    desk.output("cc -shared -fPIC rival.c -o rival.so");
    let watched = desk.run(r#"numalock run --keep mutex --report "$TIMED" takes_seven"#).stderr;
    assert_has(&watched, &[ALL_CLEAR, "7 acquisitions", "Never watched: locks of the program's own making"]);

    let line = r#"LD_PRELOAD=./rival.so numalock run --stats s.json --html page.html "$TIMED" takes_seven"#;
    for text in [desk.run(line).stderr, desk.read("page.html"), desk.output("numalock report s.json")] {
        assert!(
            text.contains("Left to glibc and not watched: spin (") && !text.contains(ALL_CLEAR),
            "{text}"
        );
    }
    assert_eq!(desk.json("numalock report --json s.json")["processes"][0]["unwatched"][0]["family"], "spin");

    let script =
        r#""$TIMED" takes_seven; for _ in 1 2; do LD_PRELOAD="./rival.so $LD_PRELOAD" /bin/true; done"#;
    let text = desk.run(&format!("numalock run --report sh -c '{script}'")).stderr;
    assert!(text.matches("not watched: spin").count() == 1 && !text.contains(ALL_CLEAR), "{text}");
}

#[test]
fn a_stripped_file_gives_offsets_until_its_debug_file_is_linked() {
    let desk = banked("-g -O2");
    let text = desk.output("objcopy --only-keep-debug bank bank.debug; strip bank; numalock report s.json");
    assert_has(&text, &["1  bank+0x", "debug symbols of bank"]);
    let text = desk.output("objcopy --add-gnu-debuglink=bank.debug bank; numalock report s.json");
    assert!(
        text.contains("bank::ledger") && text.contains("bank.cpp:") && !text.contains("debug symbols"),
        "{text}"
    );
}

#[test]
fn tables_fit_the_terminal() {
    let desk = Desk::new();
    desk.output(r#"numalock run --stats s.json "$BANK""#);
    for columns in [60, 80] {
        let text = desk.output(&format!("COLUMNS={columns} numalock report s.json"));
        let mut rows = text.lines().filter(|line| !line.ends_with('.'));
        assert!(text.contains("bank::ledger  ") && rows.all(|row| row.chars().count() <= columns), "{text}");
    }
}

#[test]
fn statistics_that_do_not_say_what_was_watched_get_no_all_clear() {
    let desk = Desk::new();
    let lock = json!({"acquisitions": 8, "contended": 0, "delegated": 0});
    desk.write("s.json", json!({"version": 1, "engine": "auto", "locks": [lock]}).to_string());
    let text = desk.output("numalock report s.json");
    assert!(text.contains("from an older library") && !text.contains(ALL_CLEAR), "{text}");
}

#[test]
fn a_name_cannot_command_the_terminal() {
    let desk = Desk::new();
    let text = desk.output(
        "cp \"$BANK\" '\x1b[2J'; strip ?[[]2J; numalock run --stats s.json ./?[[]2J; numalock report s.json",
    );
    assert!(text.contains("[2J+0x") && !text.contains('\x1b'), "{text:?}");
}

#[test]
fn bad_input_is_refused_and_nothing_is_lost() {
    let desk = Desk::new();
    desk.output(r#"numalock run --stats s.json "$BANK"; head -c 200 s.json > cut.json; : > empty.json"#);
    desk.write("future.json", r#"{"version": 2}"#);
    desk.write("profile.json", r#"{"version": 1, "nodes": [[0]]}"#);
    for (arguments, cause) in [
        ("absent.json", "absent.json: No such file"),
        ("cut.json", "EOF while parsing"),
        ("empty.json", "not a statistics file"),
        ("profile.json", "missing field `engine`"),
        ("future.json", "version 2"),
        ("--pid 999999999", "does not exist"),
        ("--folded s.json s.json", "would overwrite"),
        ("s.json --seconds 1", "cannot be used with"),
        ("--html s.json s.json", "would overwrite"),
        ("s.json --html absent/page.html", "cannot write"),
    ] {
        desk.refuses(&format!("numalock report {arguments}"), cause);
    }
    assert_eq!(parse(&desk.read("s.json"))["version"], 1);
}
