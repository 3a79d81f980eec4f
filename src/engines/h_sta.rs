//! H-STA: each node has a request buffer and a local lock. The local winner takes a global queue lock and serves
//! its node's buffer. A thread may post several requests before it waits for any (the paper's RCAN), which a
//! pthread call cannot express: see [`Batch`](crate::explicit::Batch).
//!
//! Wu, Zhang, Peng, Jin and Jiang, "Optimization Strategies for Inter-Thread Synchronization Overhead on NUMA
//! Machine", section III-B.
//!
//! Departures: a buffer has an entry for each thread that is waiting, not for each core, and a thread's slots
//! are in its batch. The local lock is handed to a waiter, who may be asleep. The global lock is MCS, not CLH;
//! the order is the same. A server runs its own requests last. It goes over the buffer again while that finds requests, up
//! to H-Synch's limit: the paper's one pass counts on several requests from each thread.

use crate::delegate::{self, Board, Client, Combiner, Office, Posting, Reply, Section, Server};
use crate::memory::{State, leak_slice};
use crate::platform::{Platform, Settings, Timeout};
use crate::queue::Next;
use crate::wait::Patience;
use crate::word::Lock;

combining_engine!(
    HSta,
    Buffers,
    "h-sta",
    "delegation: request buffers on each node; takes batches of requests",
    {
        unsafe fn post<P: Platform>(lock: Lock<P>, section: &dyn Section) -> Option<Posting<P>> {
            let (buffers, record) = P::process().records.find::<Buffers<P>>(lock.address())?;
            let client = Client::new(lock, record, Some(section), Patience::begin(lock, Timeout::Never));
            let node = buffers.0[usize::from(client.place.node)].requests.take()?;
            client.fill(node);
            Some(Posting::new(node))
        }
    }
);

#[derive(Default)]
struct Buffer<P: Platform> {
    local_lock: Office<P>,
    requests: Board<P>,
}

struct Buffers<P: Platform>(&'static [Buffer<P>]);

impl<P: Platform> State for Buffers<P> {
    fn new(settings: &Settings) -> Option<Self> {
        Some(Self(leak_slice::<P, Buffer<P>>(settings.topology.nodes())?))
    }

    fn is_idle(&self) -> bool {
        self.0.iter().all(|buffer| buffer.local_lock.is_vacant())
    }
}

impl<P: Platform> Combiner<P> for Buffers<P> {
    fn request(&self, client: &Client<P>) -> Reply {
        let Buffer { local_lock, requests } = &self.0[usize::from(client.place.node)];
        local_lock.request(client, requests, || requests.take(), |_| ())
    }

    fn take_word(lock: Lock<P>, patience: Patience) {
        delegate::take_word_in_line(lock, patience);
    }

    fn serve(&self, server: &mut Server<P>) {
        let requests = &self.0[usize::from(server.place.node)].requests;
        let mut served = None;
        while served.replace(server.served) != Some(server.served) && !server.has_done_its_share() {
            requests.serve(server);
        }
        requests.tidy();
    }

    fn resign(&self, server: &Server<P>) -> Next<P> {
        let Buffer { local_lock, requests } = &self.0[usize::from(server.place.node)];
        local_lock.pass(requests)
    }
}
