//! `numalock compare`. The programs here print a figure that depends on the engine's name, so no verdict rests on timing.

use std::os::unix::process::ExitStatusExt;

use serde_json::Value;

use crate::desk::{Desk, assert_has, await_end, list, parse};

/// A desk with a script `./program`, which logs each run's engine to `log` and then runs the `case` arms.
fn desk_with(arms: &str) -> Desk {
    let desk = Desk::new();
    let engine = "grep -q libnumalock /proc/$$/maps && engine=$NUMALOCK || engine=glibc";
    desk.write("program", format!("#!/bin/sh\n{engine}\necho $engine >> log\ncase $engine in {arms} esac\n"));
    desk.output("chmod +x program");
    desk
}

fn result<'a>(comparison: &'a Value, engine: &str) -> &'a Value {
    list(&comparison["results"]).iter().find(|result| result["engine"] == engine).expect(engine)
}

fn failure<'a>(comparison: &'a Value, engine: &str) -> &'a str {
    result(comparison, engine)["failure"]["what"].as_str().unwrap_or_else(|| panic!("{comparison:#}"))
}

#[test]
fn the_best_engine_wins_and_its_line_works() {
    let desk = desk_with("mcs) echo 300 ops;; cna) echo 50 ops >&2;; *) echo 100 ops;;");
    let compare = r"numalock compare --lock auto,mcs,cna --runs 3 --metric '(\d+) ops'";
    let text = desk.output(&format!(
        "{compare} --export-markdown r.md --export-json r.json --export-svg r.svg ./program 'a b'"
    ));
    assert_has(&text, &["3.00×", "0.50×", "worse", "no clear difference", "mcs is 3.00× as good"]);
    let line = text.lines().last().expect("a line to paste").trim();
    assert!(line.ends_with(" NUMALOCK=mcs ./program 'a b'") && !text.contains('\x1b'), "{text}");
    assert_eq!(desk.output(line), "300 ops\n");

    assert_has(&desk.read("r.md"), &["| mcs | 300 | 0.0% | 3.00× | 3.00 to 3.00 | better |", line]);
    assert_has(&desk.read("r.svg"), &["<svg", "\nmcs\n", "\nauto\n", "\nglibc\n", "\ncna\n"]);
    assert_eq!(parse(&desk.read("r.json"))["recommendation"]["line"], line);
    let reversed = desk.json(&format!("{compare} --lower-is-better --json ./program"));
    assert_eq!(reversed["recommendation"]["engine"], "cna");
}

#[test]
fn equals_get_no_recommendation() {
    let text = desk_with("*) echo 5;;").output(r"numalock compare --runs 2 --metric '\d' ./program");
    assert_has(&text, &["auto", "malthusian", "no engine is measurably better"]);
}

#[test]
fn runs_are_interleaved_after_a_warm_up_and_glibc_is_plain() {
    let desk = desk_with("glibc) sleep 0.05;;");
    let line = r#"LD_PRELOAD="$LIBRARY" NUMALOCK=ron numalock compare -l mcs,cna,mcs,glibc -w 2 -r 3 --json ./program"#;
    let comparison = desk.json(line);
    let log = desk.read("log");
    let mut runs: Vec<_> = log.lines().collect();
    runs.chunks_mut(3).for_each(<[_]>::sort_unstable);
    assert_eq!(runs, ["cna", "glibc", "mcs"].repeat(5));
    let seconds = list(&result(&comparison, "glibc")["samples"]);
    assert!(seconds.len() == 3 && seconds.iter().all(|time| time.as_f64() >= Some(0.05)), "{comparison:#}");
}

#[test]
fn a_crash_a_failure_and_a_hang_are_rows() {
    let desk = desk_with(
        "mcs) ulimit -c 0; kill -SEGV $$;; cna) echo no room >&2; exit 3;; ttas) ;;
        ron) sleep 600 & echo child $! > out; wait;; *) echo 5;;",
    );
    let text = desk.output(r"numalock compare -l auto,mcs,cna,ron,ttas -r 2 -t 4 -m '^\d' --export-json r.json --export-svg r.svg ./program");
    await_end(&desk.await_line("out", "child"));
    let comparison = parse(&desk.read("r.json"));
    for (engine, what) in
        [("mcs", "crashed (SIGSEGV)"), ("cna", "status 3"), ("ron", "hung"), ("ttas", "nothing that matches")]
    {
        assert_has(failure(&comparison, engine), &[what]);
        assert_has(&text, &[what, "no room"]);
    }
    assert_eq!(list(&result(&comparison, "auto")["samples"]).len(), 2);
}

#[test]
fn a_program_that_fails_on_glibc_ends_the_comparison() {
    let desk = desk_with("*) echo no such input >&2; exit 1;;");
    let outcome = desk.run("numalock compare ./program");
    assert_eq!(outcome.status.and_then(|status| status.code()), Some(1), "{outcome}");
    assert_has(&outcome.stderr, &["on plain glibc", "no such input"]);
    assert_eq!(desk.read("log"), "glibc\n");
}

