//! `numalock.h`, by way of its example.

use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use libtest_mimic::Trial;
use numalock_tests::process::{command, run};
use numalock_tests::program::compiler;
use numalock_tests::{checkout, product, target_dir};

use crate::test;

static EXAMPLE: LazyLock<PathBuf> = LazyLock::new(|| {
    let (root, program) = (checkout(), target_dir().join("tickets"));
    let mut compiler = compiler(&root.join("examples/c/tickets.c"), &program);
    run(compiler.arg("-I").arg(root.join("include")).arg(product::library())).clean_stdout();
    program
});

pub fn trials() -> Vec<Trial> {
    vec![
        test("c_api::every_engine_gives_out_each_ticket_once", each_ticket_once),
        test("c_api::a_name_that_is_no_engine_is_refused", unknown_engine),
    ]
}

fn example(engine: Option<&str>) -> Command {
    let mut example = command(&*EXAMPLE);
    example.args(engine).env("LD_LIBRARY_PATH", product::library().parent().unwrap()).env("LC_ALL", "C");
    example
}

fn each_ticket_once() {
    let tickets = 4 * 1000 * 9u64;
    let expected = format!("{tickets} tickets, adding up to {}\n", tickets * (tickets + 1) / 2);
    let engines = product::engines();
    let named = engines.iter().map(String::as_str).filter(|&engine| engine != "glibc");
    for engine in named.map(Some).chain([None]) {
        assert_eq!(run(&mut example(engine)).clean_stdout(), expected, "{engine:?}");
    }
}

fn unknown_engine() {
    for name in ["glibc", "h-stab", ""] {
        let outcome = run(&mut example(Some(name)));
        assert!(!outcome.succeeded());
        assert_eq!(outcome.stderr, "numalock_create: Invalid argument\n");
    }
}
