//! What a process's statistics leave out. These keys stand in the same JSON objects as those of a
//! [`Process`](crate::format::Process), and are read from the same text.

use serde::{Deserialize, Serialize};

/// A family of calls that went to glibc, and so was not counted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Left {
    /// Its name, as in `NUMALOCK_KEEP`.
    pub family: String,
    /// Why, in plain words.
    pub reason: String,
}

/// What was left out in one process, and in the others of its run.
#[derive(Debug, Default, Deserialize)]
pub struct Coverage {
    /// `None` if the file does not say.
    pub left_to_glibc: Option<Vec<Left>>,
    #[serde(default)]
    other_processes: Vec<Coverage>,
}

impl Coverage {
    /// One for each process, in the order of [`Process::flatten`](crate::format::Process::flatten).
    pub fn flatten(mut self) -> Vec<Self> {
        let mut all = core::mem::take(&mut self.other_processes);
        all.insert(0, self);
        all
    }
}
