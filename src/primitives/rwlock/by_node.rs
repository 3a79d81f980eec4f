//! CST's readers: counted on their own node, and woken node by node.
//!
//! A node's first reader takes one hold on the lock word for the whole node, and its last gives that back. The
//! readers in between touch only a *leaf* in their node's table. While a writer holds the lock, only the first
//! sleeps on the word; it wakes the others of its node.
//!
//! Holds are interchangeable: an unlock gives back whichever it finds, so threads may migrate.
//!
//! | A leaf's `holds` | Meaning |
//! | --- | --- |
//! | 0 | Unused |
//! | a lock's address, count 0 | Its first or last reader is taking or returning the node's hold |
//! | a lock's address and a count | That many readers hold that lock |
//!
//! The paper prefers writers. POSIX's default lets read locks nest, so here a reader gives way to a waiting writer
//! only if it holds no read lock, and only for a bounded time.

use core::cell::Cell;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::{FIRST_NODE, Refusal, Rules, RwWord};
use crate::memory::{Link, Padded, leak_slice, scatter};
use crate::platform::{Atomic, EVERYONE, Platform, Timeout};
use crate::wait::briefly;
use crate::word::READER;

/// Nodes that the lock word has a bit for. On a larger machine, nodes share.
const NODES: usize = 8;
/// Locks that a node can count readers for at once. The others' readers count themselves in the word.
const LEAVES: usize = 64;
const COUNT_BITS: u32 = 16;
const COUNT: u64 = (1 << COUNT_BITS) - 1;

#[derive(Default)]
struct Leaf<P: Platform> {
    holds: P::U64,
    /// 1 if somebody may be asleep here.
    bell: P::U32,
}

/// How many such read locks one thread holds.
#[derive(Default)]
pub(crate) struct ReadHolds(pub(super) Cell<u32>);

/// Each node's leaves, allocated on first use.
#[derive(Default)]
pub(crate) struct Leaves<P: Platform>([Link<P, &'static [Padded<Leaf<P>>]>; NODES]);

impl<P: Platform> Leaf<P> {
    /// Ends a spell with a count of 0.
    fn settle(&self, holds: u64) {
        self.holds.store(holds, Release);
        P::fence();
        if self.bell.load(Relaxed) != 0 && self.bell.swap(0, Relaxed) != 0 {
            P::wake(&self.bell, EVERYONE);
        }
    }

    /// Waits for [`Leaf::settle`]. Returns `false` if that takes too long.
    fn follow(&self, holds: u64) -> bool {
        self.bell.swap(1, Relaxed);
        P::fence();
        self.holds.load(Relaxed) != holds
            || briefly::spin_while::<P>(&self.bell, 1)
            || briefly::trust::<P>(&self.bell, 1)
    }
}

fn current_node<P: Platform>() -> usize {
    usize::from(P::settings().topology.place(P::cpu()).node) % NODES
}

impl<P: Platform> RwWord<P> {
    /// A leaf's `holds` for this lock with a count of 0, unless the address is too long for that.
    fn tag(&self) -> Option<u64> {
        self.write_side().address().checked_mul(COUNT + 1)
    }

    fn leaf_in(&self, leaves: &'static [Padded<Leaf<P>>]) -> &'static Leaf<P> {
        &leaves[scatter(self.write_side().address()) % leaves.len()]
    }

    /// Whether the word has `node`'s hold. A leaf is stale without it: the lock was initialised anew while held.
    fn is_held_by(&self, node: usize) -> bool {
        self.state.load(Relaxed) & FIRST_NODE << node != 0
    }

    #[inline(always)]
    pub(super) fn read_by_node(&self, rules: Rules, timeout: Timeout) -> Result<(), Refusal> {
        if self.state.load(Relaxed) == 0 && !self.writers.are_waiting(&self.state) {
            self.read_together(rules, timeout)
        } else {
            self.read_among_others(rules, timeout)
        }
    }

    #[inline(never)]
    fn read_among_others(&self, rules: Rules, timeout: Timeout) -> Result<(), Refusal> {
        if timeout != Timeout::Never || self.must_defer(rules) {
            return self.read_together(rules, timeout);
        }
        if P::local().read_holds.0.get() == 0 {
            self.writers.be_courteous();
        }
        let has_nodes = P::settings().topology.nodes() > 1;
        if has_nodes && self.join_node(rules).is_some() { Ok(()) } else { self.read_together(rules, timeout) }
    }

    fn join_node(&self, rules: Rules) -> Option<()> {
        let (node, tag) = (current_node::<P>(), self.tag()?);
        let build = || leak_slice::<P, _>(LEAVES.div_ceil(P::SHRINK));
        let leaf = self.leaf_in(P::process().leaves.0[node].get_or_build(build)?);
        loop {
            let holds = leaf.holds.load(Acquire);
            let change = |to| leaf.holds.compare_exchange(holds, to, AcqRel, Relaxed).is_ok();
            if holds == 0 {
                if change(tag) {
                    let outcome = self.add_slowly(FIRST_NODE << node, rules, Timeout::Never).ok();
                    leaf.settle(outcome.map_or(0, |()| tag + 1));
                    return outcome;
                }
            } else if holds == tag {
                (self.is_write_locked() && leaf.follow(holds)).then_some(())?;
            } else if holds & !COUNT != tag || holds & COUNT == COUNT || !self.is_held_by(node) {
                return None;
            } else if change(holds + 1) {
                return Some(());
            }
        }
    }

    /// Gives back a hold, some of which are counted by node.
    #[inline(never)]
    pub(super) fn read_unlock_by_node(&self) {
        let here = current_node::<P>();
        // Other readers come and go during the search, but one hold is always there: the caller's.
        while self.state.load(Relaxed) >= READER {
            let has_direct_readers = |state| state % FIRST_NODE >= READER;
            if self.leave_node(here)
                || self.remove(READER, has_direct_readers)
                || (0..NODES).any(|node| self.leave_node(node))
            {
                return;
            }
        }
    }

    fn leave_node(&self, node: usize) -> bool {
        let leaves = self.is_held_by(node).then(|| P::process().leaves.0[node].load(Acquire)).flatten();
        let (Some(leaves), Some(tag)) = (leaves, self.tag()) else { return false };
        let leaf = self.leaf_in(leaves);
        let mut holds = leaf.holds.load(Relaxed);
        while holds & !COUNT == tag && holds != tag {
            match leaf.holds.compare_exchange(holds, holds - 1, AcqRel, Relaxed) {
                Ok(_) if holds - 1 == tag => {
                    self.remove(FIRST_NODE << node, |_| true);
                    leaf.settle(0);
                    return true;
                }
                Ok(_) => return true,
                Err(now) => holds = now,
            }
        }
        false
    }
}
