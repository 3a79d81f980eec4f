//! Which processes belong together. A wrapper script, its program and that program's children all inherit one
//! `NUMALOCK_STATS`, and must add to the file; the next run must replace it.
//!
//! A process learns its run from its ancestors. Each one that collects statistics shows the run's name among its
//! mappings, which the program neither notices nor overwrites, as it may its environment.

use std::fs;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use numalock_core::platform::{Linux, Platform};
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::mm::{MapFlags, ProtFlags, mmap};

/// Ancestors looked at. No real chain is longer, and process ids that are reused meanwhile could form a loop.
const MOST_ANCESTORS: usize = 64;

/// The parent and the start time of a process.
fn parent_and_start(process: &str) -> Option<(String, String)> {
    let stat = fs::read(format!("/proc/{process}/stat")).ok()?;
    let after_name = stat.rsplit(|&byte| byte == b')').next()?;
    let mut fields = str::from_utf8(after_name).ok()?.split_ascii_whitespace();
    Some((fields.nth(1)?.into(), fields.nth(17)?.into()))
}

/// The name of this process's run, which its descendants will find from now on.
pub fn join(pattern: &Path) -> String {
    let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(pattern.as_os_str());
    let label = format!("numalock-run:{hash:x}:");
    let name = identity(pattern, &label);
    // Without the mark, descendants still have the environment to go by.
    if let Ok(mark) = memfd_create(format!("{label}{name}"), MemfdFlags::CLOEXEC) {
        // SAFETY: the kernel chooses the address, and nothing ever touches it.
        _ = unsafe { mmap(core::ptr::null_mut(), 1, ProtFlags::empty(), MapFlags::PRIVATE, mark, 0) };
    }
    name
}

/// The name that follows `label` among the mappings of a process.
fn marked_run(process: &str, label: &str) -> Option<String> {
    let maps = fs::read(format!("/proc/{process}/maps")).ok()?;
    Some(String::from_utf8_lossy(&maps).split_once(label)?.1.split_ascii_whitespace().next()?.into())
}

/// The run of the nearest ancestor with a mark. Failing that, a name for the oldest in the unbroken line of ancestors
/// that were started with this `pattern`, which need not have loaded the library.
fn identity(pattern: &Path, label: &str) -> String {
    let variable = [b"NUMALOCK_STATS=", pattern.as_os_str().as_bytes()].concat();
    let has_variable = |process: &str| {
        let environment = fs::read(format!("/proc/{process}/environ")).unwrap_or_default();
        environment.split(|&byte| byte == 0).any(|entry| entry == variable)
    };
    let (mut process, mut name, mut is_unbroken) = (std::process::id().to_string(), None, true);
    for _ in 0..MOST_ANCESTORS {
        let Some((parent, start)) = parent_and_start(&process) else { break };
        if let Some(run) = marked_run(&parent, label) {
            return run;
        }
        if is_unbroken {
            name = Some(format!("{process}-{start}"));
            is_unbroken = has_variable(&parent);
        }
        process = parent;
    }
    name.unwrap_or_else(|| format!("{}-{}", std::process::id(), Linux::now()))
}
