//! `numalock simulate`, as a user runs it. Simulated time is bounded, so no run can hang.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

/// Two nodes of two CPUs.
const MATRIX: &str = ",,,\n30,,,\n130,130,,\n130,130,30,\n";

/// Runs in a folder of the test's own, which holds `m.csv`.
fn simulate(folder: &str, arguments: &str) -> Output {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(folder);
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join("m.csv"), MATRIX).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_numalock"));
    command.current_dir(folder).arg("simulate").args(arguments.split(' ')).output().unwrap()
}

fn text(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn json_has_an_object_for_each_combination_and_repeats() {
    let arguments =
        "--latency m.csv --lock MCS,glibc --threads 1,4 --think 50,900 --lines 2 --millis 1 --json";
    let first = text(simulate("json", arguments));
    assert_eq!(first, text(simulate("json", arguments)));
    let points: Vec<Value> = serde_json::from_str(&first).unwrap();
    assert_eq!(points.len(), 8);
    assert_eq!((&points[2]["lock"], &points[2]["threads"]), (&"mcs".into(), &4.into()));
    for point in points {
        assert_eq!(point["simulated"], true);
        assert!(point["ops_per_s"].as_f64().unwrap() > 1e5);
        assert!((0.5..=1.0).contains(&point["fairness"].as_f64().unwrap()));
    }
}

#[test]
fn the_waiting_policy_takes_effect_and_strict_is_one() {
    let table = |flags| text(simulate("wait", &format!("--latency m.csv --lock mcs --millis 1 {flags}")));
    assert_eq!(table("--strict"), table("--wait spin-then-park"));
    assert_ne!(table("--wait park"), table("--wait adaptive"));
    assert!(table("--wait spin").contains("hand-overs"));
}

#[test]
fn the_table_and_the_plot_say_that_they_are_simulated() {
    let table =
        text(simulate("plot", "--profile xeon-e5-2670 --lock ron --threads 2,8 --millis 1 --svg p.svg"));
    assert!(table.starts_with("Simulated, not measured: xeon-e5-2670"), "{table}");
    assert_eq!(table.lines().filter(|line| line.starts_with("ron ")).count(), 2);
    let plot = fs::read_to_string(Path::new(env!("CARGO_TARGET_TMPDIR")).join("plot/p.svg")).unwrap();
    assert!(plot.contains("Simulated: xeon-e5-2670") && plot.contains("\nron\n"));
}

fn points(folder: &str, arguments: &str) -> Vec<Value> {
    let arguments = format!("--latency m.csv --millis 1 --json {arguments}");
    serde_json::from_str(&text(simulate(folder, &arguments))).unwrap()
}

#[test]
fn a_hold_limits_every_kind_but_readers() {
    for kind in ["mutex", "spin", "condvar", "read"] {
        for point in points("hold", &format!("--kind {kind} --hold 2000")) {
            let sections_at_once = point["ops_per_s"].as_f64().unwrap() * 2e-6;
            let expected = if kind == "read" { 3.0..4.1 } else { 0.1..1.01 };
            assert!(expected.contains(&sections_at_once), "{point}");
            assert_eq!((&point["kind"], &point["hold_ns"]), (&kind.into(), &2000.into()));
        }
    }
}

#[test]
fn tle_elides_or_says_that_it_did_not() {
    let says_so = |more| {
        let output = simulate("tle", &format!("--latency m.csv --millis 1 --lock {more}"));
        String::from_utf8_lossy(&output.stderr).contains("tle ran as a plain lock")
    };
    assert!(says_so("tle") && says_so("tle --transactions --kind rw"));
    assert!(!says_so("tle --transactions") && !says_so("mcs"));
    assert_eq!(points("tle", "--lock tle --lines 0")[0]["elided"], 0.0);
    assert!(points("tle", "--lock tle --lines 0 --transactions")[0]["elided"].as_f64().unwrap() > 0.9);
}

#[test]
fn figures_come_with_the_models_error() {
    let error = points("error", "--lock textbook-ticket")[0]["model_error"]["median"].as_f64().unwrap();
    let table = text(simulate("error", "--latency m.csv --millis 1"));
    assert!(table.contains(&format!("median error is {:.0}%", error * 100.0)), "{table}");
}

#[test]
fn mistakes_are_refused_with_their_cause() {
    for (arguments, cause) in [
        ("--threads 4", "--latency"),
        ("--latency m.csv --profile xeon-e5-2670", "cannot be used with"),
        ("--latency absent.csv", "absent.csv"),
        ("--profile absent", "absent"),
        ("--latency m.csv --lock msc", "did you mean 'mcs'"),
        ("--latency m.csv --threads 0", "--threads"),
        ("--latency m.csv --think -5", "--think"),
        ("--latency m.csv --hold -5", "--hold"),
        ("--latency m.csv --kind latch", "--kind"),
        ("--latency m.csv --kind rw --lock glibc", "only a mutex"),
        ("--latency m.csv --kind condvar --threads 1", "at least 2 threads"),
        ("--latency m.csv --svg absent/p.svg", "cannot write absent/p.svg"),
    ] {
        let output = simulate("mistakes", arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{arguments}: {message}");
        assert!(message.contains(cause) && output.stdout.is_empty(), "{arguments}: {message}");
    }
}
