//! `NUMALOCK_STATS`: the hooks that lock calls pass, and start-up. With statistics off, a hook is one test of a word
//! that the call has loaded anyway, and the fast paths of mutexes and spinlocks pass none.

mod caller;
mod confinement;
mod descriptor;
mod destination;
mod ending;
mod file;
mod memory;
mod modules;
mod names;
mod output;
mod record;
mod run;
mod save;
mod signals;
mod unwind;

use core::sync::atomic::Ordering::Relaxed;
use std::io;
use std::path::Path;

pub use caller::Caller;
pub(crate) use caller::traced;
use destination::Destination;
pub use ending::{handler_for_kernel, handler_for_program, stands_in_for};
use numalock_core::engines::Entry;
use numalock_core::platform::{Linux, Platform};
use numalock_stats::anchor::Anchor;
use numalock_stats::format::{Setup, Topology};
use numalock_stats::recording::Left;
use numalock_stats::tally::Flag;
use once_cell::race::OnceBox;
pub use record::Hold;
use record::{Counters, Ending};
use save::Saver;

use crate::startup::settings::complain;
use crate::startup::{Family, route};

struct Collector {
    counters: Counters,
    saver: Saver,
}

static COLLECTOR: OnceBox<Collector> = OnceBox::new();
/// Read only from outside the process, by `numalock report --pid`.
#[used]
static ANCHOR: Anchor = Anchor::off_for_tally();

#[inline(always)]
fn counters(family: Family) -> Option<&'static Counters> {
    if family.is_counted() { COLLECTOR.get().map(|collector| &collector.counters) } else { None }
}

/// The calling thread is about to wait for a lock. The wait ends with a count, or with one of the next two hooks.
#[inline(always)]
pub fn wait_begins(family: Family, address: u64, wanted: Hold, is_timed: bool) {
    if let Some(counters) = counters(family) {
        counters.wait_begins(family, address, wanted, is_timed);
    }
}

/// Its wait has ended without the lock: the time ran out, or a signal came.
#[inline(always)]
pub fn wait_times_out(family: Family) {
    if let Some(counters) = counters(family) {
        counters.wait_fails(Ending::TimedOut);
    }
}

/// Its call was refused, and so was no wait after all.
#[inline(always)]
pub fn wait_is_void(family: Family) {
    if let Some(counters) = counters(family) {
        counters.wait_fails(Ending::Void);
    }
}

/// The calling thread has found a lock taken, and does not wait.
#[inline(always)]
pub fn try_fails(family: Family, address: u64) {
    if let Some(counters) = counters(family) {
        counters.try_fails(family, address);
    }
}

/// The calling thread has taken a lock by way of glibc's code.
pub fn count_on_glibc(hold: Hold, family: Family, address: u64, entry: Entry) {
    if let Some(counters) = counters(family) {
        counters.acquired(family, address, hold, entry).mark(Flag::OnGlibc);
    }
}

/// The calling thread has taken a lock for itself alone.
#[inline(always)]
pub fn count(family: Family, address: u64, entry: Entry) {
    count_as(Hold::Exclusive, family, address, entry);
}

/// The calling thread has taken a lock.
#[inline(always)]
pub fn count_as(hold: Hold, family: Family, address: u64, entry: Entry) {
    if let Some(counters) = counters(family) {
        counters.acquired(family, address, hold, entry);
    }
}

/// The calling thread is about to release a lock, in whichever way it holds it.
#[inline(always)]
pub fn release(family: Family, address: u64) {
    if let Some(counters) = counters(family) {
        counters.releasing(family, address);
    }
}

/// Turns statistics on, unless it is already clear that they cannot be saved.
pub fn start(pattern: &Path, engine: &'static str) {
    if let Err(error) = try_start(pattern, engine) {
        complain(format_args!("NUMALOCK_STATS: {}: {error}; collecting none", pattern.display()));
    }
}

fn try_start(pattern: &Path, engine: &str) -> io::Result<()> {
    let destination = Destination::new(pattern)?;
    let machine = &Linux::settings().topology;
    let setup = Setup {
        run: run::join(pattern),
        engine: engine.into(),
        program: std::env::current_exe().unwrap_or_default().to_string_lossy().into(),
        topology: Topology { nodes: machine.node_groups(), tsp_order: machine.tour().to_vec() },
    };
    let [left, unwatched] = [route::left_to_glibc(), route::unwatched()].map(|list| {
        list.into_iter().map(|(family, reason)| Left { family: family.into(), reason }).collect::<Vec<_>>()
    });
    let saver = Saver::new(destination, &setup, &left, &unwatched)?;
    let counters = Counters::new(memory::tally()?, route::kept_families().unwrap_or_default());
    let Collector { counters, saver } = COLLECTOR.get_or_init(|| Box::new(Collector { counters, saver }));
    counters.tally.began().store(Linux::now(), Relaxed);
    ANCHOR.publish_tally(&counters.tally, saver.setup());
    // SAFETY: the library is never unloaded.
    unsafe { libc::atexit(save_at_exit) };
    ending::start();
    route::start_counting();
    Ok(())
}

extern "C" fn save_at_exit() {
    if let Some(Collector { counters, saver }) = COLLECTOR.get() {
        saver.save(&counters.tally);
    }
}
