//! More waiters than the conformance suite could afford on every engine.

use std::sync::LazyLock;

use libtest_mimic::Trial;
use numalock_tests::process::run;
use numalock_tests::program::Program;
use numalock_tests::{product, tests_dir};

use crate::test;

static PROGRAM: LazyLock<Program> = LazyLock::new(|| Program::compile(&tests_dir().join("fixtures/crowd.c")));

/// One engine for each way of waiting: on a node, on a ticket, and for a server.
pub fn trials() -> impl Iterator<Item = Trial> {
    ["auto", "mcs", "ticket", "cc-synch"].into_iter().flat_map(|engine| {
        ["looks_rarely", "leaves_few_mappings"].map(|case| {
            test(format!("crowd::{engine}::{case}"), move || {
                run(product::preloaded(&PROGRAM.path).arg(case).env("NUMALOCK", engine)).clean_stdout();
            })
        })
    })
}
