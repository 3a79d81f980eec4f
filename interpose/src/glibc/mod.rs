//! What we know of glibc: the layouts of its objects and threads, and the functions that our exports hide.
//!
//! Nothing here knows of engines, settings or statistics.

pub mod barrier;
pub mod cond;
pub mod futex;
pub mod mutex;
pub mod objects;
mod originals;
pub mod probe;
pub mod rwlock;
pub mod sem;
pub mod spin;
mod thread;

pub use originals::*;
#[cfg(target_arch = "aarch64")]
pub use thread::has_rseq;
pub use thread::{id_of, is_single_threaded, is_vfork_child, thread_id};

/// Looks everything up now, since the list of objects is not safe to read while others are unloaded.
pub fn resolve_all() {
    resolve_originals();
    thread::find_single_threaded_flag();
    #[cfg(target_arch = "aarch64")]
    thread::find_rseq();
}
