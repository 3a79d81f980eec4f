//! Where another object has a claim on a family, the library stands aside and the program behaves as without it.

use std::path::{Path, PathBuf};

use libtest_mimic::Trial;
use numalock_tests::process::{command, run};
use numalock_tests::product;
use numalock_tests::statistics::Statistics;

use crate::host::{EVERY_FAMILY, Workshop, each, left_to_glibc, source, verbosely};
use crate::test;

/// A function that `rival.c` defines, and the families that are left because of it.
const RIVALS: &[(&str, &[&str])] = &[
    ("pthread_mutex_unlock", &["mutex", "cond"]),
    ("mtx_trylock", &["mutex", "cond"]),
    ("pthread_spin_trylock", &["spin"]),
    ("pthread_cond_signal", &["cond"]),
    ("cnd_timedwait", &["cond"]),
    ("pthread_rwlock_clockwrlock", &["rwlock"]),
    ("sem_post", &["sem"]),
    ("pthread_barrier_wait", &["barrier"]),
];

const ADDRESS: &str = "mutex (the program runs under AddressSanitizer), spin (";
const THREAD: &str = "mutex (the program runs under ThreadSanitizer), spin (";
const MEMORY: &str = "mutex (the program runs under MemorySanitizer), spin (";
/// Linked statically, gcc's runtimes export only what they replace.
const UNNAMED: &str = "mutex (the program defines pthread_mutex_lock), ";

/// A compiler, its flags, and how the list of what is left begins.
const SANITIZERS: &[(&str, &[&str], &str)] = &[
    ("gcc", &["-fsanitize=address"], ADDRESS),
    ("gcc", &["-fsanitize=address", "-static-libasan"], UNNAMED),
    ("gcc", &["-fsanitize=thread"], THREAD),
    ("gcc", &["-fsanitize=thread", "-static-libtsan"], UNNAMED),
    ("clang", &["-fsanitize=address"], ADDRESS),
    ("clang", &["-fsanitize=thread"], THREAD),
    ("clang", &["-fsanitize=memory"], MEMORY),
];

/// A tool of Valgrind's, its name in the verbose line, and what it says of unlocking a free mutex.
const RACE_CHECKERS: &[(&str, &str, &str)] =
    &[("helgrind", "Helgrind", "unlocked an invalid lock"), ("drd", "DRD", "not a mutex")];

pub fn trials() -> Vec<Trial> {
    let mut trials = vec![
        test("claims::faketime_before_or_after_us", faketime),
        test("claims::the_program_itself", the_program_itself),
        test("claims::a_wrapper_may_call_a_second_name", a_wrapper_may_call_a_second_name),
        test("claims::asan_options_that_we_hide_still_apply", asan_options_that_we_hide_still_apply),
        test("claims::statistics_pass_msan", statistics_pass_msan),
        test("claims::allocators_have_none", allocators_have_none),
        test("claims::a_second_copy_has_none", a_second_copy_has_none),
    ];
    for &(function, families) in RIVALS {
        trials.push(test(format!("claims::rival::{function}"), move || rival(function, families)));
    }
    for &(compiler, flags, left) in SANITIZERS {
        let title = format!("claims::sanitizer::{compiler}{}", flags.concat());
        trials.push(test(title, move || sanitizer(compiler, flags, left)));
    }
    for &(tool, name, finding) in RACE_CHECKERS {
        trials.push(test(format!("claims::valgrind::{tool}"), move || race_checker(tool, name, finding)));
    }
    trials
}

fn rival(function: &str, families: &[&str]) {
    let (workshop, ours) = (Workshop::new(), product::library());
    let host = workshop.host(&[]);
    for hash in ["-Wl,--hash-style=gnu", "-Wl,--hash-style=sysv"] {
        let rival = workshop.library("rival.c", &[&format!("-DNAME={function}"), hash]);
        let calls_alone = run(verbosely(&host, &[&rival]).arg("every_export")).clean_stdout();
        assert_ne!(calls_alone, "0 calls\n");
        for order in [[&*rival, &ours], [&ours, &rival]] {
            let outcome = run(verbosely(&host, &order).arg("every_export"));
            assert_eq!(left_to_glibc(&outcome), each(families, &format!("rival.so defines {function}")));
            assert_eq!(outcome.stdout, calls_alone, "{outcome}");
        }
    }
}

fn the_program_itself() {
    let workshop = Workshop::new();
    let rival = source("rival.c");
    let host = workshop.host(&["-DNAME=pthread_spin_lock", rival.to_str().expect("a path in UTF-8")]);
    let outcome = run(verbosely(host, &[&product::library()]).arg("correct"));
    assert_eq!(left_to_glibc(&outcome), "spin (the program defines pthread_spin_lock)");
    assert_eq!(outcome.stdout, "600 calls\n");
}

