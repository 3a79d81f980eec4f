//! SANL: an MCS lock under low contention and delegation under high, as the threads [vote](vote).
//!
//! A server passes over the request array until it has found it empty more than L_s times, or T_s passes are up.
//! Under the serving-first policy, a second vote decides whether busy clients on other nodes must wait for a
//! server of their own. One that has waited for T_w puts its node in the nomination queue, whose first node
//! provides the next server, so no client starves. A server queues for the MCS lock like any other thread, so the two
//! modes are safe together, and fair to each other.
//!
//! Zhang, Chen, Cheng, Lau and Wang, "Scalable Adaptive NUMA-Aware Lock", IEEE TPDS, 2017.
//!
//! Departures:
//!
//! - A client that must wait for a local server leaves its request in an array that only such a server reads. In
//!   the paper it polls the server's place; ours may be asleep. For the same reason the office is always handed on.
//! - The nomination queue holds nodes, not threads, since a thread may stop waiting.
//! - Under the default policy, a term ends early for a thread that has left the engine's order and waits at the word.
//! - Arrays grow with the number of waiters, from 512 bytes.
//! - A server runs its own section last (see [`crate::delegate`]).

pub mod calibration;
pub mod vote;

use core::sync::atomic::Ordering::Relaxed;

use super::{Engine, Mcs};
use crate::delegate::{self, Board, Candidates, Client, Combiner, Office, Outcome, Reply, Section, Server};
use crate::machine::SanlPolicy;
use crate::memory::{Padded, State, leak_slice};
use crate::platform::{Atomic, Linux, Nanos, Platform, Settings};
use crate::queue::{self, Line, Next};
use crate::wait::{Patience, backoff};
use crate::word::Lock;

/// The paper's limit on a server's passes over the requests.
pub const T_S: u32 = 100;
/// The paper's limit on a client's spins before it asks for a local server.
const T_W: Nanos = 10_000;
/// What one of those spins is taken to last: a pause instruction on the paper's Xeon.
const SPIN: Nanos = 5;
/// The coefficients of f without a profile; the paper prints none. A server outwaits a few empty passes, and
/// more as requests come further apart.
const DEFAULT_L_S: [f64; 3] = [4.0, 2.0, 0.0];

/// The `sanl` engine.
pub struct Sanl;

impl Engine for Sanl {
    const NAME: &'static str = "sanl";
    const ABOUT: &'static str = "MCS under low contention, NUMA-aware delegation under high";
    const DELEGATES: bool = true;

    fn contend<P: Platform>(lock: Lock<P>) {
        Mcs::contend(lock);
    }

    fn delegate<P: Platform>(lock: Lock<P>, section: &dyn Section) -> Outcome {
        backoff::linger(lock);
        if vote::begin_section::<P>(lock.address()) {
            return delegate::acquire::<P, Requests<P>>(lock, Some(section));
        }
        // The vote may have changed while this thread slept.
        queue::acquire_among::<P, Line<P>>(lock, vote::favours_delegation::<P>, |_| ());
        Outcome::Holder
    }

    fn caveat() -> Option<&'static str> {
        Linux::obstacle_to_delegation()
    }
}

#[derive(Default)]
struct Node<P: Platform> {
    /// Requests that only a server on this node may run.
    requests: Board<P>,
    /// The node's place in the nomination queue, or 0.
    ticket: Padded<P::U64>,
}

struct Requests<P: Platform> {
    office: Office<P>,
    /// Requests that any server may run.
    open: Board<P>,
    nodes: &'static [Node<P>],
    last_ticket: Padded<P::U64>,
}

impl<P: Platform> State for Requests<P> {
    fn new(settings: &Settings) -> Option<Self> {
        let nodes = leak_slice::<P, _>(settings.topology.nodes())?;
        Some(Self {
            office: Office::default(),
            open: Board::default(),
            nodes,
            last_ticket: Padded::default(),
        })
    }

    fn is_idle(&self) -> bool {
        self.office.is_vacant()
    }
}

