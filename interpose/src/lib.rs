//! `libnumalock.so`: the pthread and C11 lock functions, on numalock's engines.
//!
//! Every function is exported without a symbol version, so that it catches callers built against any glibc.
//! They are `C-unwind`, and hold nothing that needs dropping, because thread cancellation unwinds through
//! them. Objects are still initialised by glibc's code, and keep its layout.

#[cfg(not(all(
    target_os = "linux",
    target_env = "gnu",
    target_pointer_width = "64",
    target_endian = "little"
)))]
compile_error!("libnumalock.so knows the object layouts of 64-bit little-endian glibc on Linux only");

mod affinity;
mod c11;
mod cancel;
mod claims;
mod cond;
#[cfg(target_arch = "x86_64")]
mod cycle_counter;
mod deadline;
#[cfg_attr(not(target_arch = "x86_64"), path = "in_place.rs")]
mod delegation;
mod environment;
mod explicit;
mod glibc;
mod layout;
mod mutex;
mod objects;
mod route;
mod rwlock;
mod sanitizers;
mod spin;
mod startup;
mod stats;
