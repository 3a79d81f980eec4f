//! Builds `fixtures/host.c` and the objects that share its process, in a directory of their own.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use numalock_tests::process::{Outcome, command, run};
use numalock_tests::program::compiler;
use numalock_tests::{TempDir, scratch_dir, tests_dir};

pub struct Workshop(TempDir);

impl Workshop {
    pub fn new() -> Self {
        Self(scratch_dir())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Compiles a fixture to `output` with `cc` or another compiler, and the usual flags before `flags`.
    pub fn build(&self, with: &str, fixture: &str, output: &str, flags: &[&str]) -> PathBuf {
        let usual = compiler(&source(fixture), &self.path(output));
        run(command(with).args(usual.get_args()).args(flags)).clean_stdout();
        self.path(output)
    }

    pub fn host(&self, flags: &[&str]) -> PathBuf {
        self.build("cc", "host.c", "host", flags)
    }

    /// Compiles a fixture to a shared object, whose name ends in `.so` where the fixture's has `.c`.
    pub fn library(&self, fixture: &str, flags: &[&str]) -> PathBuf {
        self.build("cc", fixture, &fixture.replace(".c", ".so"), &[&["-shared", "-fPIC"], flags].concat())
    }
}

pub fn source(fixture: &str) -> PathBuf {
    tests_dir().join("fixtures").join(fixture)
}

/// A command that preloads `libraries` in this order, and asks for the verbose line.
pub fn verbosely(program: impl AsRef<OsStr>, libraries: &[&Path]) -> Command {
    let mut command = command(program);
    let list = std::env::join_paths(libraries).expect("no path has a colon");
    command.env("LD_PRELOAD", list).env("NUMALOCK_VERBOSE", "1");
    command
}

/// What the verbose line says was left to glibc. The run must have succeeded, with no other line on stderr.
#[track_caller]
pub fn left_to_glibc(outcome: &Outcome) -> &str {
    assert!(outcome.succeeded() && outcome.stderr.lines().count() == 1, "{outcome}");
    outcome.stderr.split_once("; left to glibc: ").unwrap_or_else(|| panic!("{outcome}")).1.trim_end()
}

/// The verbose line's words for families that are all left for one reason.
pub fn each(families: &[&str], reason: &str) -> String {
    families.iter().map(|family| format!("{family} ({reason})")).collect::<Vec<_>>().join(", ")
}

pub const EVERY_FAMILY: &[&str] = &["mutex", "spin", "cond", "rwlock", "sem", "barrier"];
