//! Made-up directory trees and seeded random numbers for the tests.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{env, fs, process};

pub use super::random::Random;

/// A temporary directory that is removed when dropped.
pub struct Tree(PathBuf);

impl Tree {
    pub fn new() -> Tree {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let name = format!("numalock-machine-{}-{}", process::id(), NEXT.fetch_add(1, Ordering::Relaxed));
        let tree = Tree(env::temp_dir().join(name));
        fs::create_dir_all(tree.root()).unwrap();
        tree
    }

    pub fn root(&self) -> &Path {
        &self.0
    }

    /// Writes a file, with the directories above it, and returns its full path.
    pub fn write(&self, path: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.0.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }
}

impl Drop for Tree {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}
