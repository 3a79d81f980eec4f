//! HMCS: a tree of queue locks that mirrors the machine, here with three levels: cache, node and machine. Each
//! level is first come, first served, and keeps its parent's lock for a batch.
//!
//! Chabbi, Fagan and Mellor-Crummey, "High Performance Locks for Multi-level NUMA Systems", 2015.
//!
//! Departure: whoever ends a batch queues the next local waiter at the upper levels on its behalf, so that it
//! can sleep or give up in one place. Those levels are therefore [`Turnstile`]s.
//!
//! A waiter's `baton` counts the hand-overs before its own in its cache's batch.

use core::sync::atomic::Ordering::Relaxed;

use crate::engines::Engine;
use crate::memory::{Padded, State, leak_slice};
use crate::platform::{Atomic, Platform, Settings};
use crate::queue::{self, Line, Next, Queue, Turnstile};
use crate::wait::{GaveUp, Wait, Waiter};
use crate::word::Lock;

/// Hand-overs in a row within one cache: the bound of cohort locks.
const CACHE_BATCH: u32 = 64;
/// Such batches in a row on one node: enough for each cache of a large node to have one.
const NODE_BATCH: u32 = 8;

/// The `hmcs` engine.
pub struct Hmcs;

impl Engine for Hmcs {
    const NAME: &'static str = "hmcs";
    const ABOUT: &'static str = "hierarchical MCS: batches within a cache, then within a node";

    fn contend<P: Platform>(lock: Lock<P>) {
        queue::acquire::<P, Tree<P>>(lock);
    }
}

#[derive(Default)]
struct Node<P: Platform> {
    caches: Turnstile<P>,
    batches: P::U32,
}

struct Tree<P: Platform> {
    root: Padded<Turnstile<P>>,
    nodes: &'static [Padded<Node<P>>],
    caches: &'static [Line<P>],
}

impl<P: Platform> State for Tree<P> {
    fn new(settings: &Settings) -> Option<Self> {
        Some(Self {
            root: Padded::default(),
            nodes: leak_slice::<P, _>(settings.topology.nodes())?,
            caches: leak_slice::<P, _>(settings.topology.caches())?,
        })
    }

    fn is_idle(&self) -> bool {
        self.caches.iter().all(Line::is_empty)
    }
}

impl<P: Platform> Tree<P> {
    /// Queues a waiter that is first in its cache at the upper levels. Returns whether it got them all.
    fn climb(&self, waiter: &'static Waiter<P>) -> bool {
        self.nodes[usize::from(waiter.place().node)].caches.join(waiter) && self.root.join(waiter)
    }

    /// Gives up the upper levels, and returns who has them now.
    fn descend(&self, node: &Node<P>) -> Option<&'static Waiter<P>> {
        let batches = node.batches.load(Relaxed) + 1;
        let neighbour = (batches < NODE_BATCH).then(|| node.caches.next()).flatten();
        node.batches.store(if neighbour.is_some() { batches } else { 0 }, Relaxed);
        neighbour.or_else(|| {
            let remote = self.root.leave();
            node.caches.leave().filter(|neighbour| self.root.join(neighbour)).or(remote)
        })
    }
}

impl<P: Platform> Queue<P> for Tree<P> {
    fn enter(&self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        wait.me.baton.store(0, Relaxed);
        let is_first = self.caches[usize::from(wait.place.cache)].join(wait.me) && self.climb(wait.me);
        if is_first { Ok(()) } else { wait.until_granted() }
    }

    fn leave(&self, first: &'static Waiter<P>) -> Next<P> {
        let place = first.place();
        let line = &self.caches[usize::from(place.cache)];
        let hand_overs = first.baton.load(Relaxed) + 1;
        if let Some(next) = Line::after(first).filter(|_| hand_overs < CACHE_BATCH) {
            next.baton.store(hand_overs, Relaxed);
            return line.leave(first);
        }
        let elsewhere = self.descend(&self.nodes[usize::from(place.node)]);
        match line.leave(first) {
            Next::Waiter(next) if self.climb(next) => Next::Waiter(next),
            Next::Runner if elsewhere.is_none() => Next::Runner,
            _ => elsewhere.into(),
        }
    }
}
