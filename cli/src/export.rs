//! Files that the user asks for.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};

use crate::refusal::refusal;

/// Refuses, before the work is done, a path that cannot be written. It changes nothing there.
pub fn check(path: &Path) -> Result<()> {
    let outcome = match path.metadata() {
        Ok(metadata) if metadata.is_file() || metadata.is_dir() => {
            File::options().write(true).open(path).map(drop)
        }
        // Opening a pipe would wait for its reader, and closing it would send that away.
        Ok(_) => Ok(()),
        Err(_) => tempfile::tempfile_in(Path::new(".").join(path).parent().unwrap_or(path)).map(drop),
    };
    outcome.map_err(|error| refusal(format!("cannot write {}: {}", path.display(), error.kind())))
}

pub fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    std::fs::write(path, contents).with_context(|| format!("cannot write {}", path.display()))
}
