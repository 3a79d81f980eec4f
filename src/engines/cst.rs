//! CST: a cohort lock that works with the scheduler. A node keeps the global lock for a bounded batch. Within
//! it the lock skips parked waiters, which go to the node's parking list. Once no running waiter is left, as many of
//! them as the node has CPUs are woken, and queue again. As an rwlock it counts readers by node (see
//! [`crate::primitives::rwlock`]).
//!
//! Kashyap, Min and Kim, "Scalable NUMA-aware Blocking Synchronization Primitives", USENIX ATC 2017.
//!
//! Departures:
//! - There is no `need_resched` or run-queue length here. A waiter spins for up to a time slice unless the
//!   process is [crowded](crate::wait::Load), and then parks early.
//! - The releaser moves the waiters that it skips to the parking list, so that list needs no lock.
//! - Sleepers wake each other, one after another. The paper's releaser wakes them all, but ours holds the word.
//! - Each batch that begins also wakes one parked waiter, and if all are parked the oldest leads, not the newest. The
//!   paper lets them starve.
//! - The local lock is MCS, not its variant K42. The global one is a [`Turnstile`], in which the releaser queues its
//!   node's next leader, so that a waiter sleeps, or gives up, in one place. Both orders are the paper's.
//!
//! A waiter's `baton` counts the hand-overs before its own in the batch, or is [`REQUEUE`].

use core::sync::atomic::Ordering::{Acquire, Relaxed};

use super::Engine;
use crate::machine::Topology;
use crate::memory::{Link, Padded, State, leak_slice};
use crate::platform::{Atomic, Platform, Settings};
use crate::primitives::rwlock::Readers;
use crate::queue::{self, Line, List, Next, Queue, Turnstile};
use crate::wait::backoff;
use crate::wait::{GaveUp, Granted, Wait, Waiter};
use crate::word::Lock;

/// Hand-overs in a row on one node: the bound of the cohort locks that the paper builds on.
const BATCH: u32 = 64;
/// The paper's state R: the waiter has been taken off the parking list, and must queue again. Its `side[1]` is the next
/// sleeper to be told so.
const REQUEUE: u32 = u32::MAX;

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

/// The paper's `snode`. The parking list belongs to the first of `waiting`, and is empty if there is none.
#[derive(Default)]
struct Socket<P: Platform> {
    waiting: Line<P>,
    parking: Padded<List<P>>,
}

pub(super) struct Sockets<P: Platform> {
    global: Padded<Turnstile<P>>,
    /// Each is allocated when a thread of its node first waits.
    sockets: &'static [Link<P, Socket<P>>],
    topology: &'static Topology,
}

impl<P: Platform> State for Sockets<P> {
    fn new(settings: &'static Settings) -> Option<Self> {
        let topology = &settings.topology;
        Some(Self { global: Padded::default(), sockets: leak_slice::<P, _>(topology.nodes())?, topology })
    }

    fn is_idle(&self) -> bool {
        self.sockets.iter().filter_map(|socket| socket.load(Acquire)).all(|socket| socket.waiting.is_empty())
    }
}

impl<P: Platform> Socket<P> {
    /// Takes `first` out, and returns the nearest waiter that is not parked, with this `baton`. If there is none, the error
    /// is the oldest sleeper. Either is now first.
    fn pass(
        &self,
        first: &'static Waiter<P>,
        baton: u32,
    ) -> Result<&'static Waiter<P>, Option<&'static Waiter<P>>> {
        if Line::after(first).is_none()
            && let Some(sleeper) = self.parking.pop_front()
        {
            if self.waiting.replace_first(first, sleeper) {
                return Err(Some(sleeper));
            }
            self.parking.push_front(sleeper);
        }
        let Next::Waiter(mut next) = self.waiting.leave(first) else { return Err(None) };
        loop {
            // Writing first fetches the waiter's line once, and not once to read and again to grant.
            next.baton.store(baton, Relaxed);
            if !next.is_parked() {
                return Ok(next);
            }
            let Some(after) = Line::after(next) else { break };
            self.parking.push_back(core::mem::replace(&mut next, after));
        }
        // The last waiter stays in the line, where a joiner may be linking itself to it.
        Err(self.parking.pop_front().inspect(|oldest| Line::precede(next, oldest)).or(Some(next)))
    }

    /// Takes up to `count` sleepers off the parking list, and returns the first of their chain.
    fn unpark(&self, count: usize) -> Option<&'static Waiter<P>> {
        let mut sleepers = core::iter::from_fn(|| self.parking.pop_front()).take(count);
        let first = sleepers.next()?;
        let last = sleepers.fold(first, |before, sleeper| {
            before.side[1].store(Some(sleeper), Relaxed);
            sleeper
        });
        last.side[1].store(None, Relaxed);
        Some(first)
    }
}

/// Has the first thread of a chain of sleepers queue again. That one does the same for the rest.
fn requeue<P: Platform>(mut chain: Option<&'static Waiter<P>>) {
    while let Some(sleeper) = chain {
        sleeper.baton.store(REQUEUE, Relaxed);
        match sleeper.grant() {
            Granted::Running => return,
            Granted::Parked => return P::wake(&sleeper.state, 1),
            Granted::Abandoned => {
                chain = sleeper.side[1].load(Relaxed);
                sleeper.free();
            }
        }
    }
}

impl<P: Platform> Queue<P> for Sockets<P> {
    fn enter(&self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        let me = wait.me;
        let Some(socket) =
            self.sockets[usize::from(wait.place.node)].get_or_build(|| Some(Socket::default()))
        else {
            me.free();
            return Err(GaveUp);
        };
        loop {
            me.baton.store(0, Relaxed);
            if socket.waiting.join(me) && self.global.join(me) {
                return Ok(());
            }
            wait.until_granted()?;
            if me.baton.load(Relaxed) != REQUEUE {
                return Ok(());
            }
            requeue(me.side[1].load(Relaxed));
            wait.start_again();
        }
    }

    /// A node's leader has sleepers woken: one, or a whole batch if it was a sleeper itself, for want of a running waiter.
    fn prepare(&self, wait: &Wait<P>) {
        let node = usize::from(wait.place.node);
        if let Some(socket) = self.sockets[node].load(Acquire).filter(|_| wait.me.baton.load(Relaxed) == 0) {
            let others = self.topology.cpus_in_node(node).saturating_sub(1);
            requeue(socket.unpark(if wait.patience.has_slept { others } else { 1 }));
        }
    }

    fn leave(&self, first: &'static Waiter<P>) -> Next<P> {
        let (node, hand_overs) = (usize::from(first.place().node), first.baton.load(Relaxed) + 1);
        let socket = self.sockets[node].load(Acquire).expect("`enter` has built it");
        let leader = match socket.pass(first, hand_overs) {
            Ok(next) if hand_overs < BATCH => return Next::Waiter(next),
            Ok(next) => Some(next),
            Err(sleeper) => sleeper,
        };
        leader.inspect(|leader| leader.baton.store(0, Relaxed));
        let remote = self.global.leave();
        leader.filter(|leader| self.global.join(leader)).or(remote).into()
    }
}
