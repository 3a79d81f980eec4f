//! Pages for the statistics, and how many of them the program's limits can spare.

use core::ptr::null_mut;
use core::sync::atomic::Ordering::{Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32};

use numalock_stats::tally::{CHUNK, Tally};
use rustix::io::Result;
use rustix::mm::{Advice, MapFlags, ProtFlags, madvise, mmap_anonymous, munmap};
use rustix::process::{Resource, geteuid, getrlimit};

/// The counters grow to one part in this many of a limit on memory: 512 KiB of the usual limit on locked memory.
const SHARE_OF_LIMIT: u64 = 16;
/// Requests for a chunk that are turned down after `mmap` has failed, lest every lock call make a system call.
const REQUESTS_BEFORE_RETRY: u32 = 4096;

static REQUESTS_TO_REFUSE: AtomicU32 = AtomicU32::new(0);
static IS_LOCKED: AtomicBool = AtomicBool::new(false);

/// Fresh zeroes.
pub fn map(bytes: usize) -> Result<*mut u8> {
    // SAFETY: the kernel chooses the address.
    unsafe { mmap_anonymous(null_mut(), bytes, ProtFlags::READ | ProtFlags::WRITE, MapFlags::PRIVATE) }
        .map(<*mut _>::cast)
}

/// Zeroes that the child of a fork finds at zero again.
fn chunk() -> Result<*mut u8> {
    // SAFETY: the pages are fresh, and ours alone.
    map(CHUNK).inspect(|&chunk| _ = unsafe { madvise(chunk.cast(), CHUNK, Advice::LinuxWipeOnFork) })
}

fn supply(slot: &AtomicPtr<u8>) {
    if REQUESTS_TO_REFUSE.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1)).is_ok() {
        return;
    }
    let Ok(chunk) = chunk() else { return REQUESTS_TO_REFUSE.store(REQUESTS_BEFORE_RETRY, Relaxed) };
    if slot.compare_exchange(null_mut(), chunk, Release, Relaxed).is_err() {
        // SAFETY: another thread's chunk won, and this one was never published.
        _ = unsafe { munmap(chunk.cast(), CHUNK) };
    }
}

/// Counters at zero.
pub fn tally() -> Result<Tally> {
    // SAFETY: every chunk is a fresh mapping of the right size, which stays.
    let tally = unsafe { Tally::new(chunk()?, supply) };
    fit_limits(&tally);
    Ok(tally)
}

/// Notes that new mappings count as locked memory.
pub fn note_locked() {
    IS_LOCKED.store(true, Relaxed);
}

/// Keeps the counters to their share of the limits that bind the process now.
pub fn fit_limits(tally: &Tally) {
    let locked = (IS_LOCKED.load(Relaxed) && !geteuid().is_root()).then_some(Resource::Memlock);
    let limits = [Resource::As, Resource::Data].into_iter().chain(locked);
    let tightest = limits.filter_map(|resource| getrlimit(resource).current).min();
    tally.allow(tightest.map_or(usize::MAX, |bytes| (bytes / SHARE_OF_LIMIT) as usize));
}
