//! What a tally holds. Records name each other by number, and zero is none.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU32, AtomicU64};

use super::arena::{Link, Record};
use super::debt::Debt;
use super::index::{Entry, Indexed};
use crate::histogram::BUCKETS;

/// What can be waited for, as the file names it, in the order of the library's families.
pub const KINDS: [&str; 6] = ["mutex", "spin", "cond", "rwlock", "sem", "barrier"];
/// Bits of a [`Key`] that hold an index into [`KINDS`].
const KIND_BITS: u32 = 3;
/// Return addresses in a [`Stack`]: as many as fill two cache lines.
pub(super) const SEGMENT: usize = 11;
/// Locks that a [`Thread`] is known to hold. With more, the oldest is forgotten, and its hold is not timed.
const MOST_HELD: usize = 12;
/// Pages that a [`Thread`] knows to be readable: those of a deep stack.
const KNOWN_PAGES: usize = 16;

/// A lock's address and kind.
#[derive(Clone, Copy, PartialEq)]
pub struct Key(pub u64);

impl Key {
    /// `kind` is an index into [`KINDS`].
    #[inline]
    pub fn new(address: u64, kind: usize) -> Self {
        Self(address << KIND_BITS | kind as u64)
    }

    pub(super) fn address(self) -> u64 {
        self.0 >> KIND_BITS
    }

    /// One of [`KINDS`].
    #[inline]
    pub fn kind(self) -> &'static str {
        KINDS.get(self.0 as usize % (1 << KIND_BITS)).unwrap_or(&"")
    }
}

/// One lock. Its first cache line rarely changes, so that finding other locks by way of it is cheap.
#[repr(C)]
pub struct Lock {
    pub(super) entry: Entry<Self>,
    pub(super) number: AtomicU32,
    pub(super) waits: Link<Waits>,
    pub(super) sites: Link<Site>,
    pub(super) newest_site: Link<Site>,
    /// How many locks got a record before it.
    pub rank: AtomicU32,
    flags: AtomicU32,
    /// What every acquisition may touch.
    pub row: Row,
}

/// Something that has been seen of a lock.
#[derive(Clone, Copy)]
pub enum Flag {
    /// glibc's code serves it.
    OnGlibc = 1,
    /// `NUMALOCK_KEEP` names its family.
    Kept = 2,
    /// One thread has released it for another, so its holder need not be the one that lets a waiter in.
    Passed = 4,
}

impl Lock {
    /// Its number in the tally.
    #[inline]
    pub fn number(&self) -> u32 {
        self.number.load(Relaxed)
    }

    /// Its address and kind, or zero for the record of all the locks that have none.
    #[inline]
    pub fn key(&self) -> Key {
        Key(self.entry.key.load(Relaxed))
    }

    #[inline]
    pub(super) fn has(&self, flag: Flag) -> bool {
        self.flags.load(Relaxed) & flag as u32 != 0
    }

    /// Sets a flag for good, unless this record is of many locks.
    #[inline]
    pub fn mark(&self, flag: Flag) {
        if !self.has(flag) && self.number() != 0 {
            self.flags.fetch_or(flag as u32, Relaxed);
        }
    }
}

/// [`Row::owner`] after a release.
pub const NOBODY: u32 = u32::MAX;

/// The counts of a lock, in one cache line.
#[repr(C, align(64))]
pub struct Row {
    /// Acquisitions of any sort.
    pub acquisitions: AtomicU64,
    /// An estimate of those for reading.
    pub reads: AtomicU64,
    /// Those that ran on another thread.
    pub delegated: AtomicU64,
    /// Those on another node than the one before.
    pub cross_node: AtomicU64,
    /// The timed holds, each multiplied by its weight.
    pub hold_ns: AtomicU64,
    /// The longest timed hold.
    pub hold_max_ns: AtomicU64,
    /// One more than the node of the latest acquisition.
    pub last_node: AtomicU32,
    /// The thread that has it to itself, or [`NOBODY`], or zero if that is not known.
    pub owner: AtomicU32,
    /// A bit for each CPU of a sampled acquisition, by the remainder of its number.
    pub cpus: AtomicU32,
    /// The same for threads.
    pub threads: AtomicU32,
}

/// What a lock gets once it has been found taken.
#[repr(C, align(64))]
pub struct Waits {
    /// The waiting that no holder has been charged with yet.
    pub debt: Debt,
    /// When the oldest of that waiting began.
    pub owed_since: AtomicU64,
    /// When it was last released while something was owed.
    pub released_at: AtomicU64,
    /// The [`Site`] that was charged last.
    pub last_holder: AtomicU32,
    /// How many holds have been charged.
    pub charges: AtomicU64,
    /// The sum of the waits that have ended.
    pub total_ns: AtomicU64,
    /// The longest.
    pub max_ns: AtomicU64,
    /// How many of them ended without the lock.
    pub timeouts: AtomicU64,
    /// Tries that found the lock taken, and did not wait.
    pub refusals: AtomicU64,
    /// How many waits there were of each length.
    pub histogram: [AtomicU64; BUCKETS],
}