/// If our `__sigaction` went on to the next `sigaction`, the two would call each other for ever.
fn a_wrapper_may_call_a_second_name() {
    let workshop = Workshop::new();
    let rival = workshop.library("rival.c", &["-DNAME=sigaction", "-DREAL=__sigaction"]);
    let outcome = run(verbosely(workshop.host(&[]), &[&product::library(), &rival]).arg("every_export"));
    assert_eq!((left_to_glibc(&outcome), &*outcome.stdout), ("nothing", "2 calls\n"));
}

fn faketime() {
    let fake = run(command("faketime").args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"])).clean_stdout();
    let (workshop, fake, ours) = (Workshop::new(), PathBuf::from(fake.trim()), product::library());
    let host = workshop.host(&[]);
    for order in [[&*fake, &ours], [&ours, &fake]] {
        for (shift, engine) in [("+1d", "auto"), ("-1d", "auto"), ("+1d", "r-synch")] {
            let outcome =
                run(verbosely(&host, &order).arg("correct").env("FAKETIME", shift).env("NUMALOCK", engine));
            let left = left_to_glibc(&outcome);
            let families: Vec<_> = left.split(", ").map(|one| one.split(" (libfaketime").next()).collect();
            assert_eq!(families, [Some("cond"), Some("sem")], "{outcome}");
        }
    }
}

fn allocators_have_none() {
    let (workshop, ours) = (Workshop::new(), product::library());
    let host = workshop.host(&[]);
    for allocator in ["libjemalloc.so.2", "libtcmalloc_minimal.so.4"].map(Path::new) {
        for order in [[allocator, &ours], [&ours, allocator]] {
            assert_eq!(left_to_glibc(&run(verbosely(&host, &order).arg("correct"))), "nothing");
        }
    }
}

fn a_second_copy_has_none() {
    let (workshop, ours) = (Workshop::new(), product::library());
    let (host, copy, file) = (workshop.host(&[]), workshop.path("copy.so"), workshop.path("statistics.json"));
    std::fs::copy(&ours, &copy).expect("copy the library");
    for engine in ["auto", "r-synch"] {
        let mut command = verbosely(&host, &[&ours, &copy]);
        let outcome = run(command.arg("correct").env("NUMALOCK", engine).env("NUMALOCK_STATS", &file));
        assert_eq!(left_to_glibc(&outcome), "nothing");
        assert!(!Statistics::read(&file).locks.is_empty());
    }
}

fn sanitizer(compiler: &str, flags: &[&str], left: &str) {
    let workshop = Workshop::new();
    let host = workshop.build(compiler, "host.c", "host", flags);
    let run_case = |case| {
        // Older sanitizers have no room for the addresses that newer kernels pick at random.
        let mut command = command("setarch");
        command.args(["-R", "env", "NUMALOCK_VERBOSE=1", "NUMALOCK=r-synch"]);
        run(command.arg(format!("LD_PRELOAD={}", product::library().display())).arg(&host).arg(case))
    };
    let outcome = run_case("correct");
    assert!(left_to_glibc(&outcome).starts_with(left), "{outcome}");
    if flags.contains(&"-fsanitize=thread") {
        let outcome = run_case("unlock_a_free_mutex");
        assert!(outcome.stderr.contains("unlock of an unlocked mutex"), "{outcome}");
    }
}

fn statistics_pass_msan() {
    let workshop = Workshop::new();
    let host = workshop.build("clang", "host.c", "host", &["-fsanitize=memory"]);
    let file = workshop.path("statistics.json");
    let mut command = product::preloaded("setarch");
    let outcome = run(command.env("NUMALOCK_STATS", &file).arg("-R").arg(host).arg("exit_after_a_child"));
    assert!(outcome.succeeded() && outcome.stderr.is_empty() && file.exists(), "{outcome}");
}

fn asan_options_that_we_hide_still_apply() {
    let workshop = Workshop::new();
    let host = workshop.build("gcc", "host.c", "host", &["-fsanitize=address"]);
    let options = workshop.library("asan_options.c", &[]);
    let outcome =
        run(verbosely("setarch", &[&product::library(), &options]).arg("-R").arg(host).arg("correct"));
    assert!(outcome.succeeded() && outcome.stderr.contains("AddressSanitizer exit stats"), "{outcome}");
}

fn race_checker(tool: &str, name: &str, finding: &str) {
    let workshop = Workshop::new();
    let host = workshop.host(&[]);
    let run_case = |case| {
        let mut command = verbosely("valgrind", &[&product::library()]);
        run(command.args(["--quiet", "--error-exitcode=1", &format!("--tool={tool}")]).arg(&host).arg(case))
    };
    // Valgrind's launcher prints lines of its own before the program's.
    let outcome = run_case("correct");
    let left = each(EVERY_FAMILY, &format!("the program runs under Valgrind's {name}"));
    assert!(outcome.succeeded() && outcome.stderr.trim_end().ends_with(&left), "{outcome}");
    let outcome = run_case("unlock_a_free_mutex");
    assert!(outcome.stderr.contains(finding), "{outcome}");
}
