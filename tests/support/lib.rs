//! What the black-box tests share. Nothing here links the library: it is only ever loaded into other programs.
//!
//! A helper that cannot do its job panics, which fails the test that called it.

pub mod process;
pub mod product;
pub mod profile;
pub mod program;
pub mod statistics;

use std::path::{Path, PathBuf};

pub use tempfile::TempDir;

/// The folder of this package.
pub fn tests_dir() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The root of the repository.
pub fn checkout() -> &'static Path {
    tests_dir().parent().expect("the tests are in the checkout")
}

/// Cargo's target directory, found from the running `TARGET/PROFILE/deps/TEST`.
pub fn target_dir() -> PathBuf {
    let test = std::env::current_exe().expect("find the test executable");
    test.ancestors().nth(3).expect("the test executable is in a target directory").to_owned()
}

/// A directory that only its owner can enter, removed on drop.
pub fn scratch_dir() -> TempDir {
    use std::os::unix::fs::PermissionsExt;
    let private = std::fs::Permissions::from_mode(0o700);
    tempfile::Builder::new().prefix("numalock-").permissions(private).tempdir().expect("make a directory")
}
