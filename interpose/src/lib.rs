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

mod calls;
#[cfg_attr(not(target_arch = "x86_64"), path = "delegation/in_place.rs")]
mod delegation;
mod glibc;
mod startup;
mod stats;