/// The innermost return addresses of a call stack.
#[repr(C)]
pub struct Stack {
    pub(super) entry: Entry<Self>,
    pub(super) number: AtomicU32,
    pub(super) rest: Link<Self>,
    pub(super) frames: [AtomicU64; SEGMENT],
}

/// One lock, as taken by way of one call stack.
#[repr(C)]
pub struct Site {
    pub(super) entry: Entry<Self>,
    pub(super) number: AtomicU32,
    pub(super) stack: Link<Stack>,
    /// An estimate of the acquisitions that did not wait.
    pub entered: AtomicU64,
    /// Those that did.
    pub contended: AtomicU64,
    /// Waits that ended without the lock.
    pub timeouts: AtomicU64,
    /// The sum of both kinds of wait.
    pub wait_ns: AtomicU64,
    /// An estimate of the holds that began here.
    pub holds: AtomicU64,
    /// An estimate of their sum.
    pub hold_ns: AtomicU64,
    /// The longest that was timed.
    pub hold_max_ns: AtomicU64,
    /// How long they made others wait.
    pub caused_ns: AtomicU64,
    /// The part of that which is due to stalls: holds longer than a scheduler's slice.
    pub stalled_ns: AtomicU64,
    /// At a barrier, where threads with the same stack are told apart, the thread's name.
    pub thread_name: Name,
}

impl Site {
    /// Its number in the tally.
    #[inline]
    pub fn number(&self) -> u32 {
        self.number.load(Relaxed)
    }

    pub(super) fn thread(&self) -> u32 {
        (self.entry.key.load(Relaxed) >> u32::BITS) as u32
    }
}

/// A thread's name, as the kernel keeps it: up to 15 bytes, and then zeroes.
#[repr(C)]
pub struct Name([AtomicU64; 2]);

impl Name {
    /// Its bytes.
    pub fn get(&self) -> [u8; 16] {
        (u128::from(self.0[0].load(Relaxed)) | u128::from(self.0[1].load(Relaxed)) << u64::BITS).to_le_bytes()
    }

    /// Replaces them.
    pub fn set(&self, bytes: [u8; 16]) {
        let both = u128::from_le_bytes(bytes);
        self.0[0].store(both as u64, Relaxed);
        self.0[1].store((both >> u64::BITS) as u64, Relaxed);
    }
}

/// A lock that a thread holds, or waits for.
#[repr(C)]
pub struct Claim {
    /// The lock's [`Key`].
    pub key: AtomicU64,
    /// The number of its [`Lock`].
    pub lock: AtomicU32,
    /// The number of the [`Site`], if the whole stack was taken.
    pub site: AtomicU32,
    /// When the hold or the wait began, if the clock was read.
    pub since: AtomicU64,
    /// Where the call that took the lock returned to.
    pub return_address: AtomicU64,
    /// The stack pointer there.
    pub stack_pointer: AtomicU64,
    /// How many holds it stands for, or zero if it is no sample.
    pub weight: AtomicU32,
    /// One if others may hold the lock at the same time.
    pub is_shared: AtomicU32,
}

/// What a thread remembers from one hook to the next. Thread-local storage would come out of every thread's stack,
/// with statistics on or off. Two threads that share one of these make each other forget, and nothing worse.
#[repr(C, align(64))]
pub struct Thread {
    /// Whose it is now.
    pub id: AtomicU32,
    /// How many of `held` are in use.
    pub holding: AtomicU32,
    /// Where its latest lock call returns to.
    pub return_address: AtomicU64,
    /// The stack pointer there.
    pub stack_pointer: AtomicU64,
    /// Its wait, if `since` is not zero.
    pub waiting: Claim,
    /// Its locks, the latest last.
    pub held: [Claim; MOST_HELD],
    /// One if its wait has a time limit.
    pub is_timed: AtomicU32,
    /// The name that the program gave it.
    pub name: Name,
    /// Numbers of pages that its stack was found in, each at its remainder.
    pub known_pages: [AtomicU64; KNOWN_PAGES],
}

impl Thread {
    /// The locks that it holds, the latest last.
    #[inline]
    pub fn held(&self) -> &[Claim] {
        &self.held[..MOST_HELD.min(self.holding.load(Relaxed) as usize)]
    }
}

// SAFETY: it is made of atomic integers, and aligned to a cache line at most.
unsafe impl Record for Lock {}
// SAFETY: as above.
unsafe impl Record for Site {}
// SAFETY: as above.
unsafe impl Record for Stack {}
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

impl Indexed for Stack {
    fn entry(&self) -> &Entry<Self> {
        &self.entry
    }
}
