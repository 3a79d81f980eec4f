//! Finding the engine's state for a lock that is contended now.
//!
//! A lock does not own its state, since nobody tells us when a `std::mutex` dies. It borrows a *record*,
//! found through a small table by its address, and any other lock may take the record once it is idle.
//! There is no reference count for waiters to fight over. Instead a waiter joins the state, which makes it
//! busy, and then checks [`Record::is_current`]; a taker marks the record, and then checks that it is idle. One
//! of the two sees the other.
//!
//! Exclusion never depends on any of this: the lock word provides it.

use core::any::Any;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::{Link, Pool, leak, leak_slice, scatter};
use crate::platform::{Atomic, Platform, Settings};

/// Sets in the table. With [`WAYS`], about a thousand locks can be contended at once before some go without
/// a record, and so without order.
const SETS: usize = 512;
/// Slots in a set.
const WAYS: usize = 4;
/// Keys hold the fork epoch above this bit, where no user address reaches.
const EPOCH_SHIFT: u32 = 57;
/// The key of a record that is changing hands. No lock has this address.
const IN_TRANSIT: u64 = 1;

/// What an engine keeps for one contended lock.
pub trait State: Any + Sync {
    /// Empty state for this machine, or `None` if memory has run out.
    fn new(settings: &'static Settings) -> Option<Self>
    where
        Self: Sized;

    /// Whether no thread is in it, so that it could serve another lock as it is.
    fn is_idle(&self) -> bool;
}

struct Contents {
    state: &'static dyn State,
    settings: &'static Settings,
}

#[derive(Default)]
struct Entry<P: Platform> {
    key: P::U64,
    contents: Link<P, Contents>,
}

impl<P: Platform> Entry<P> {
    fn state<S: State>(&self, settings: &Settings) -> Option<&'static S> {
        let contents = self.contents.load(Acquire).filter(|held| core::ptr::eq(held.settings, settings))?;
        (contents.state as &dyn Any).downcast_ref()
    }

    fn is_idle(&self) -> bool {
        self.contents.load(Acquire).is_none_or(|contents| contents.state.is_idle())
    }

    fn try_take<S: State>(&self, key: u64, settings: &'static Settings) -> bool {
        self.contents.get_or_build(|| Some(Contents { state: leak::<P, S>(S::new(settings)?)?, settings }));
        let old = self.key.load(Relaxed);
        let suits = self.contents.load(Acquire).is_none() || self.state::<S>(settings).is_some();
        if old == IN_TRANSIT || !suits || !self.is_idle() {
            return false;
        }
        if self.key.compare_exchange(old, IN_TRANSIT, Acquire, Relaxed).is_err() {
            return false;
        }
        P::fence();
        let idle = self.is_idle();
        self.key.store(if idle { key } else { old }, Release);
        idle
    }
}

/// A claim that some state belongs to a lock.
#[derive(Clone, Copy)]
pub struct Record<P: Platform> {
    entry: &'static Entry<P>,
    key: u64,
    /// The settings that the state was built for.
    pub settings: &'static Settings,
}

impl<P: Platform> Record<P> {
    /// Whether the state still belongs to the lock. If the caller has made it busy, it will go on doing so.
    pub fn is_current(&self) -> bool {
        P::fence();
        self.entry.key.load(Relaxed) == self.key
    }
}

type Set<P> = [Link<P, Entry<P>>; WAYS];

/// The table, and the records that it points to.
#[derive(Default)]
pub struct Records<P: Platform> {
    sets: Link<P, &'static [Set<P>]>,
    entries: Pool<P, Entry<P>>,
}

impl<P: Platform> Records<P> {
    /// The state of the lock at `address`. `None` means that memory or the table has run out.
    pub fn find<S: State>(&self, address: u64) -> Option<(&'static S, Record<P>)> {
        let settings = P::settings();
        let key = address ^ u64::from(P::fork_epoch()) << EPOCH_SHIFT;
        let sets = *self.sets.get_or_build(|| leak_slice::<P, _>(SETS.div_ceil(P::SHRINK)))?;
        let set_of = |key: u64| scatter(key) % SETS.div_ceil(P::SHRINK);
        let set = &sets[set_of(key)];
        let found =
            |entry: &'static Entry<P>| Some((entry.state(settings)?, Record { entry, key, settings }));
        loop {
            let mut seen = [None; WAYS];
            for (slot, seen) in set.iter().zip(&mut seen) {
                *seen = slot.load(Acquire);
                if let Some(hit) = seen.filter(|entry| entry.key.load(Acquire) == key).and_then(found) {
                    return Some(hit);
                }
            }
            let is_stale = |entry: &Entry<P>| {
                let other = entry.key.load(Relaxed);
                set_of(other) != set_of(key) || (other ^ key) >> EPOCH_SHIFT != 0
            };
            let way = (seen.iter().position(|entry| entry.is_none_or(is_stale)))
                .or_else(|| seen.iter().position(|entry| entry.is_none_or(Entry::is_idle)))?;
            let entry = self.entries.take(key, |entry| entry.try_take::<S>(key, settings))?;
            if set[way].replace(seen[way], Some(entry), AcqRel) {
                return found(entry);
            }
        }
    }
}
