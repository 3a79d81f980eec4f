//! `libnumalock.so`: the pthread and C11 lock functions, on numalock's engines.
//!
//! Every function is exported without a symbol version, so that it catches callers built against any glibc.
//! They are `C-unwind`, and hold nothing that needs dropping, because thread cancellation unwinds through
//! them. Objects are still initialised by glibc's code, and keep its layout.
//!
//! Each folder uses only those in the rows below it.
//!
//! | Folder | Job |
//! | --- | --- |
//! | `calls` | The exported functions, one file a family |
//! | `delegation`, `stats` | What only some runs switch on. The calls see only each one's `mod.rs` |
//! | `startup` | Deciding who gets which family |
//! | `glibc` | glibc's layouts and original functions |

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

use startup::{claims, route, sanitizers, settings};

/// The constructor does everything that needs `malloc`, files or stderr. Locks work before it has run.
#[ctor::ctor(unsafe)]
fn start() {
    // SAFETY: `errno` is this thread's own. C promises `main` that it is zero.
    let errno = unsafe { &mut *libc::__errno_location() };
    let saved = *errno;
    sanitizers::find_switches();
    sanitizers::unchecked(|| {
        route::decide();
        glibc::resolve_all();
        // The first copy speaks for both, and its statistics must not be overwritten.
        if !claims::is_second_copy() {
            let engine = settings::apply();
            if let Some(path) = settings::path("NUMALOCK_STATS") {
                stats::start(path, engine);
            }
        }
    });
    // SAFETY: as above.
    unsafe { core::ptr::write_volatile(errno, saved) };
}
