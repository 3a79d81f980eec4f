//! A pool without a free list: each item says whether it is taken, and takers probe at random.
//!
//! There is nothing to lock, nothing to repair after a fork, and nothing that a thread must give back when
//! it ends. The pool doubles only when half of its newest chunk was found taken, so it stays within a small
//! multiple of its peak use, however unlucky the probes are.

use core::sync::atomic::Ordering::Acquire;

use super::{Link, leak_slice, roll};
use crate::platform::Platform;

/// Items in the first chunk.
const FIRST_CHUNK: usize = 32;
/// The fewest items tried before the pool grows. In a pool that is a quarter full, all fail once in 2^32 takings.
const PROBES: usize = 16;

struct Chunk<P: Platform, T: 'static> {
    items: &'static [T],
    next: Link<P, Chunk<P, T>>,
}

/// Reusable items of one type.
pub struct Pool<P: Platform, T: 'static> {
    first: Link<P, Chunk<P, T>>,
}

impl<P: Platform, T> Default for Pool<P, T> {
    fn default() -> Self {
        Self { first: Link::default() }
    }
}

impl<P: Platform, T: Default + Sync> Pool<P, T> {
    /// The first item that `try_take` accepts, or `None` if memory has run out.
    pub fn take(&self, salt: u64, try_take: impl FnMut(&'static T) -> bool) -> Option<&'static T> {
        self.take_among(usize::MAX, salt, try_take)
    }

    /// The same, but a pool that has `enough` items does not grow, and gives `None` when it is nearly full.
    pub fn take_among(
        &self,
        enough: usize,
        salt: u64,
        mut try_take: impl FnMut(&'static T) -> bool,
    ) -> Option<&'static T> {
        let mut link = &self.first;
        let mut len = (FIRST_CHUNK / P::SHRINK).max(4);
        let mut passed = 0;
        while passed < enough {
            let chunk =
                link.get_or_build(|| Some(Chunk { items: leak_slice::<P, T>(len)?, next: Link::default() }))?;
            // Older chunks get one probe each: they were full once, and the newest is half of the pool.
            let probes = if chunk.next.load(Acquire).is_some() { 1 } else { PROBES.max(len / 2).min(len) };
            let random = roll::<P>(salt) as usize;
            let (start, odd_stride) = (random, random >> 16 | 1);
            let mut candidates = (0..probes).map(|probe| &chunk.items[(start + probe * odd_stride) % len]);
            if let Some(item) = candidates.find(|item| try_take(item)) {
                return Some(item);
            }
            link = &chunk.next;
            passed += len;
            len *= 2;
        }
        None
    }

    /// Every item, taken or not.
    pub fn iter(&self) -> impl Iterator<Item = &'static T> {
        core::iter::successors(self.first.load(Acquire), |chunk| chunk.next.load(Acquire))
            .flat_map(|chunk| chunk.items)
    }
}
