//! What the library knows about the machine: its [`Topology`], the [`Profile`] that refines it, and the
//! [`CpuBudget`] of this process. A [`Host`] finds the profile in use; [`Latencies`] make a new one.
//!
//! Nothing here panics or prints, whatever the files hold. Discovery allocates, opens files and may change
//! `errno`, so it belongs to start-up. The accessors of a [`Topology`] do none of that and suit the lock
//! path.

mod budget;
mod cgroup;
mod cpu_list;
mod file;
mod identity;
mod json;
mod latency;
mod overlay;
mod profile;
mod profile_error;
mod random;
mod resolve;
mod shipped;
mod sysfs;
pub mod text;
mod topology;

#[cfg(test)]
mod test_tree;

pub use budget::{CpuBudget, allowed_cpus};
pub use identity::cpu_model;
pub use latency::{Groups, Latencies};
pub use profile::{Detail, LatencyTable, NoCrossover, Origin, Profile, Sanl, SanlPolicy};
pub use profile_error::ProfileError;
pub use random::Random;
pub use resolve::{Host, Resolved, Source};
pub use shipped::Shipped;
pub use topology::{Place, Topology};

/// CPU numbers run from 0 to one less than this. It is the largest `NR_CPUS` that Linux can be built with.
pub const MAX_CPUS: usize = 8192;
