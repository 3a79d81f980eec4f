//! The counters of a process. They are filled without locks or `malloc`, and take address space only as they are used,
//! since `mlockall` and `RLIMIT_AS` charge the program for every page that is mapped.

mod arena;
mod copy;
mod index;
mod json;
#[cfg(test)]
mod tests;

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};

use arena::{Arena, Link, Record};
pub use arena::{CHUNK, Need};
pub use copy::TallyCopy;
use index::{Entry, Indexed};
use numalock_core::memory::scatter;

use crate::table::{DEPTH, Key, Row, Stopwatch, Waits};

/// Locks that get a record as they come, and how many in all once those that are waited for are added.
const MOST_LOCKS: [u32; 2] = [1 << 16, (1 << 16) + (1 << 13)];
/// The same for pairs of a lock and a place in the program.
const MOST_SITES: [u32; 2] = [1 << 15, 1 << 16];
/// Tries that the locks are spread over. Up to about this many locks, one is found at the first step.
const TRIES: usize = 1 << 13;
/// Threads whose ids differ by less than this never share a [`Thread`].
const THREADS: usize = 1 << 14;

/// Changes with the meaning of any byte of a tally. The sizes catch most changes that forget to.
pub(crate) const LAYOUT: u64 = 2 << 32 | (size_of::<Root>() + size_of::<Site>() + CHUNK) as u64;

/// One lock. Its first cache line rarely changes, so that finding other locks by way of it is cheap.
#[repr(C)]
pub struct Lock {
    entry: Entry<Self>,
    waits: Link<Waits>,
    sites: Link<Site>,
    newest_site: Link<Site>,
    /// What every acquisition may touch.
    pub row: Row,
}

/// One lock, as taken from one place.
#[repr(C)]
pub struct Site {
    entry: Entry<Self>,
    stack: [AtomicU64; DEPTH],
    /// An estimate of the acquisitions that did not wait.
    pub entered: AtomicU64,
    /// Those that did.
    pub contended: AtomicU64,
    /// The sum of their waits.
    pub wait_ns: AtomicU64,
}

/// What a thread remembers from one hook to the next. Thread-local storage would come out of every thread's stack,
/// with statistics on or off. Two threads that share one of these can misplace a wait, and nothing worse.
#[repr(C, align(64))]
pub struct Thread {
    /// Where its latest lock call came from.
    pub stack: [AtomicU64; DEPTH],
    /// When it began to wait, or zero.
    pub waiting_since: AtomicU64,
    /// The key of the lock that `hold` times: one whose row serves several holders at once.
    pub holding: AtomicU64,
    /// The hold of that lock.
    pub hold: Stopwatch,
}

#[repr(C)]
struct Root {
    began: AtomicU64,
    busy: AtomicU32,
    lock_count: AtomicU32,
    site_count: AtomicU32,
    newest_lock: Link<Lock>,
    /// These three serve whoever finds no room for a record of their own.
    other_locks: Lock,
    other_waits: Waits,
    other_threads: Thread,
    locks: [Link<Lock>; TRIES],
    threads: [Link<Thread>; THREADS],
}

// SAFETY: it is made of atomic integers, and aligned to a cache line.
unsafe impl Record for Root {}
// SAFETY: as above.
unsafe impl Record for Lock {}
// SAFETY: as above.
unsafe impl Record for Site {}
// SAFETY: as above.
unsafe impl Record for Thread {}
// SAFETY: as above.
unsafe impl Record for Waits {}

impl Indexed for Lock {
    fn entry(&self) -> &Entry<Self> {
        &self.entry
    }
}

impl Indexed for Site {
    fn entry(&self) -> &Entry<Self> {
        &self.entry
    }
}

/// All the counters of a process.
#[repr(transparent)]
pub struct Tally(Arena<Root>);

