//! A deterministic many-core machine that runs the engines' own source.
//!
//! It is a third [`Platform`](numalock_core::platform::Platform), beside Linux and the model checker. Threads are
//! coroutines, and each of their steps costs simulated time. `docs/simulation.md` describes the model, and how far
//! it can be trusted.
//!
//! ```
//! use numalock_core::machine::Profile;
//! use numalock_sim::{Machine, Section, Setup, Workload};
//!
//! let profile = Profile::parse(br#"{"version": 1, "nodes": [[0, 1], [2, 3]]}"#)?;
//! let setup = Setup::new(Machine::from_profile(&profile)?);
//! let reports = setup.run("mcs", &Workload::new(4, Section::Update(2), 100))?;
//! assert!(reports[0].ops_per_s > 0.0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod accuracy;
mod agenda;
mod arena;
mod bench;
mod calibration;
mod coherence;
mod costs;
mod fault;
mod fitted;
mod futex;
mod machine;
mod memory;
mod mutex;
mod operation;
mod platform;
pub mod plot;
mod report;
mod scenario;
mod scheduler;
mod section;
mod setup;
mod state;
mod sweep;
mod workload;
mod world;

pub use accuracy::Accuracy;
pub use costs::{Costs, Picos, Wakeups};
pub use fault::Fault;
pub use fitted::Fitted;
pub use machine::{Machine, Placement};
pub use mutex::TEXTBOOK_LOCKS;
pub use operation::{Kind, Operation};
pub use report::Report;
pub use scenario::{Primitive, Scenario, Waits};
pub use section::Section;
pub use setup::Setup;
pub use sweep::{Point, Sweep};
pub use workload::{Group, Workload};
