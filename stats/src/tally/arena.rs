//! Memory for counters, taken a chunk at a time and never given back. Records name each other by number, not by
//! address, so a copy in another process reads as well as the original.

use core::marker::PhantomData;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize};

/// Bytes taken at a time: enough that a program with a hundred locks needs only the first chunk.
pub const CHUNK: usize = 128 << 10;
/// Chunks at most: 40 MB, which is more than all the records that a tally allows.
pub const CHUNKS: usize = 320;
/// Bytes in a cache line. Records begin on one, lest counting one lock slow down another.
const LINE: usize = 64;

/// What an arena can hold.
///
/// # Safety
///
/// It consists of atomic integers only, and is aligned to a cache line at most.
pub unsafe trait Record {}

/// The number of a record's first line, or zero for none.
#[repr(transparent)]
pub struct Link<T>(pub(super) AtomicU32, PhantomData<T>);

/// Whether a record may use the last of the memory.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    /// It may not, so that a lock that is waited for still finds room after millions of idle ones.
    Routine,
    /// It may.
    Urgent,
}

/// The first line of the first chunk.
#[repr(C, align(64))]
struct Cursor(AtomicUsize);

// SAFETY: it is one atomic integer.
unsafe impl Record for Cursor {}

/// Chunks that begin with an `R`. Zeroing them all empties the arena, which then uses them again.
#[repr(C)]
pub struct Arena<R> {
    // It comes first, for readers in other processes.
    chunks: [AtomicPtr<u8>; CHUNKS],
    allowed: AtomicUsize,
    supply: fn(&AtomicPtr<u8>),
    root: PhantomData<R>,
}

impl<R: Record> Arena<R> {
    /// # Safety
    ///
    /// `first`, and whatever `supply` puts in the empty slot that it is given, are [`CHUNK`] bytes that are aligned to
    /// a cache line, serve nothing else, and outlive the arena.
    pub(super) unsafe fn with_chunks(first: *mut u8, supply: fn(&AtomicPtr<u8>)) -> Self {
        const { assert!(LINE + size_of::<R>() <= CHUNK) };
        let chunks = [const { AtomicPtr::new(core::ptr::null_mut()) }; CHUNKS];
        chunks[0].store(first, Relaxed);
        Self { chunks, allowed: AtomicUsize::new(CHUNKS * CHUNK), supply, root: PhantomData }
    }

    /// # Safety
    ///
    /// `chunk` is as in [`Self::with_chunks`].
    pub(super) unsafe fn adopt(&self, index: usize, chunk: *mut u8) {
        self.chunks[index].store(chunk, Release);
    }

    /// Makes no record beyond the first `bytes`, or beyond the first chunk if that is more.
    pub fn allow(&self, bytes: usize) {
        self.allowed.store(bytes.clamp(CHUNK, CHUNKS * CHUNK), Relaxed);
    }

    /// The record that is always there.
    #[inline]
    pub fn root(&self) -> &R {
        // SAFETY: the first chunk is there from the start and has room for it, and any bytes are a valid record.
        unsafe { &*self.chunks[0].load(Relaxed).add(LINE).cast() }
    }

    #[inline]
    fn at<T: Record>(&self, offset: usize) -> Option<&T> {
        let (chunk, within) = (self.chunks.get(offset / CHUNK)?.load(Acquire), offset % CHUNK);
        // SAFETY: the record lies within a chunk and begins on a line, and any bytes are a valid one.
        (!chunk.is_null() && within + size_of::<T>() <= CHUNK).then(|| unsafe { &*chunk.add(within).cast() })
    }

    #[inline]
    pub(super) fn get<T: Record>(&self, number: u32) -> Option<&T> {
        if number == 0 { None } else { self.at(number as usize * LINE) }
    }

    #[inline]
    pub(super) fn follow<T: Record>(&self, link: &Link<T>) -> Option<&T> {
        self.get(link.0.load(Acquire))
    }

    /// The record behind `link`, which is made if there is none and there is room.
    #[inline]
    pub(super) fn follow_or_make<T: Record>(&self, link: &Link<T>) -> Option<&T> {
        self.follow(link).or_else(|| {
            let (new, _) = self.make::<T>(Need::Urgent)?;
            self.get(link.0.compare_exchange(0, new, Release, Acquire).err().unwrap_or(new))
        })
    }

    /// A record of zeroes, and its number.
    #[cold]
    pub(super) fn make<T: Record>(&self, need: Need) -> Option<(u32, &T)> {
        let (Cursor(cursor), allowed) = (self.at(0)?, self.allowed.load(Relaxed));
        let limit = if need == Need::Urgent { allowed } else { allowed - allowed / 8 };
        loop {
            let used = cursor.load(Relaxed);
            let mut start = used.max(LINE + size_of::<R>()).next_multiple_of(LINE);
            if start % CHUNK + size_of::<T>() > CHUNK {
                start = start.next_multiple_of(CHUNK);
            }
            let end = start + size_of::<T>();
            if end > limit {
                return None;
            }
            if self.at::<T>(start).is_none() {
                (self.supply)(&self.chunks[start / CHUNK]);
            }
            let record = self.at(start)?;
            if cursor.compare_exchange(used, end, Relaxed, Relaxed).is_ok() {
                return Some(((start / LINE) as u32, record));
            }
        }
    }
}
