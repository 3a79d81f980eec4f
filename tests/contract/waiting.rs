//! The waiting contract on every engine, with real threads.

use libtest_mimic::Trial;
use numalock_tests::process::run;
use numalock_tests::program::Program;
use numalock_tests::{product, tests_dir};

use crate::test;

pub fn trials() -> Vec<Trial> {
    let program = Program::compile(&tests_dir().join("fixtures/waiting.c"));
    let (cases, mut trials) = (program.cases(), Vec::new());
    for engine in product::engines().into_iter().filter(|engine| engine != "glibc") {
        for case in &cases {
            let mut command = product::preloaded(&program.path);
            command.arg(case).env("NUMALOCK", &engine);
            trials.push(test(format!("waiting::{engine}::{case}"), move || {
                _ = run(&mut command).clean_stdout()
            }));
        }
    }
    let program = Program::compile(&tests_dir().join("fixtures/waiting_for_tokens.c"));
    for case in program.cases() {
        let mut command = product::preloaded(&program.path);
        command.arg(&case);
        trials.push(test(format!("waiting::sem::{case}"), move || _ = run(&mut command).clean_stdout()));
    }
    trials
}
