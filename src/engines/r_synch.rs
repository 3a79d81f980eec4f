//! R-Synch: CC-Synch with *search and backtrace*. The first server's node is the master. A server that stops
//! searches the list for a thread on that node and elects it; the new server goes back to the first unserved
//! request. So sections still run in order of arrival, and the shared data stays in the master's cache.
//!
//! Wu, Zhang, Peng, Jin and Jiang, "Optimization Strategies for Inter-Thread Synchronization Overhead on NUMA
//! Machine", Algorithm 1.
//!
//! Departures:
//!
//! - In Algorithm 1, a server that starts from a backtrace point can reach its limit before its own request, and
//!   return without a result. Ours takes its request out of the list and runs it last, however far it got.
//! - Only a server that has served somebody searches. Otherwise a request at the front that only its own thread
//!   can run would be passed for ever.

use core::sync::atomic::Ordering::Relaxed;

use crate::delegate::{Chain, Client, Combiner, Reply, Server};
use crate::memory::{Padded, State};
use crate::platform::{Atomic, Platform, Settings};
use crate::queue::Next;

combining_engine!(
    RSynch,
    Mastered,
    "r-synch",
    "delegation: first come, first served, by servers on one node"
);

#[derive(Default)]
struct Master<P: Platform> {
    node: P::U32,
    /// The lock that `node` was chosen for, since this state passes from lock to lock.
    lock: P::U64,
}

#[derive(Default)]
struct Mastered<P: Platform> {
    chain: Chain<P>,
    /// Only for the server.
    master: Padded<Master<P>>,
}

impl<P: Platform> State for Mastered<P> {
    fn new(_: &Settings) -> Option<Self> {
        Some(Self::default())
    }

    fn is_idle(&self) -> bool {
        self.chain.is_idle()
    }
}

impl<P: Platform> Combiner<P> for Mastered<P> {
    fn request(&self, client: &Client<P>) -> Reply {
        self.chain.request(client)
    }

    fn serve(&self, server: &mut Server<P>) {
        if self.master.lock.load(Relaxed) != server.lock.address() {
            self.master.lock.store(server.lock.address(), Relaxed);
            self.master.node.store(server.place.node.into(), Relaxed);
        }
        self.chain.serve(server);
    }

    fn resign(&self, server: &Server<P>) -> Next<P> {
        let master = self.master.node.load(Relaxed);
        let search = || {
            self.chain
                .elect_first(|waiter| u32::from(waiter.place().node) == master && server.could_serve(waiter))
        };
        (server.served > 0).then(search).flatten().unwrap_or_else(|| self.chain.elect_front())
    }
}