#[test]
fn an_interruption_kills_the_run_and_keeps_the_whole_rounds() {
    let desk = desk_with("*) [ $(wc -l < log) -le 5 ] || { sleep 600 & echo child $! >> out; wait; };;");
    let tool = desk.start("echo tool $$ > out; exec numalock compare -l mcs -w 0 -t 600 --json ./program");
    let child = desk.await_line("out", "child");
    desk.output(&format!("kill -TERM {}", desk.await_line("out", "tool")));
    await_end(&child);
    let outcome = tool.finish();
    assert_eq!(outcome.status.and_then(|status| status.signal()), Some(libc::SIGTERM), "{outcome}");
    assert_eq!(parse(&outcome.stdout)["rounds"], 2);
}

#[test]
fn a_server_is_measured_by_its_client() {
    let desk = Desk::new();
    desk.write(
        "client",
        r#"[ -z "$LD_PRELOAD" ]
        server=127.0.0.1:$(sed -n 's/^TCP INET: //p' port)
        memcaslap -s "$server" -T 1 -c 4 -x 2000"#,
    );
    let comparison = desk.json(
        r"MEMCACHED_PORT_FILENAME=port numalock compare -l auto -w 0 -r 2 -m 'TPS: (\d+)' --json \
        --client 'until [ -s port ]; do sleep 0.01; done; sh -e client && rm port' -- memcached -u root -l 127.0.0.1 -p -1 -U 0",
    );
    for engine in ["auto", "glibc"] {
        assert_eq!(list(&result(&comparison, engine)["samples"]).len(), 2, "{comparison:#}");
    }
}

#[test]
fn the_client_waits_for_readiness_and_a_dead_server_is_a_row() {
    let desk = desk_with("mcs) exit 4;; cna) ;; *) sleep 0.1; echo $$ > up; exec sleep 600;;");
    let comparison = desk.json(
        "numalock compare -l auto,mcs,cna -r 2 --json --ready 'test -s up' --client 'mv up was-up' ./program",
    );
    await_end(desk.read("was-up").trim());
    assert_eq!(failure(&comparison, "mcs"), "the server exited with status 4");
    assert_has(failure(&comparison, "cna"), &["foreground"]);
    assert!(result(&comparison, "auto")["ratio"].is_object(), "{comparison:#}");
}

#[test]
fn mistakes_are_refused_before_any_run() {
    let desk = desk_with("");
    for (flags, cause) in [
        ("--lock auto,cnaa", "did you mean 'cna'?"),
        ("--lock glibc", "name an engine"),
        ("--metric '('", "without closing"),
        ("--runs 1", "--runs"),
        ("--timeout 0", "positive number of seconds"),
        ("--lower-is-better", "--metric"),
        ("--export-svg absent/r.svg", "cannot write"),
    ] {
        desk.refuses(&format!("numalock compare {flags} ./program"), cause);
    }
    assert!(!desk.path("log").exists());
}

#[test]
fn every_run_is_prepared_for_without_the_library() {
    let desk = desk_with("*) echo 5;;");
    let compare = r"numalock compare --lock mcs --runs 2 --warmup 0 --metric '\d'";
    desk.output(&format!("{compare} --prepare 'echo prepared$LD_PRELOAD >> log' ./program"));
    assert_eq!(desk.read("log").lines().step_by(2).collect::<Vec<_>>(), ["prepared"; 4]);
    let outcome = desk.run(&format!("{compare} --prepare 'echo no room >&2; false' ./program"));
    assert!(!outcome.succeeded(), "{outcome}");
    assert_has(&outcome.stderr, &["--prepare", "no room"]);
}

#[test]
fn a_scan_compares_at_each_value() {
    let desk = desk_with("mcs) echo $(($1 * 10));; *) echo 10;;");
    let compare = r"numalock compare --lock mcs --runs 2 --metric '\d+'";
    for scan in ["-P threads 1 5 -D 2", "--parameter-list threads 1,3,5"] {
        let text = desk.output(&format!(
            "{compare} {scan} --export-json r.json --export-svg r.svg ./program {{threads}}"
        ));
        assert_has(&text, &["threads = 3", "3.00×", "5.00×", "./program 5"]);
        let points = parse(&desk.read("r.json"))["comparisons"].clone();
        let means: Vec<_> = list(&points).iter().map(|point| result(point, "mcs")["mean"].clone()).collect();
        assert_eq!(means, [10.0, 30.0, 50.0]);
        assert_has(&desk.read("r.svg"), &["<polyline", "\nthreads\n", "\nmcs\n"]);
    }
    for (scan, cause) in
        [("-P n 4 1", "no values"), ("-P n 1 x", "whole number"), ("-L m 1,2", "{m} is in neither")]
    {
        desk.refuses(&format!("{compare} {scan} ./program {{n}}"), cause);
    }
}
