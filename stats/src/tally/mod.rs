//! The counters of a process. They are filled without locks or `malloc`, and take address space only as they are used,
//! since `mlockall` and `RLIMIT_AS` charge the program for every page that is mapped.

mod arena;
mod copy;
mod debt;
mod index;
mod json;
mod records;
mod stacks;
#[cfg(test)]
mod tests;

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};

use arena::{Arena, Link, Record};
pub use arena::{CHUNK, Need};
pub use copy::TallyCopy;
pub use debt::Debt;
use numalock_core::memory::scatter;
pub use records::{Claim, Flag, KINDS, Key, Lock, NOBODY, Name, Row, Site, Stack, Thread, Waits};

/// Locks that get a record as they come, and how many in all once those that are waited for are added.
const MOST_LOCKS: [u32; 2] = [1 << 16, (1 << 16) + (1 << 13)];
/// The same for pairs of a lock and a call stack.
const MOST_SITES: [u32; 2] = [1 << 15, 1 << 16];
/// The same for the pieces that call stacks are kept in.
const MOST_SEGMENTS: [u32; 2] = [1 << 14, 1 << 16];
/// Tries that the locks are spread over, and the stacks. Up to about this many, one is found at the first step.
const TRIES: usize = 1 << 13;
/// Threads whose ids differ by less than this never share a [`Thread`].
const THREADS: usize = 1 << 13;

/// Changes with the meaning of any byte of a tally. The sizes catch most changes that forget to.
pub(crate) const LAYOUT: u64 =
    3 << 32 | (size_of::<Root>() + size_of::<Site>() + size_of::<Thread>() + CHUNK) as u64;

#[repr(C)]
struct Root {
    began: AtomicU64,
    busy: AtomicU32,
    is_saved: AtomicU32,
    lock_count: AtomicU32,
    site_count: AtomicU32,
    segment_count: AtomicU32,
    newest_lock: Link<Lock>,
    newest_stack: Link<Stack>,
    /// These three serve whoever finds no room for a record of their own.
    other_locks: Lock,
    other_waits: Waits,
    other_threads: Thread,
    locks: [Link<Lock>; TRIES],
    stacks: [Link<Stack>; TRIES],
    threads: [Link<Thread>; THREADS],
}

// SAFETY: it is made of atomic integers, and aligned to a cache line.
unsafe impl Record for Root {}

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

    /// Whether this is the first call since the counters were zeroed.
    pub fn is_first_save(&self) -> bool {
        self.0.root().is_saved.swap(1, Relaxed) == 0
    }

    /// The record for the thread with this id. It may still be another's.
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

    /// The lock with this number, or [`Self::others`].
    #[inline]
    pub fn lock_at(&self, number: u32) -> &Lock {
        self.0.get(number).unwrap_or(self.others())
    }

    /// The site with this number.
    #[inline]
    pub fn site_at(&self, number: u32) -> Option<&Site> {
        self.0.get(number)
    }

    /// A lock's own record, or [`Self::others`].
    #[inline]
    pub fn find(&self, key: Key) -> &Lock {
        self.search(key).unwrap_or(self.others())
    }

    #[inline]
    fn search(&self, Key(key): Key) -> Option<&Lock> {
        let hash = scatter(key);
        self.0.search(&self.0.root().locks[hash % TRIES], key, hash / TRIES).ok()
    }

    /// A lock's own record, which is made if there is room; or else [`Self::others`].
    #[inline]
    pub fn claim(&self, key: Key, need: Need) -> &Lock {
        self.search(key).or_else(|| self.add(key, need)).unwrap_or(self.others())
    }

    #[cold]
    fn add(&self, Key(key): Key, need: Need) -> Option<&Lock> {
        let (root, hash) = (self.0.root(), scatter(key));
        let (number, lock) = self.make::<Lock>(&root.lock_count, MOST_LOCKS, need)?;
        lock.number.store(number, Relaxed);
        lock.rank.store(root.lock_count.load(Relaxed) - 1, Relaxed);
        Some(self.0.insert([&root.locks[hash % TRIES], &root.newest_lock], key, hash / TRIES, (number, lock)))
    }

    /// Where the waits for `lock` are counted.
    pub fn waits<'a>(&'a self, lock: &'a Lock) -> &'a Waits {
        let own = if lock.number() == 0 { None } else { self.0.follow_or_make(&lock.waits) };
        own.unwrap_or(&self.0.root().other_waits)
    }

    /// The waits for `lock`, if some of them are yet to be charged to a holder.
    #[inline]
    pub fn open_waits(&self, lock: &Lock) -> Option<&Waits> {
        self.0.follow(&lock.waits).filter(|waits| waits.debt.is_open())
    }

    /// The counters for `lock` when taken by way of `stack`, unless there is no room. `thread` is zero, or the id of a
    /// thread that is to be told from others.
    pub fn site<'a>(&'a self, lock: &'a Lock, stack: &Stack, thread: u32, need: Need) -> Option<&'a Site> {
        let stack = stack.number.load(Relaxed);
        let key = u64::from(thread) << u32::BITS | u64::from(stack);
        self.0.search(&lock.sites, key, scatter(key)).ok().or_else(|| {
            let (number, site) = self.make::<Site>(&self.0.root().site_count, MOST_SITES, need)?;
            site.number.store(number, Relaxed);
            site.stack.0.store(stack, Relaxed);
            Some(self.0.insert([&lock.sites, &lock.newest_site], key, scatter(key), (number, site)))
        })
    }

    /// The acquisitions of all locks. A lock that was only ever waited for counts as one.
    pub fn acquisitions(&self) -> u64 {
        let locks = self.0.list(&self.0.root().newest_lock).map(|(_, lock)| lock);
        let counts = locks.map(|lock| lock.row.acquisitions.load(Relaxed).max(1));
        counts.fold(self.others().row.acquisitions.load(Relaxed), u64::saturating_add)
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
