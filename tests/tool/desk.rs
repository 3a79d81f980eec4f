//! A user at a prompt: a home directory of their own, the tool on the `PATH`, and some programs to try.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use numalock_tests::process::{self, Outcome, Running};
use numalock_tests::program::Program;
use numalock_tests::{TempDir, product, scratch_dir, tests_dir};
use serde_json::Value;

static BANK: LazyLock<Program> = LazyLock::new(|| Program::compile(&fixture("bank.cpp")));
static TIMED: LazyLock<Program> = LazyLock::new(|| Program::compile(&fixture("timed.c")));

pub fn fixture(name: &str) -> PathBuf {
    tests_dir().join("tool/fixtures").join(name)
}

pub struct Desk(TempDir);

impl Desk {
    pub fn new() -> Self {
        Self(scratch_dir())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// A shell line, which may name `$BANK`, `$TIMED`, `$FIXTURES` and `$LIBRARY`.
    pub fn command(&self, line: &str) -> Command {
        let library = product::library();
        let inherited = std::env::var_os("PATH").unwrap_or_default();
        let search =
            library.parent().map(Path::to_owned).into_iter().chain(std::env::split_paths(&inherited));
        let mut command = process::command("sh");
        command
            .args(["-ec", line])
            .current_dir(&self.0)
            .env("HOME", self.0.path())
            .env_remove("XDG_CONFIG_HOME");
        command
            .env("PATH", std::env::join_paths(search).expect("join the path"))
            .env_remove("CLICOLOR_FORCE");
        command.envs([
            ("BANK", &BANK.path),
            ("TIMED", &TIMED.path),
            ("FIXTURES", &fixture("")),
            ("LIBRARY", &library),
        ]);
        command
    }

    pub fn run(&self, line: &str) -> Outcome {
        process::run(&mut self.command(line))
    }

    pub fn start(&self, line: &str) -> Running {
        Running::start(&mut self.command(line))
    }

    /// The output of a line that must succeed without a complaint.
    #[track_caller]
    pub fn output(&self, line: &str) -> String {
        self.run(line).clean_stdout()
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        parse(&self.output(line))
    }

    /// Checks that the line is refused with status 2, for `cause`, before any program has printed.
    #[track_caller]
    pub fn refuses(&self, line: &str, cause: &str) {
        let outcome = self.run(line);
        assert_eq!(outcome.status.and_then(|status| status.code()), Some(2), "{outcome}");
        assert!(outcome.stderr.contains(cause) && outcome.stdout.is_empty(), "expected {cause:?}: {outcome}");
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).expect("write a file");
    }

    /// What follows `name` on a line of `file`, once some process has written that.
    pub fn await_line(&self, file: &str, name: &str) -> String {
        eventually(|| printed(&fs::read_to_string(self.path(file)).ok()?, name).map(Into::into))
    }
}

#[track_caller]
pub fn parse(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|error| panic!("{error} in:\n{text}"))
}

/// The value of the line `NAME VALUE`.
pub fn printed<'a>(output: &'a str, name: &str) -> Option<&'a str> {
    output.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '))
}

#[track_caller]
pub fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap_or_else(|| panic!("{value} is no list"))
}

#[track_caller]
pub fn count(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is no count"))
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "expected {part:?} in:\n{text}");
    }
}

#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + process::time_limit();
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(Instant::now() < deadline, "waited in vain");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Waits until a process is gone, or a zombie.
pub fn await_end(pid: &str) {
    eventually(|| {
        fs::read_to_string(format!("/proc/{pid}/stat"))
            .map_or(true, |stat| stat.contains(") Z "))
            .then_some(())
    });
}
