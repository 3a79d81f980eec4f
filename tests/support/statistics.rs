//! Reads the file that `NUMALOCK_STATS` names, checking its format on the way.

use std::collections::HashSet;
use std::path::Path;

use serde_json::Value;

/// One statistics file.
#[derive(Debug)]
pub struct Statistics {
    /// The engine that ran.
    pub engine: String,
    /// One entry for each lock.
    pub locks: Vec<Lock>,
}

/// The counts of one lock.
#[derive(Debug)]
pub struct Lock {
    /// Where it was.
    pub address: u64,
    /// `mutex`, `spin` or `rwlock`.
    pub kind: String,
    /// How often it was taken.
    pub acquisitions: u64,
    /// How many of those had to wait.
    pub contended: u64,
    /// How many of those ran on another thread.
    pub delegated: u64,
}

impl Statistics {
    /// Reads the file at `path`.
    pub fn read(path: &Path) -> Self {
        let text = std::fs::read_to_string(path).unwrap_or_else(|e| panic!("{}: {e}", path.display()));
        let json: Value = serde_json::from_str(&text).unwrap_or_else(|e| panic!("{e} in:\n{text}"));
        assert_eq!(json["version"], 1);
        let locks: Vec<_> =
            json["locks"].as_array().expect("a list of locks").iter().map(Lock::parse).collect();
        let distinct: HashSet<_> = locks.iter().map(|lock| (lock.address, &lock.kind)).collect();
        assert_eq!(distinct.len(), locks.len(), "a lock is listed twice");
        Self { engine: json["engine"].as_str().expect("an engine name").to_owned(), locks }
    }

    /// The entry of the lock at `address`, if it has one.
    pub fn lock_at(&self, address: u64) -> Option<&Lock> {
        self.locks.iter().find(|lock| lock.address == address)
    }
}

impl Lock {
    fn parse(json: &Value) -> Self {
        let text = |key| json[key].as_str().unwrap_or_else(|| panic!("no string {key:?} in {json}"));
        let count = |key| json[key].as_u64().unwrap_or_else(|| panic!("no count {key:?} in {json}"));
        let lock = Self {
            address: parse_address(text("address")),
            kind: text("kind").to_owned(),
            acquisitions: count("acquisitions"),
            contended: count("contended"),
            delegated: count("delegated"),
        };
        assert!(["mutex", "spin", "rwlock"].contains(&lock.kind.as_str()), "{json}");
        assert!(lock.contended.max(lock.delegated) <= lock.acquisitions, "{json}");
        lock
    }
}

/// Parses an address written as C's `%p` writes it.
pub fn parse_address(text: &str) -> u64 {
    text.strip_prefix("0x")
        .and_then(|digits| u64::from_str_radix(digits, 16).ok())
        .unwrap_or_else(|| panic!("{text:?} is not an address"))
}

/// The acquisitions of all the locks of one process.
pub fn acquisitions(process: &Value) -> u64 {
    let locks = process["locks"].as_array().expect("a list of locks").iter().chain([&process["other_locks"]]);
    locks.map(|lock| lock["acquisitions"].as_u64().expect("a count")).sum()
}

/// The same for each process in a file, in the file's order.
pub fn acquisitions_by_process(file: &Value) -> Vec<u64> {
    let others = file["other_processes"].as_array().into_iter().flatten();
    [file].into_iter().chain(others).map(acquisitions).collect()
}
