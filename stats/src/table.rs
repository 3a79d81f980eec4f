//! The counters: hash tables of a fixed size, filled without locks. Zeroes are an empty table, only the pages in use
//! cost memory, and no pointer leads out of it, so a copy in another process reads as well as the original.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use numalock_core::memory::scatter;

use crate::histogram::BUCKETS;

/// Rows for whichever locks come first.
const OPEN_ROWS: usize = 1 << 16;
/// Rows that only a wait can claim, so that millions of idle locks do not crowd out a hot one that comes late.
const RESERVED_ROWS: usize = 1 << 13;
/// The row of all the locks that found none of their own.
pub const OTHERS: usize = OPEN_ROWS + RESERVED_ROWS;
/// Pairs of a lock and a place in the program, for waits; as many again serve acquisitions that did not wait.
const SITES: usize = 1 << 15;
/// Keys tried in one table: four cache lines. A table that is a third full then turns nobody away.
const PROBES: usize = 32;
/// Return addresses kept of a call. Unoptimised C++ puts four library frames between a program and its
/// `std::unique_lock`'s mutex.
pub const DEPTH: usize = 5;

/// The kinds of lock, as the file names them. A key holds the index below the address, since every lock is
/// aligned to four bytes.
pub const KINDS: [&str; 4] = ["mutex", "spin", "cond", "rwlock"];
const KIND_BITS: u64 = 3;

/// A lock's address and kind.
#[derive(Clone, Copy, PartialEq)]
pub struct Key(pub u64);

impl Key {
    /// `kind` is an index into [`KINDS`].
    #[inline]
    pub fn new(address: u64, kind: usize) -> Self {
        Self(address & !KIND_BITS | kind as u64)
    }

    pub(crate) fn address(self) -> u64 {
        self.0 & !KIND_BITS
    }

    pub(crate) fn kind(self) -> &'static str {
        KINDS[(self.0 & KIND_BITS) as usize]
    }
}

/// What every acquisition of a lock may touch, in one cache line.
#[repr(C, align(64))]
pub struct Row {
    /// Acquisitions of any sort.
    pub acquisitions: AtomicU64,
    /// Those that ran on another thread.
    pub delegated: AtomicU64,
    /// Those on another node than the one before.
    pub cross_node: AtomicU64,
    /// One more than the node of the latest acquisition.
    pub last_node: AtomicU64,
    /// The exclusive hold that is being timed.
    pub hold: Stopwatch,
    /// The timed holds, each multiplied by its weight.
    pub hold_ns: AtomicU64,
    /// The longest timed hold.
    pub hold_max_ns: AtomicU64,
}

/// A hold that is being timed.
#[repr(C)]
pub struct Stopwatch {
    /// When it began.
    pub since: AtomicU64,
    /// How many holds it stands for, or zero if none is being timed.
    pub weight: AtomicU64,
}

/// What only a contended acquisition touches.
#[repr(C, align(64))]
pub struct Waits {
    /// Their sum.
    pub total_ns: AtomicU64,
    /// The longest.
    pub max_ns: AtomicU64,
    /// How many there were of each length.
    pub histogram: [AtomicU64; BUCKETS],
}

/// One lock, as taken from one place.
#[repr(C, align(64))]
pub struct Site {
    /// One more than the lock's row, once `stack` is filled in.
    pub row: AtomicU64,
    /// Return addresses, innermost first, and then zeroes.
    pub stack: [AtomicU64; DEPTH],
    /// Acquisitions: exact for those that waited, and estimated for the others.
    pub count: AtomicU64,
    /// The sum of the waits.
    pub wait_ns: AtomicU64,
}

/// A hash table of [`Site`]s.
#[repr(C)]
pub struct Sites {
    keys: [AtomicU64; SITES],
    pub(crate) sites: [Site; SITES],
}

/// All the counters of a process.
#[repr(C)]
pub struct Table {
    /// When counting began, by the monotonic clock.
    pub began: AtomicU64,
    pub(crate) keys: [AtomicU64; OTHERS],
    /// By row.
    pub rows: [Row; OTHERS + 1],
    /// By row.
    pub waits: [Waits; OTHERS + 1],
    /// Where threads had to wait.
    pub waited_at: Sites,
    /// Where they did not.
    pub entered_at: Sites,
}

/// The index of `key`, which is not zero, in `keys`; if it is new and `may_claim`, of a place that it now has.
#[inline]
fn probe<const LENGTH: usize>(keys: &[AtomicU64], key: u64, may_claim: bool) -> Option<usize> {
    let start = scatter(key);
    for index in (0..PROBES).map(|step| start.wrapping_add(step) % LENGTH) {
        let found = match keys[index].load(Relaxed) {
            0 if may_claim => keys[index].compare_exchange(0, key, Relaxed, Relaxed).err().unwrap_or(key),
            0 => return None,
            other => other,
        };
        if found == key {
            return Some(index);
        }
    }
    None
}

impl Table {
    /// The row of a lock that has just been taken.
    #[inline]
    pub fn claim(&self, key: Key, has_waited: bool) -> usize {
        self.locate(key, true, has_waited)
    }

    /// The row that a lock has now.
    #[inline]
    pub fn find(&self, key: Key) -> usize {
        self.locate(key, false, false)
    }

    #[inline]
    fn locate(&self, Key(key): Key, may_claim: bool, may_claim_reserved: bool) -> usize {
        let (open, reserved) = self.keys.split_at(OPEN_ROWS);
        probe::<OPEN_ROWS>(open, key, may_claim)
            .or_else(|| Some(OPEN_ROWS + probe::<RESERVED_ROWS>(reserved, key, may_claim_reserved)?))
            .unwrap_or(OTHERS)
    }

    /// An empty table on the heap, and `fill`'s answer after it has had the bytes to write over.
    pub fn filled<E>(fill: impl FnOnce(&mut [u8]) -> Result<(), E>) -> Result<Box<Self>, E> {
        let layout = std::alloc::Layout::new::<Self>();
        // SAFETY: a table is nothing but integers, so any bytes are a valid one, and the layout is the box's.
        unsafe {
            let bytes = std::alloc::alloc_zeroed(layout);
            if bytes.is_null() {
                std::alloc::handle_alloc_error(layout);
            }
            let outcome = fill(core::slice::from_raw_parts_mut(bytes, layout.size()));
            let table = Box::from_raw(bytes.cast());
            outcome.map(|()| table)
        }
    }
}

impl Sites {
    /// The counters for the lock in `row` when taken by way of `stack`, unless there is no room.
    pub fn claim(&self, row: usize, stack: [u64; DEPTH]) -> Option<&Site> {
        let key = stack.iter().fold(scatter(row as u64 + 1), |hash, &frame| scatter(hash as u64 ^ frame));
        let site = &self.sites[probe::<SITES>(&self.keys, key as u64 | 1, true)?];
        // Threads that race here write the same values.
        if site.row.load(Relaxed) == 0 {
            site.stack.iter().zip(stack).for_each(|(slot, frame)| slot.store(frame, Relaxed));
            site.row.store(row as u64 + 1, core::sync::atomic::Ordering::Release);
        }
        Some(site)
    }
}