impl<P: Platform> Requests<P> {
    fn nominate(&self, node: &Node<P>) {
        if node.ticket.load(Relaxed) == 0 {
            let ticket = self.last_ticket.fetch_add(1, Relaxed) + 1;
            _ = node.ticket.compare_exchange(0, ticket, Relaxed, Relaxed);
        }
    }

    /// Takes the first node out of the nomination queue.
    fn next_nominated(&self) -> Option<&Node<P>> {
        let tickets = self.nodes.iter().map(|node| (node.ticket.load(Relaxed), node));
        let (_, node) = tickets.filter(|&(ticket, _)| ticket != 0).min_by_key(|&(ticket, _)| ticket)?;
        node.ticket.store(0, Relaxed);
        Some(node)
    }
}

/// The waiting clients, as a server on node `home` sees them.
struct Succession<'a, P: Platform> {
    all: &'a Requests<P>,
    home: &'a Node<P>,
}

impl<P: Platform> Candidates<P> for Succession<'_, P> {
    fn has_waiter(&self) -> bool {
        self.all.open.has_waiter() || self.all.nodes.iter().any(|node| node.requests.has_waiter())
    }

    fn elect(&self) -> Option<Next<P>> {
        let nominated = core::iter::from_fn(|| self.all.next_nominated()).take(self.all.nodes.len());
        let near = [&self.home.requests, &self.all.open];
        // Starting after this node gives each of the others the same chance.
        let from_home = self.all.nodes.iter().cycle().skip_while(|&node| !core::ptr::eq(node, self.home));
        let far = from_home.take(self.all.nodes.len()).map(|node| &node.requests);
        nominated.map(|node| &node.requests).chain(near).chain(far).find_map(Board::elect)
    }
}

impl<P: Platform> Combiner<P> for Requests<P> {
    fn request(&self, client: &Client<P>) -> Reply {
        let home = &self.nodes[usize::from(client.place.node)];
        let stays_local = match P::settings().sanl.policy.unwrap_or(SanlPolicy::ServingFirst) {
            _ if self.nodes.len() == 1 => false,
            SanlPolicy::ServingFirst => vote::is_restricted::<P>(),
            SanlPolicy::DistanceFirst => true,
            SanlPolicy::NumaBlind => false,
        };
        let board = if stays_local { &home.requests } else { &self.open };
        let patience_ends = vote::section_began::<P>() + T_W * SPIN;
        let on_look = |will_sleep| {
            if stays_local && (will_sleep || P::now() >= patience_ends) {
                self.nominate(home);
            }
        };
        self.office.request(client, &Succession { all: self, home }, || board.take(), on_look)
    }

    fn take_word(lock: Lock<P>, patience: Patience) {
        delegate::take_word_in_line(lock, patience);
    }

    fn serve(&self, server: &mut Server<P>) {
        let home = &self.nodes[usize::from(server.place.node)];
        let boards = [&home.requests, &self.open];
        let [c0, c1, c2] = P::settings().sanl.l_s.unwrap_or(DEFAULT_L_S);
        let x = 1.0 / vote::contention_level::<P>().max(f64::EPSILON);
        let l_s = (c0 + c1 * x + c2 * x * x) as u32;
        let mut sparse_passes = 0u32;
        for _ in 0..T_S {
            let served = server.served;
            boards.iter().for_each(|board| board.serve(server));
            // Request density is requests over threads, and the paper's threshold for it is zero.
            let is_sparse = server.served == served;
            sparse_passes = if is_sparse { sparse_passes + 1 } else { sparse_passes.saturating_sub(1) };
            if sparse_passes > l_s || server.should_make_way() {
                break;
            }
        }
        // This node has had its server.
        if home.ticket.load(Relaxed) != 0 && !home.requests.has_waiter() {
            home.ticket.store(0, Relaxed);
        }
        boards.into_iter().for_each(Board::tidy);
    }

    fn resign(&self, server: &Server<P>) -> Next<P> {
        self.office.pass(&Succession { all: self, home: &self.nodes[usize::from(server.place.node)] })
    }
}
