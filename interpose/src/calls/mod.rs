//! The exported functions.

mod affinity;
mod c11;
mod cancel;
pub mod cond;
#[cfg(target_arch = "x86_64")]
mod cycle_counter;
mod deadline;
mod explicit;
pub mod mutex;
pub mod rwlock;
pub mod spin;