impl Tally {
    /// A tally in the chunk `first`. When it needs another it calls `supply` with an empty slot, from any thread, and
    /// does without if the slot stays empty.
    ///
    /// # Safety
    ///
    /// Every chunk is [`CHUNK`] bytes that are aligned to 64, serve nothing else, and outlive the tally. They start as
    /// zeroes, or as a copy of another tally's.
    pub unsafe fn new(first: *mut u8, supply: fn(&AtomicPtr<u8>)) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { Arena::with_chunks(first, supply) })
    }

    /// Stops growing at `bytes`. Locks that come after that are counted together.
    pub fn allow(&self, bytes: usize) {
        self.0.allow(bytes);
    }

    /// When counting began, by the monotonic clock.
    #[inline]
    pub fn began(&self) -> &AtomicU64 {
        &self.0.root().began
    }

    /// A word by which threads take turns at writing the tally out. It is zeroed with the counters.
    pub fn busy(&self) -> &AtomicU32 {
        &self.0.root().busy
    }

    /// The record of the thread with this id.
    #[inline]
    pub fn thread(&self, id: u32) -> &Thread {
        let root = self.0.root();
        self.0.follow_or_make(&root.threads[id as usize % THREADS]).unwrap_or(&root.other_threads)
    }

    /// The record of all the locks that have none of their own.
    #[inline]
    pub fn others(&self) -> &Lock {
        &self.0.root().other_locks
    }

    /// A lock's own record, if it has one.
    #[inline]
    pub fn find(&self, Key(key): Key) -> Option<&Lock> {
        let hash = scatter(key);
        self.0.search(&self.0.root().locks[hash % TRIES], key, hash / TRIES).ok()
    }

    /// A lock's own record, which is made if there is room.
    #[inline]
    pub fn claim(&self, key: Key, need: Need) -> Option<&Lock> {
        self.find(key).or_else(|| {
            let (root, hash) = (self.0.root(), scatter(key.0));
            let new = self.make(&root.lock_count, MOST_LOCKS, need)?;
            Some(self.0.insert([&root.locks[hash % TRIES], &root.newest_lock], key.0, hash / TRIES, new))
        })
    }

    /// Where the waits for `lock` are counted.
    pub fn waits<'a>(&'a self, lock: &'a Lock) -> &'a Waits {
        let own = if core::ptr::eq(lock, self.others()) { None } else { self.0.follow_or_make(&lock.waits) };
        own.unwrap_or(&self.0.root().other_waits)
    }

    /// The counters for `lock` when taken by way of `stack`, unless there is no room.
    pub fn site<'a>(&'a self, lock: &'a Lock, stack: [u64; DEPTH], need: Need) -> Option<&'a Site> {
        let hash = stack.iter().fold(1, |hash, &frame| scatter(hash as u64 ^ frame));
        self.0.search(&lock.sites, hash as u64, hash).ok().or_else(|| {
            let new = self.make::<Site>(&self.0.root().site_count, MOST_SITES, need)?;
            new.1.stack.iter().zip(stack).for_each(|(slot, frame)| slot.store(frame, Relaxed));
            Some(self.0.insert([&lock.sites, &lock.newest_site], hash as u64, hash, new))
        })
    }

    /// The acquisitions of all locks.
    pub fn acquisitions(&self) -> u64 {
        let locks = self.0.list(&self.0.root().newest_lock).map(|(_, lock)| lock).chain([self.others()]);
        locks.map(|lock| lock.row.acquisitions.load(Relaxed)).fold(0, u64::saturating_add)
    }

    #[inline]
    fn make<T: Record>(
        &self,
        count: &AtomicU32,
        [routine, urgent]: [u32; 2],
        need: Need,
    ) -> Option<(u32, &T)> {
        if count.load(Relaxed) >= if need == Need::Urgent { urgent } else { routine } {
            return None;
        }
        self.0.make(need).inspect(|_| _ = count.fetch_add(1, Relaxed))
    }
}
