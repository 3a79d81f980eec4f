//! Runs every case in `programs/` as the test `CONFIGURATION::ENGINE::program::case`.
//!
//! `default::plain` is glibc without the library, which makes glibc's behaviour the expected one.

mod configurations;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use libtest_mimic::{Arguments, Failed, Trial};
use numalock_tests::program::Program;
use numalock_tests::statistics::Statistics;
use numalock_tests::{process, product, profile, scratch_dir};

use configurations::{CONFIGURATIONS, Configuration};

/// Cases run at once for each CPU. Most sleep for much of their time, and being preempted does them good.
const CASES_PER_CPU: usize = 2;

/// Each program's executable and cases, by name.
type Suite = BTreeMap<String, (PathBuf, Vec<String>)>;

fn main() -> ExitCode {
    let mut arguments = Arguments::from_args();
    let cpus = std::thread::available_parallelism().map_or(1, usize::from);
    arguments.test_threads.get_or_insert(cpus * CASES_PER_CPU);

    let engines = product::engines();
    let suite: Suite = Program::all().iter().map(|p| (p.name.clone(), (p.path.clone(), p.cases()))).collect();
    let mut tests = trials("default::plain", &suite, None, None, false, |program| process::command(program));
    for configuration in CONFIGURATIONS {
        let profile = save_profile(configuration);
        for engine in select(configuration.engines, &engines) {
            let prefix = format!("{}::{engine}", configuration.name);
            tests.extend(trials(
                &prefix,
                &suite,
                configuration.programs,
                configuration.cases,
                configuration.must_delegate,
                |program| {
                    let mut command = product::preloaded(program);
                    command.env("NUMALOCK", engine).envs(configuration.env.iter().copied());
                    command.envs(profile.iter().map(|path| ("NUMALOCK_PROFILE", path)));
                    command
                },
            ));
        }
    }
    libtest_mimic::run(&arguments, tests).exit_code()
}

/// The profile outlives the run, so that the command in a failure report can be repeated.
fn save_profile(configuration: &Configuration) -> Option<PathBuf> {
    let profile = configuration.profile?();
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join(configuration.name);
    std::fs::create_dir_all(&directory).expect("make a directory for the profile");
    Some(profile::save(&profile, &directory))
}

/// The `wanted` names, or all. A misspelt one must not quietly select nothing.
fn select<'a>(wanted: Option<&[&'a str]>, known: impl IntoIterator<Item = &'a String>) -> Vec<&'a str> {
    let known: Vec<_> = known.into_iter().map(String::as_str).collect();
    let Some(wanted) = wanted else { return known };
    for name in wanted {
        assert!(known.contains(name), "a configuration names {name:?}, which is not one of {known:?}");
    }
    wanted.to_vec()
}

fn trials(
    prefix: &str,
    suite: &Suite,
    programs: Option<&[&str]>,
    stems: Option<&[&str]>,
    must_delegate: bool,
    launch: impl Fn(&Path) -> Command,
) -> Vec<Trial> {
    let mut trials = Vec::new();
    let is_impossible = must_delegate && !product::can_delegate();
    for program in select(programs, suite.keys()) {
        let (path, cases) = &suite[program];
        for case in
            cases.iter().filter(|case| stems.is_none_or(|stems| stems.iter().any(|stem| case.contains(stem))))
        {
            let mut command = launch(path);
            command.arg(case);
            let test = move || if must_delegate { run_delegated(&mut command) } else { run(&mut command) };
            trials.push(
                Trial::test(format!("{prefix}::{program}::{case}"), test).with_ignored_flag(is_impossible),
            );
        }
    }
    trials
}

fn run(case: &mut Command) -> Result<(), Failed> {
    let outcome = process::run(case);
    let passed = outcome.succeeded() && outcome.stdout.is_empty() && outcome.stderr.is_empty();
    if passed { Ok(()) } else { Err(outcome.into()) }
}

fn run_delegated(case: &mut Command) -> Result<(), Failed> {
    let directory = scratch_dir();
    let file = directory.path().join("statistics.json");
    run(case.env("NUMALOCK_STATS", &file))?;
    let delegated = Statistics::read(&file).locks.iter().any(|lock| lock.delegated > 0);
    if delegated { Ok(()) } else { Err(format!("no section was delegated in {case:?}").into()) }
}
