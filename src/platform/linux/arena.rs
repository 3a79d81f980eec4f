//! A lock-free bump allocator over `mmap`. Nothing is freed here: the pools above it reuse what they get.

use core::alloc::Layout;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU64, AtomicUsize};

use super::{clock, sys};
use crate::platform::{MILLISECOND, Nanos};

/// Bytes mapped at a time. Pages that are never touched cost nothing.
const CHUNK: usize = 256 << 10;
/// The smallest page, in bytes, and so the best alignment that a mapping is sure to have.
const PAGE: usize = 4096;
/// The low bits of [`CURSOR`] count the bytes used; the high bits are the chunk's page number.
const USED_BITS: u32 = CHUNK.ilog2() + 1;

/// How long a failed `mmap` stands for all: a thousand times what it costs.
const RETRY_AFTER: Nanos = MILLISECOND;

static CURSOR: AtomicUsize = AtomicUsize::new(0);
static RETRY_AT: AtomicU64 = AtomicU64::new(0);

fn map(bytes: usize) -> *mut u8 {
    let now = clock::now();
    if now < RETRY_AT.load(Relaxed) {
        return core::ptr::null_mut();
    }
    let pages = sys::map(bytes);
    if pages.is_null() {
        RETRY_AT.store(now + RETRY_AFTER, Relaxed);
    }
    pages
}

pub fn allocate(layout: Layout) -> *mut u8 {
    if layout.align() > PAGE {
        return core::ptr::null_mut();
    }
    if layout.size() > CHUNK / 4 {
        return map(layout.size());
    }
    loop {
        let cursor = CURSOR.load(Relaxed);
        let page = cursor >> USED_BITS;
        let start = (cursor & ((1 << USED_BITS) - 1)).next_multiple_of(layout.align());
        let end = start + layout.size();
        if page != 0 && end <= CHUNK {
            if CURSOR.compare_exchange(cursor, page << USED_BITS | end, Relaxed, Relaxed).is_ok() {
                return (page * PAGE + start) as *mut u8;
            }
            continue;
        }
        let chunk = map(CHUNK);
        if chunk.is_null() {
            return chunk;
        }
        if CURSOR.compare_exchange(cursor, (chunk as usize / PAGE) << USED_BITS, Relaxed, Relaxed).is_err() {
            // SAFETY: another thread's chunk won, and this one was never published.
            unsafe { sys::unmap(chunk, CHUNK) };
        }
    }
}
