//! CST: a cohort lock that works with the scheduler. A node keeps the global lock for a bounded batch. Within
//! it the lock skips parked waiters, which go to the node's parking list and are woken in batches once no
//! running waiter is left. As an rwlock it counts readers by node (see [`crate::primitives::rwlock`]).
//!
//! Kashyap, Min and Kim, "Scalable NUMA-aware Blocking Synchronization Primitives", USENIX ATC 2017.
//!
//! Departures:
//! - There is no `need_resched` or run-queue length here. A waiter spins for up to a time slice unless the
//!   process is [crowded](crate::wait::Load), and then parks early.
//! - The releaser, which owns the lists, moves waiters to the parking list and back, so those need no lock.
//! - Each batch that ends also wakes one parked waiter. The paper lets them starve.
//! - Both levels are [`Turnstile`]s: the paper's local lock is K42, its global one MCS.
//!
//! A waiter's `baton` counts the hand-overs before its own in the batch.

use core::sync::atomic::Ordering::{Acquire, Relaxed};

use super::Engine;
use crate::machine::Topology;
use crate::memory::{Link, Padded, State, leak_slice};
use crate::platform::{Atomic, Platform, Settings};
use crate::primitives::rwlock::Readers;
use crate::queue::{self, List, Next, Queue, Turnstile};
use crate::wait::backoff;
use crate::wait::{GaveUp, Wait, Waiter};
use crate::word::Lock;

/// Hand-overs in a row on one node: the bound of the cohort locks that the paper builds on.
const BATCH: u32 = 64;

/// The `cst` engine.
pub struct Cst;

impl Engine for Cst {
    const NAME: &'static str = "cst";
    const ABOUT: &'static str = "CST: batches by node that skip sleepers; rwlocks count readers by node";
    const READERS: Readers = Readers::ByNode;

    fn contend<P: Platform>(lock: Lock<P>) {
        backoff::linger(lock);
        queue::acquire_with::<P, Sockets<P>>(lock, |wait| wait.spin_unless_crowded());
    }
}

/// The paper's `snode`. The parking list belongs to whoever holds `waiting`.
#[derive(Default)]
struct Socket<P: Platform> {
    waiting: Turnstile<P>,
    parking: List<P>,
}

struct Sockets<P: Platform> {
    global: Padded<Turnstile<P>>,
    /// Each is allocated when a thread of its node first waits.
    sockets: &'static [Link<P, Padded<Socket<P>>>],
    topology: &'static Topology,
}

impl<P: Platform> State for Sockets<P> {
    fn new(settings: &'static Settings) -> Option<Self> {
        let topology = &settings.topology;
        Some(Self { global: Padded::default(), sockets: leak_slice::<P, _>(topology.nodes())?, topology })
    }

    fn is_idle(&self) -> bool {
        self.sockets.iter().filter_map(|socket| socket.load(Acquire)).all(|socket| socket.waiting.is_free())
    }
}

impl<P: Platform> Socket<P> {
    /// The nearest waiter that is not parked. Those that are go to the parking list.
    fn next_active(&self) -> Option<&'static Waiter<P>> {
        loop {
            let waiter = self.waiting.next()?;
            if !waiter.is_parked() {
                return Some(waiter);
            }
            self.parking.push_back(waiter);
        }
    }

    /// Wakes up to `count` parked waiters and queues them again.
    fn requeue(&self, count: usize) {
        for waiter in core::iter::from_fn(|| self.parking.pop_front()).take(count) {
            self.waiting.readmit(waiter);
            waiter.rouse();
        }
    }
}

impl<P: Platform> Queue<P> for Sockets<P> {
    fn enter(&self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        let Some(socket) =
            self.sockets[usize::from(wait.place.node)].get_or_build(|| Some(Padded::default()))
        else {
            wait.me.free();
            return Err(GaveUp);
        };
        wait.me.baton.store(0, Relaxed);
        if socket.waiting.join(wait.me) && self.global.join(wait.me) { Ok(()) } else { wait.until_granted() }
    }

    fn leave(&self, first: &'static Waiter<P>) -> Next<P> {
        let (node, hand_overs) = (usize::from(first.place().node), first.baton.load(Relaxed) + 1);
        first.free();
        let Some(socket) = self.sockets[node].load(Acquire) else { return self.global.leave().into() };
        let active = socket.next_active();
        if let Some(next) = active.filter(|_| hand_overs < BATCH) {
            next.baton.store(hand_overs, Relaxed);
            return Next::Waiter(next);
        }
        let remote = self.global.leave();
        // A parked leader is the first of its batch of wake-ups, and is woken when it is first.
        let leader = active.or_else(|| socket.parking.pop_front());
        socket.requeue(if active.is_some() { 1 } else { self.topology.cpus_in_node(node).saturating_sub(1) });
        leader.or_else(|| socket.waiting.leave()).filter(|leader| self.global.join(leader)).or(remote).into()
    }
}
