//! On a C library whose layout is unknown, the library says so once and leaves every lock to it.

use libtest_mimic::Trial;
use numalock_tests::process::run;
use numalock_tests::program::compiler;
use numalock_tests::{product, tests_dir};

use crate::fixture::Fixture;
use crate::test;

/// What `fixtures/strange_libc.c` can change.
const PARTS: &[&str] = &["version", "thread", "mutex", "spin", "cond", "rwlock", "sem", "barrier"];

pub fn trials() -> Vec<Trial> {
    let mut trials = vec![test("layout::a_later_version_with_the_same_layout_is_taken_over", || {
        assert_eq!(with_strange("nothing").run_silently().counted_families(), ["mutex", "spin", "rwlock"]);
    })];
    trials.extend(PARTS.iter().map(|part| {
        test(format!("layout::unknown::{part}"), || {
            let finished = with_strange(part).run_with_complaint("layout is unknown");
            assert_eq!(finished.statistics().engine, "glibc");
            assert_eq!(finished.counted_families(), [""; 0]);
        })
    }));
    trials
}

fn with_strange(part: &str) -> Fixture {
    let fixture = Fixture::new("two_waiters");
    let (shim, versions) = (fixture.directory().join("strange.so"), fixture.directory().join("versions"));
    // The library asks for the condition variable's functions by version.
    std::fs::write(&versions, "GLIBC_2.3.2 { pthread_cond_init; };").expect("write the version script");
    let script = format!("-Wl,--version-script={}", versions.display());
    run(compiler(&tests_dir().join("fixtures/strange_libc.c"), &shim).args(["-shared", "-fPIC", &script]))
        .clean_stdout();
    let preload = format!("{} {}", product::library().display(), shim.display());
    fixture.set("LD_PRELOAD", preload).set("STRANGE", part)
}
