//! The counters of a running process, read from its memory. The process is not stopped, and takes no part.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use numalock_core::platform::{Linux, Platform};
use numalock_stats::anchor::{Anchor, Found};
use numalock_stats::format::VERSION;
use numalock_stats::maps::{self, Mapping};
use numalock_stats::recording::Recording;
use numalock_stats::table::Table;
use numalock_stats::tally::TallyCopy;

use super::ledger::Ledger;
use crate::refusal::refusal;
use crate::terminal;

/// More bytes than the library's writable data, or its setup for the largest machine, can take.
const LONGEST_READ: u64 = 1 << 20;
/// Between the copies that are made during a window, in case the process ends.
const PAUSE: Duration = Duration::from_secs(1);

fn directory(pid: u32) -> PathBuf {
    format!("/proc/{pid}").into()
}

fn task(pid: u32, thread: u32) -> PathBuf {
    directory(pid).join(format!("task/{thread}"))
}

/// The root of the files that the process sees, which in a container is not ours.
pub fn root(pid: u32) -> PathBuf {
    directory(pid).join("root")
}

/// The statistics of process `pid` for the next `span` of time.
pub fn window(pid: u32, span: Duration) -> Result<Ledger> {
    let earlier = Ledger::new(snapshot(pid)?);
    let (began, mut latest) = (Instant::now(), None);
    // The process may end before the time is up.
    while let Some(left) = span.checked_sub(began.elapsed()) {
        std::thread::sleep(left.min(PAUSE));
        match snapshot(pid) {
            Ok(recording) if recording.program == earlier.recording.program => latest = Some(recording),
            _ if latest.is_none() => {
                bail!("process {pid} ended, or became another program, as the time began")
            }
            _ => {
                terminal::warn(format_args!("process {pid} ended early, so this covers less time"));
                break;
            }
        }
    }
    let mut ledger = Ledger::new(latest.map_or_else(|| snapshot(pid), Ok)?);
    ledger.subtract(&earlier);
    Ok(ledger)
}

/// The statistics of process `pid` until now.
pub fn snapshot(pid: u32) -> Result<Recording> {
    let refuse = |cause: &str| refusal(format!("process {pid} {cause}"));
    let (memory, mappings) = open(&directory(pid)).map_err(|error| match error.kind() {
        ErrorKind::NotFound => refuse("does not exist"),
        ErrorKind::PermissionDenied => refuse("may be read only with a debugger's rights; try sudo"),
        _ => refuse(&format!("cannot be read: {error}")),
    })?;
    let (found, is_tally) = match find_anchor(&memory, &mappings, Anchor::find_tally) {
        Some(Found::OtherLayout) => (find_anchor(&memory, &mappings, Anchor::find), false),
        found => (found, true),
    };
    let (counters, setup) = match found {
        Some(Found::On { table, setup }) => (table, setup),
        Some(Found::Off) => return Err(refuse("collects no statistics; start it with NUMALOCK_STATS=FILE")),
        Some(Found::OtherLayout) => {
            return Err(refuse("runs another version of the library than this tool's"));
        }
        None => {
            return Err(refuse(
                "does not run under libnumalock.so; start it with `numalock run --stats FILE`",
            ));
        }
    };
    let copy = || -> Result<Recording> {
        let setup = read(&memory, &setup)?;
        let mut process = if is_tally { from_tally } else { from_table }(&memory, counters, &setup, pid)?;
        process.modules = maps::modules(&mappings, &root(pid));
        for thread in &mut process.threads {
            if let Ok(name) = std::fs::read(task(pid, thread.id).join("comm")) {
                thread.name = String::from_utf8_lossy(&name).trim_end_matches('\n').into();
            }
        }
        Ok(process)
    };
    copy().with_context(|| format!("cannot read the counters of process {pid}"))
}

fn from_tally(memory: &File, address: u64, setup: &[u8], pid: u32) -> Result<Recording> {
    // Before the copy, so that no wait seems to have lasted into a time in which it was not seen.
    let now = Linux::now();
    let copy = TallyCopy::read(address, |bytes, address| memory.read_exact_at(bytes, address))?;
    let fixed_keys = str::from_utf8(setup)?.strip_suffix('}').context("the setup is no JSON object")?;
    let mut text = format!("{fixed_keys},\"version\":{VERSION},");
    // In a container, threads go by other ids than ours.
    let status = std::fs::read_to_string(directory(pid).join("status")).unwrap_or_default();
    let is_nested =
        status.lines().any(|line| line.starts_with("NSpid:") && line.split_whitespace().count() > 2);
    let is_alive = |id| is_nested || task(pid, id).exists() || !task(pid, pid).exists();
    copy.tally().write_keys(&mut text, pid, now, &is_alive)?;
    Ok(serde_json::from_str(&(text + "}"))?)
}

/// For a process that runs an older library.
fn from_table(memory: &File, address: u64, setup: &[u8], pid: u32) -> Result<Recording> {
    let table = Table::filled(|bytes| memory.read_exact_at(bytes, address))?;
    let process = table.snapshot(serde_json::from_slice(setup)?, pid, Linux::now(), Vec::new());
    Ok(serde_json::from_slice(&serde_json::to_vec(&process)?)?)
}

fn open(process: &Path) -> io::Result<(File, Vec<Mapping>)> {
    Ok((File::open(process.join("mem"))?, maps::mappings(process)?))
}

fn read(memory: &File, range: &Range<u64>) -> Result<Vec<u8>> {
    ensure!(range.end - range.start <= LONGEST_READ, "{range:x?} is too long");
    let mut bytes = vec![0; (range.end - range.start) as usize];
    memory.read_exact_at(&mut bytes, range.start)?;
    Ok(bytes)
}

/// The library may go by any name, so the data of every file is searched.
fn find_anchor(memory: &File, mappings: &[Mapping], find: fn(&[u8]) -> Option<Found>) -> Option<Found> {
    let data = mappings.iter().filter(|mapping| mapping.permissions == "rw-p");
    data.filter_map(|mapping| find(&read(memory, &mapping.range).ok()?)).next()
}
