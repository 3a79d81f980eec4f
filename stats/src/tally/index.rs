//! Finding records by key, and listing them in order, without locks and without memory besides the records' own.
//!
//! An index is a hash trie: two bits of the key's hash choose a child at each level. It grows without being rebuilt.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::arena::{Arena, Link, Record};

/// Children of an entry: as many as fit in half a cache line with the rest of it.
const BRANCHES: usize = 4;
/// Sorted runs, of 1, 2, 4 and so on records, that are kept while sorting. The last takes whatever is left.
const RUNS: usize = 18;

/// A record that can be in an index.
pub trait Indexed: Record + Sized + 'static {
    fn entry(&self) -> &Entry<Self>;
}

/// A record's place in an index.
#[repr(C)]
pub struct Entry<T> {
    pub key: AtomicU64,
    children: [Link<T>; BRANCHES],
    /// The one that was added before it.
    older: Link<T>,
    /// The next in the order that was last asked for.
    sorted: Link<T>,
}

impl<R: Record> Arena<R> {
    /// The record with `key` below `link`, or else the empty link where it belongs.
    #[inline]
    pub(super) fn search<'a, T: Indexed>(
        &'a self,
        mut link: &'a Link<T>,
        key: u64,
        mut hash: usize,
    ) -> Result<&'a T, &'a Link<T>> {
        while let Some(record) = self.follow(link) {
            if record.entry().key.load(Relaxed) == key {
                return Ok(record);
            }
            link = &record.entry().children[hash % BRANCHES];
            hash /= BRANCHES;
        }
        Err(link)
    }

    /// Adds a new record to the index at `top` and to the list at `newest`. Returns it, or the one with the same key
    /// that another thread added first.
    #[cold]
    pub(super) fn insert<'a, T: Indexed>(
        &'a self,
        [top, newest]: [&'a Link<T>; 2],
        key: u64,
        hash: usize,
        (number, record): (u32, &'a T),
    ) -> &'a T {
        record.entry().key.store(key, Relaxed);
        loop {
            match self.search(top, key, hash) {
                Ok(rival) => return rival,
                Err(link) if link.0.compare_exchange(0, number, Release, Relaxed).is_ok() => break,
                Err(_) => {}
            }
        }
        _ = newest.0.fetch_update(Release, Acquire, |older| {
            record.entry().older.0.store(older, Relaxed);
            Some(number)
        });
        record
    }

    /// The list at `newest`, and each record's number.
    pub(super) fn list<'a, T: Indexed>(&'a self, newest: &Link<T>) -> impl Iterator<Item = (u32, &'a T)> {
        let step = |link: &Link<T>| {
            let number = link.0.load(Acquire);
            Some((number, self.get::<T>(number)?))
        };
        core::iter::successors(step(newest), move |(_, record)| step(&record.entry().older))
    }

    /// The list at `newest` by rising `rank`, which may change meanwhile. One thread at a time may ask for it.
    pub(super) fn sorted<'a, T: Indexed, K: Ord>(
        &'a self,
        newest: &Link<T>,
        rank: impl Fn(&T) -> K,
    ) -> impl Iterator<Item = &'a T> + Clone {
        let mut runs = [0; RUNS];
        for (mut run, record) in self.list(newest) {
            record.entry().sorted.0.store(0, Relaxed);
            let mut level = 0;
            while level + 1 < RUNS && runs[level] != 0 {
                run = self.merge([core::mem::take(&mut runs[level]), run], &rank);
                level += 1;
            }
            runs[level] = self.merge([runs[level], run], &rank);
        }
        let first = runs.iter().fold(0, |all, &run| self.merge([run, all], &rank));
        core::iter::successors(self.get::<T>(first), |record| self.follow(&record.entry().sorted))
    }

    fn merge<T: Indexed, K: Ord>(&self, mut runs: [u32; 2], rank: &impl Fn(&T) -> K) -> u32 {
        let first = core::sync::atomic::AtomicU32::new(0);
        let mut tail = &first;
        while let [Some(left), Some(right)] = runs.map(|run| self.get::<T>(run)) {
            let (side, record) = if rank(left) <= rank(right) { (0, left) } else { (1, right) };
            tail.store(runs[side], Relaxed);
            tail = &record.entry().sorted.0;
            runs[side] = tail.load(Relaxed);
        }
        tail.store(runs[0].max(runs[1]), Relaxed);
        first.load(Relaxed)
    }
}
