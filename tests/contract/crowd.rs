//! More waiters than the conformance suite could afford on every engine.

use std::sync::LazyLock;

use libtest_mimic::Trial;
use numalock_tests::process::run;
use numalock_tests::program::Program;
use numalock_tests::{product, tests_dir};

use crate::test;

static PROGRAM: LazyLock<Program> = LazyLock::new(|| Program::compile(&tests_dir().join("fixtures/crowd.c")));

/// One engine for each way of waiting: on a node, on a ticket, and for a server.
pub fn trials() -> [Trial; 4] {
    ["auto", "mcs", "ticket", "cc-synch"].map(|engine| {
        test(format!("crowd::{engine}::looks_rarely"), move || {
            run(product::preloaded(&PROGRAM.path).arg("looks_rarely").env("NUMALOCK", engine)).clean_stdout();
        })
    })
}
