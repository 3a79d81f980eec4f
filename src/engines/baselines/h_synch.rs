//! H-Synch: CC-Synch on each node, with the nodes' servers following each other through a global queue lock. A section
//! never runs on another node than its thread's.
//!
//! Fatourou and Kallimanis, "Revisiting the Combining Synchronization Technique", 2012.
//!
//! Departures: the global lock is MCS, not CLH; the order is the same. A server runs its own section last.

use crate::delegate::{self, Chain, Client, Combiner, Reply, Server};
use crate::memory::{State, leak_slice};
use crate::platform::{Platform, Settings};
use crate::queue::Next;
use crate::wait::Patience;
use crate::word::Lock;

combining_engine!(HSynch, Chains, "h-synch", "delegation: a server on each node, under a global queue lock");

struct Chains<P: Platform>(&'static [Chain<P>]);

impl<P: Platform> State for Chains<P> {
    fn new(settings: &Settings) -> Option<Self> {
        leak_slice::<P, _>(settings.topology.nodes()).map(Self)
    }

    fn is_idle(&self) -> bool {
        self.0.iter().all(Chain::is_idle)
    }
}

impl<P: Platform> Combiner<P> for Chains<P> {
    fn request(&self, client: &Client<P>) -> Reply {
        self.0[usize::from(client.place.node)].request(client)
    }

    fn take_word(lock: Lock<P>, patience: Patience) {
        delegate::take_word_in_line(lock, patience);
    }

    fn serve(&self, server: &mut Server<P>) {
        self.0[usize::from(server.place.node)].serve(server);
    }

    fn resign(&self, server: &Server<P>) -> Next<P> {
        self.0[usize::from(server.place.node)].elect_front()
    }
}
