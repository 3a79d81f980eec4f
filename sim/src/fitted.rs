//! The properties of hardware that neither a latency matrix nor a short test gives, so they are fitted.
//!
//! The figures are in `fitted.json`, which `scripts/simulation fit` finds. They are the same for every engine and
//! every machine.

use serde::{Deserialize, Serialize};

/// How cores and caches hide latency.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Fitted {
    /// How much private work a core does out of order, while it waits for earlier misses, in ns.
    pub run_ahead: f64,
    /// The share of a transfer for which the old holder can still use the line.
    pub tenure: f64,
    /// How long a read keeps a shared line busy, as a share of the shortest transfer.
    pub shared_read: f64,
    /// How long a futex's kernel lock is held, in transfers from the CPU that had it last.
    pub kernel_lock: f64,
    /// A futex call that finds nothing to do on bare metal, as a share of the measured guest's.
    pub native_syscall: f64,
    /// The program's own instructions and calls in each operation, in ns. Half of them are under the lock.
    pub instructions: f64,
    /// What a server needs to switch to another thread's section and back, in ns.
    pub delegation: f64,
}

impl Default for Fitted {
    fn default() -> Self {
        serde_json::from_str(include_str!("../fitted.json")).expect("fitted.json has every parameter")
    }
}
