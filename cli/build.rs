//! `cargo install` installs executables only, so the tool has to carry `libnumalock.so` inside itself. This builds
//! that copy, unless `NUMALOCK_EMBED_LIBRARY` is 0, as the workspace's own configuration has it.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const SWITCH: &str = "NUMALOCK_EMBED_LIBRARY";
/// What the library is made of.
const SOURCES: [&str; 7] = ["Cargo.toml", "Cargo.lock", "src", "interpose", "machine", "profiles", "stats"];

fn variable(name: &str) -> PathBuf {
    env::var_os(name).unwrap_or_else(|| panic!("cargo sets {name}")).into()
}

fn build_library(directory: &Path) -> PathBuf {
    let workspace = variable("CARGO_MANIFEST_DIR").join("..");
    for source in SOURCES {
        println!("cargo::rerun-if-changed={}", workspace.join(source).display());
    }
    let status = Command::new(variable("CARGO"))
        .args(["build", "--release", "--locked", "--package", "numalock-interpose", "--target"])
        .arg(variable("TARGET"))
        .arg("--target-dir")
        .arg(directory)
        // The cargo that runs this script holds the lock on any directory that the user has configured.
        .env("CARGO_BUILD_BUILD_DIR", directory)
        .env_remove("RUSTC_WORKSPACE_WRAPPER")
        .current_dir(workspace)
        .status()
        .expect("start cargo");
    assert!(status.success(), "cannot build libnumalock.so");
    directory.join(variable("TARGET")).join("release/libnumalock.so")
}

fn main() {
    println!("cargo::rerun-if-env-changed={SWITCH}");
    let out = variable("OUT_DIR");
    let library = match env::var(SWITCH).as_deref() {
        Ok("0") => Vec::new(),
        _ => fs::read(build_library(&out.join("library"))).expect("read the library"),
    };
    fs::write(out.join("embedded.so"), library).expect("write the library");
}
