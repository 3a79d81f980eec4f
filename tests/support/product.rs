//! The release build under test. `NUMALOCK_TEST_BUILD` names a directory to use instead of building.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use crate::process::{command, run};

static BUILD: LazyLock<PathBuf> = LazyLock::new(|| match std::env::var_os("NUMALOCK_TEST_BUILD") {
    Some(directory) => std::fs::canonicalize(directory).expect("NUMALOCK_TEST_BUILD exists"),
    None => build(),
});

fn build() -> PathBuf {
    let target = crate::target_dir();
    let status = command(env!("CARGO"))
        .args(["build", "--release", "--quiet", "--target-dir"])
        .arg(&target)
        .current_dir(crate::checkout())
        .status()
        .expect("start cargo");
    assert!(status.success(), "cargo build --release failed");
    target.join("release")
}

/// The path of `libnumalock.so`.
pub fn library() -> PathBuf {
    BUILD.join("libnumalock.so")
}

fn list() -> String {
    run(command(BUILD.join("numalock")).arg("list")).clean_stdout()
}

/// Whether this machine lets the library delegate pthread calls.
pub fn can_delegate() -> bool {
    !list().contains("run in place")
}

/// The engines that `numalock list` names.
pub fn engines() -> Vec<String> {
    let list = list();
    let names: Vec<_> =
        list.lines().filter_map(|line| line.split_whitespace().next()).map(Into::into).collect();
    assert!(names.contains(&"auto".to_owned()), "`numalock list` lacks the default engine:\n{list}");
    names
}

/// A command that runs `program` under the library, with no setting made.
pub fn preloaded(program: impl AsRef<OsStr>) -> Command {
    let mut command = command(program);
    command.env("LD_PRELOAD", library());
    command
}
