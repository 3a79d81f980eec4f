//! The exported functions, one file a family.
//!
//! Those that exist only for the sake of `delegation` or `stats`, such as `sigprocmask` and `setuid`, are in those folders.

// The families.
mod barrier;
mod c11;
mod cond;
mod mutex;
mod rwlock;
mod sem;
mod spin;

// What they are made of.
mod cond_wait;
mod deadline;
mod passed_on;
mod section;
mod shared_mutex;

// Calls that we follow, and pass on.
mod affinity;
mod asan;
mod cancel;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod prctl;
mod signal;

// Our own API.
mod explicit;
