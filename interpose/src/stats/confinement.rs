//! The calls by which a program confines itself. Before one that may put the file out of reach, the statistics open it;
//! after one that may tighten a limit on memory, they adjust to it. With statistics off, each is only passed on.
//!
//! Opening the file at the start instead would show every program a descriptor that is not its own, and a daemon would
//! close that before it changes user.

use core::ffi::{c_char, c_int};

use libc::{__rlimit_resource_t, rlimit, uid_t};
use rustix::process::{Resource, geteuid, getrlimit};

use super::destination::HELD_NUMBER;
use super::{COLLECTOR, Collector, memory};
use crate::glibc;

/// `NAME(ARGUMENTS) => CONDITION;` exports a function that first makes sure of the file if `CONDITION` holds.
macro_rules! confining {
    ($($name:ident($($argument:ident: $type:ty),*) => $endangers_file:expr;)*) => {
        $(#[unsafe(no_mangle)]
        extern "C-unwind" fn $name($($argument: $type),*) -> c_int {
            let collector = COLLECTOR.get();
            if let Some(Collector { counters, saver }) = collector && $endangers_file {
                saver.prepare(&counters.tally);
            }
            let result = glibc::$name($($argument),*);
            if let Some(Collector { counters, .. }) = collector {
                memory::fit_limits(&counters.tally);
            }
            result
        })*
    };
}

confining! {
    setuid(user: uid_t) => is_another(user);
    seteuid(user: uid_t) => is_another(user);
    setreuid(real: uid_t, effective: uid_t) => is_another(effective);
    setresuid(real: uid_t, effective: uid_t, saved: uid_t) => is_another(effective);
    setfsuid(user: uid_t) => is_another(user);
    chroot(path: *const c_char) => true;
    unshare(flags: c_int) => flags & (libc::CLONE_NEWNS | libc::CLONE_NEWUSER) != 0;
    setns(namespace: c_int, kind: c_int) => kind == 0 || kind & (libc::CLONE_NEWNS | libc::CLONE_NEWUSER) != 0;
    setrlimit(resource: __rlimit_resource_t, limit: Option<&rlimit>) => leaves_few_descriptors(resource, limit);
    setrlimit64(resource: __rlimit_resource_t, limit: Option<&rlimit>) => leaves_few_descriptors(resource, limit);
    mlockall(flags: c_int) => {
        memory::note_locked();
        false
    };
}

fn is_another(user: uid_t) -> bool {
    // The highest id means "no change".
    user != uid_t::MAX && user != geteuid().as_raw()
}

/// Whether the hard limit on descriptors falls so low that a held one lies beyond it, and so costs the program none.
fn leaves_few_descriptors(resource: __rlimit_resource_t, limit: Option<&rlimit>) -> bool {
    resource == libc::RLIMIT_NOFILE
        && limit.is_some_and(|limit| {
            limit.rlim_max <= HELD_NUMBER as u64 && Some(limit.rlim_max) < getrlimit(Resource::Nofile).current
        })
}
