//! `numalock run`.

use std::os::unix::process::ExitStatusExt;

use crate::desk::{Desk, assert_has, await_end, parse};

#[test]
fn the_tool_becomes_the_program() {
    let outcome =
        Desk::new().run(r#"echo $$; exec numalock run sh -c 'echo $$ "$@"; exit 7' - --lock 'a b' ''"#);
    let pid = outcome.stdout.lines().next().unwrap_or_default();
    assert_eq!(outcome.stdout, format!("{pid}\n{pid} --lock a b \n"), "{outcome}");
    assert_eq!(outcome.status.and_then(|status| status.code()), Some(7), "{outcome}");
}

#[test]
fn flags_reach_the_library() {
    let desk = Desk::new();
    desk.write("p.json", r#"{"version": 1, "nodes": [[0], [1], [2]]}"#);
    desk.output(r#"NUMALOCK=ticket numalock run --lock C_BO_MCS --profile p.json --keep spin --stats s.json -- sh -c 'cd /; exec "$TIMED" waits'"#);
    let file = parse(&desk.read("s.json"));
    assert_eq!(file["engine"], "c-bo-mcs");
    assert_eq!(file["topology"]["nodes"][2][0], 2);
    let locks = file["locks"].to_string();
    assert!(!locks.contains("\"spin\"") && locks.contains("\"mutex\""), "{file}");
    assert_eq!(file["kept_locks"][0]["kind"], "spin");
}

#[test]
fn other_preloads_stay_and_the_library_is_added_once() {
    let output = Desk::new()
        .output(r#"LD_PRELOAD="libm.so.6 libdl.so.2" numalock run numalock run printenv LD_PRELOAD"#);
    assert_eq!(output, format!("libm.so.6:libdl.so.2:{}\n", numalock_tests::product::library().display()));
}

#[test]
fn a_waiting_flag_overrides_the_variable() {
    for (flag, policy) in [("", "park"), ("--wait spin", "spin"), ("--strict", "spin-then-park")] {
        let line = format!("NUMALOCK_WAIT=park numalock run {flag} printenv NUMALOCK_WAIT");
        assert_eq!(Desk::new().output(&line).trim(), policy);
    }
}

#[test]
fn a_library_may_have_a_space_in_its_path() {
    let line = r#"mkdir 'a b'; cp "$LIBRARY" 'a b'; NUMALOCK_LIBRARY='a b/libnumalock.so' numalock run cat /proc/self/maps"#;
    assert_has(&Desk::new().output(line), &["/a b/libnumalock.so"]);
}

#[test]
fn signals_are_ignored_and_blocked_as_without_the_tool() {
    let desk = Desk::new();
    for trap in ["", "trap '' PIPE HUP;"] {
        let masks =
            |tool| desk.run(&format!("{trap} {tool} grep -E '^Sig(Ign|Blk)' /proc/self/status")).stdout;
        assert_has(&masks(""), &["SigIgn"]);
        assert_eq!([masks("numalock run --"), masks("numalock run --report --")], [masks(""), masks("")]);
    }
}

#[test]
fn mistakes_are_refused_up_front() {
    let desk = Desk::new();
    desk.write("broken.json", "{\"version\": 1, \"nodes\": 3}");
    desk.output("cp /bin/true here");
    for (line, cause) in [
        ("numalock run --lock msc echo ran", "did you mean 'mcs'?"),
        ("NUMALOCK=tiket numalock run echo ran", "did you mean 'ticket'?"),
        ("NUMALOCK_KEEP=cond,rw numalock run echo ran", "NUMALOCK_KEEP: \"rw\" is not one of"),
        ("NUMALOCK_WAIT=nap numalock run echo ran", "NUMALOCK_WAIT: \"nap\" is not one of adaptive, spin"),
        ("numalock run --wait nap echo ran", "spin-then-park"),
        ("numalock run --wait spin --strict echo ran", "--strict"),
        ("NUMALOCK_STRICT=yes numalock run echo ran", "NUMALOCK_STRICT: \"yes\" is not 0 or 1"),
        ("NUMALOCK_VERBOSE=yes numalock run echo ran", "NUMALOCK_VERBOSE: \"yes\" is not 0 or 1"),
        ("NUMALOCK_LIBRARY=broken.json numalock run echo ran", "not a shared library"),
        ("numalock run --profile broken.json echo ran", "nodes"),
        ("numalock run --profile absent echo ran", "absent"),
        ("numalock run --stats absent/s.json echo ran", "cannot write"),
        ("numalock run --html absent/page.html echo ran", "cannot write"),
        ("numalock run --stats . echo ran", "is a directory"),
        ("numalock run --pprof absent/p echo ran", "cannot write"),
        ("numalock run --report --stats %p.json echo ran", "leave out %p"),
        ("numalock run no-such-program", "command not found"),
        ("numalock run here", "did you mean ./here?"),
        ("numalock run ./broken.json", "not an executable file"),
        ("numalock run", "<PROGRAM>"),
    ] {
        desk.refuses(line, cause);
    }
}

#[test]
fn programs_that_cannot_take_the_library_are_named() {
    let desk = Desk::new();
    for (flags, cause) in [
        ("-static", "statically linked"),
        ("-static-pie", "statically linked"),
        ("-Wl,--dynamic-linker=/lib/ld-musl-x86_64.so.1", "musl"),
    ] {
        desk.output(&format!(r#"cc -Wall -Wextra -Werror {flags} "$FIXTURES/hello.c" -o hello"#));
        desk.refuses("numalock run ./hello", cause);
    }
    // The class is the fifth byte of an ELF file, and the processor the nineteenth.
    for (offset, byte, cause) in [(4, 1, "32-bit"), (18, 21, "another processor")] {
        let mut program = std::fs::read(desk.path("hello")).expect("read the program");
        program[offset] = byte;
        desk.write("patched", program);
        desk.refuses("chmod +x patched; numalock run ./patched", cause);
    }
}

#[test]
fn a_static_launcher_can_be_forced_and_a_static_interpreter_gets_a_warning() {
    let desk = Desk::new();
    desk.write("script", "#!./hello -x\n");
    assert_eq!(
        desk.output(r#"cc -static "$FIXTURES/hello.c" -o hello; numalock run --force ./hello"#),
        "hello\n"
    );
    let outcome = desk.run("chmod +x script; numalock run ./script");
    assert!(
        outcome.succeeded() && outcome.stderr.contains("./hello, which runs ./script, is static"),
        "{outcome}"
    );
}

#[test]
fn set_uid_is_refused_only_where_it_changes_the_user() {
    let desk = Desk::new();
    assert_eq!(desk.output("cp /bin/echo own; chmod 6755 own; numalock run ./own ran"), "ran\n");
    if desk.run("cp /usr/bin/id other; chown 65534 other; chmod 4755 other; ./other -u").stdout != "65534\n" {
        return eprintln!("skipped in part: no set-uid program of another user can be made here");
    }
    desk.refuses("numalock run ./other", "set-uid");
}

#[test]
fn report_follows_the_programs_output_and_keeps_its_status() {
    let desk = Desk::new();
    let outcome = desk.run(r#"TMPDIR=. numalock run --report sh -c '"$BANK"; exit 3'"#);
    assert_eq!(
        (outcome.status.and_then(|status| status.code()), &*outcome.stdout),
        (Some(3), "balance 4900\n")
    );
    assert_has(&outcome.stderr, &["bank::ledger", "bank.cpp:"]);
    assert_eq!(desk.output("ls -A"), "");
}

#[test]
fn a_page_can_come_straight_from_a_run() {
    let desk = Desk::new();
    let outcome = desk.run(r#"numalock run --html page.html "$BANK""#);
    assert!(outcome.succeeded() && outcome.stderr.contains("bank::ledger"), "{outcome}");
    assert_has(&desk.read("page.html"), &["bank::ledger", "<svg"]);
}

#[test]
fn report_passes_a_signal_on_and_covers_a_program_that_dies_of_it() {
    let desk = Desk::new();
    let tool = desk.start(r#"echo tool $$ > out; exec numalock run --report "$BANK" serve >> out"#);
    let program = desk.await_line("out", "process");
    desk.output(&format!("kill -TERM {}", desk.await_line("out", "tool")));
    await_end(&program);
    let outcome = tool.finish();
    assert_eq!(outcome.status.and_then(|status| status.signal()), Some(libc::SIGTERM), "{outcome}");
    assert_has(&outcome.stderr, &["bank::ledger", "201 acquisitions"]);
}

#[test]
fn report_covers_a_program_that_could_not_save() {
    // The tool copies the counters as it passes the signal on, and this one has no stand-in.
    let desk = Desk::new();
    let tool = desk.start(r#"echo tool $$ > out; exec numalock run --report "$BANK" serve >> out"#);
    desk.await_line("out", "process");
    desk.output(&format!("kill -USR1 {}", desk.await_line("out", "tool")));
    assert_has(&tool.finish().stderr, &["read from it shortly before", "bank::ledger"]);
}

#[test]
fn report_never_shows_an_earlier_runs_file() {
    let desk = Desk::new();
    desk.output(r#"numalock run --stats s.json "$BANK""#);
    let outcome = desk.run("numalock run --report --stats s.json sh -c 'kill -KILL $$'");
    assert!(!outcome.stderr.contains("bank") && outcome.stderr.contains("warning"), "{outcome}");
}
