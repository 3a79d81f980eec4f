//! The whole of the statistics file, which docs/statistics.md describes. [`format`](crate::format) has the keys of the
//! first release, and a file with only those reads here too.
#![expect(missing_docs, reason = "docs/statistics.md is the one description of the keys")]

use serde::{Deserialize, Serialize};

use crate::format::{Address, Module};

/// The statistics of one process.
#[derive(Clone, Debug, Default, Deserialize)]
#[non_exhaustive]
pub struct Recording {
    pub engine: String,
    #[serde(default)]
    pub program: String,
    #[serde(default)]
    pub pid: u32,
    #[serde(default)]
    pub elapsed_ns: u64,
    /// `None` if the file does not say.
    pub left_to_glibc: Option<Vec<Left>>,
    /// `None` if the library was one that watched only some waits.
    pub unwatched: Option<Vec<Left>>,
    pub locks: Vec<Lock>,
    #[serde(default)]
    pub kept_locks: Vec<Lock>,
    #[serde(default)]
    pub conditions: Vec<Lock>,
    #[serde(default)]
    pub other_locks: Lock,
    #[serde(default)]
    pub threads: Vec<Thread>,
    #[serde(default)]
    pub stacks: Vec<Stack>,
    #[serde(default)]
    pub modules: Vec<Module>,
    #[serde(default)]
    other_processes: Vec<Recording>,
}

impl Recording {
    /// This process and the others of its run, as one list.
    pub fn flatten(mut self) -> Vec<Self> {
        let mut processes = core::mem::take(&mut self.other_processes);
        processes.insert(0, self);
        processes
    }
}

/// A family of calls, and why it was left to glibc, or not watched.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Left {
    /// Its name, as in `NUMALOCK_KEEP`.
    pub family: String,
    /// In plain words.
    pub reason: String,
}

/// One lock, or without an address all those that were counted together.
#[derive(Clone, Debug, Default, Deserialize)]
#[non_exhaustive]
pub struct Lock {
    pub address: Option<Address>,
    pub kind: Option<String>,
    pub acquisitions: u64,
    pub contended: u64,
    pub delegated: u64,
    #[serde(default)]
    pub cross_node: u64,
    #[serde(default)]
    pub wait_ns: u64,
    #[serde(default)]
    pub wait_max_ns: u64,
    #[serde(default)]
    pub hold_ns: u64,
    #[serde(default)]
    pub hold_max_ns: u64,
    #[serde(default)]
    pub reads: u64,
    #[serde(default)]
    pub cpus: u64,
    #[serde(default)]
    pub threads: u64,
    #[serde(default)]
    pub timeouts: u64,
    #[serde(default)]
    pub failed_tries: u64,
    #[serde(default)]
    pub uncharged_ns: u64,
    #[serde(default)]
    pub on_glibc: bool,
    #[serde(default)]
    pub released_by_others: bool,
    #[serde(default)]
    pub wait_histogram: Vec<u64>,
    #[serde(default)]
    pub sites: Vec<Site>,
}

/// A call stack by which a lock was taken.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Site {
    pub stack: Vec<Address>,
    pub stack_id: u32,
    pub acquisitions: u64,
    pub contended: u64,
    pub wait_ns: u64,
    pub timeouts: u64,
    pub holds: u64,
    pub hold_ns: u64,
    pub hold_max_ns: u64,
    pub caused_ns: u64,
    pub stalled_ns: u64,
    pub thread: u32,
    pub thread_name: String,
}

impl Site {
    /// A hold of this many nanoseconds is a stall: longer than a holder usually loses its CPU for.
    pub const STALL_NS: u64 = 10_000_000;
}

/// A thread that was holding a lock, or waiting.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Thread {
    pub id: u32,
    pub name: String,
    pub has_ended: bool,
    pub has_time_limit: bool,
    pub waiting: Option<Claim>,
    pub holding: Vec<Claim>,
}

/// A hold or a wait that had not ended.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Claim {
    pub address: Address,
    pub kind: String,
    pub caller: Address,
    pub stack_id: u32,
    pub for_ns: u64,
    pub is_shared: bool,
}

/// Return addresses, innermost first.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Stack {
    pub id: u32,
    pub frames: Vec<Address>,
}
