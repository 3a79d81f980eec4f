//! An array of requests, one to a cache line, whose ids are recycled.
//!
//! A thread has an id only while it has a request, and prefers the one that it had last. The array grows to the
//! most requests that were open at once, up to a limit, and servers scan only the part in recent use.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::office::Candidates;
use super::{Server, server};
use crate::memory::{Link, Padded, leak_slice};
use crate::platform::{Atomic, Platform};
use crate::queue::Next;
use crate::wait::{Waiter, state};

/// Requests in the first chunk. Each further chunk is twice the last.
const FIRST_CHUNK: usize = 4;
/// The array stops growing once it has this many requests for each CPU. More would be sleepers, each of which costs
/// the server a system call and every scan a cache miss. They wait at the word instead.
const MOST_PER_CPU: usize = 16;
/// Terms of office between two attempts to shorten the scan. Most attempts are undone by the next request.
const TERMS_PER_TRIM: u32 = 64;

struct Chunk<P: Platform> {
    nodes: &'static [Waiter<P>],
    next: Link<P, Chunk<P>>,
}

/// What only the server writes.
#[derive(Default)]
struct Ledger<P: Platform> {
    /// The id at which the search for the next server starts, so that each gets its turn.
    cursor: P::U32,
    terms: P::U32,
}

#[derive(Default)]
pub(crate) struct Board<P: Platform> {
    first: Link<P, Chunk<P>>,
    /// No request has this id or a higher one: SANL's `FirstFree`.
    used: P::U32,
    ledger: Padded<Ledger<P>>,
}

fn try_take<P: Platform>(node: &Waiter<P>) -> bool {
    node.state.load(Relaxed) == state::FREE
        && node.state.compare_exchange(state::FREE, state::TAKEN, Acquire, Relaxed).is_ok()
}

impl<P: Platform> Board<P> {
    /// The nodes that may hold a request.
    fn nodes(&self) -> impl Iterator<Item = &'static Waiter<P>> + Clone {
        let used = self.used.load(Acquire) as usize;
        let chunks = core::iter::successors(self.first.load(Acquire), |chunk| chunk.next.load(Acquire));
        chunks.flat_map(|chunk| chunk.nodes).take(used)
    }

    /// A node in state `TAKEN`, or `None` if the array is full or memory has run out.
    pub fn take(&self) -> Option<&'static Waiter<P>> {
        let last_id = &P::local().last_request_id;
        let last = self.nodes().nth(last_id.get() as usize).filter(|node| try_take(node));
        let node = last.or_else(|| {
            let (id, node) = self.take_lowest()?;
            last_id.set(id);
            Some(node)
        })?;
        let mut used = self.used.load(Relaxed);
        while used <= last_id.get() {
            let wanted = last_id.get() + 1;
            used = self.used.compare_exchange(used, wanted, Release, Relaxed).err().unwrap_or(wanted);
        }
        Some(node)
    }

    fn take_lowest(&self) -> Option<(u32, &'static Waiter<P>)> {
        let (mut link, mut base) = (&self.first, 0);
        while base < MOST_PER_CPU * P::settings().topology.stops() {
            let nodes = || leak_slice::<P, _>(base + FIRST_CHUNK);
            let chunk = link.get_or_build(|| Some(Chunk { nodes: nodes()?, next: Link::default() }))?;
            if let Some(index) = chunk.nodes.iter().position(try_take) {
                return Some(((base + index) as u32, &chunk.nodes[index]));
            }
            (link, base) = (&chunk.next, base + chunk.nodes.len());
        }
        None
    }

    /// One pass over the array.
    pub fn serve(&self, server: &mut Server<P>) {
        self.nodes().for_each(|node| _ = server.serve(node));
    }

    /// Ends a term of office: now and then, drops the highest ids that are free from the scan.
    pub fn tidy(&self) {
        let terms = self.ledger.terms.load(Relaxed).wrapping_add(1);
        self.ledger.terms.store(terms, Relaxed);
        if terms % TERMS_PER_TRIM != 0 {
            return;
        }
        // While the server has the node, no client can have it and believe that it is being scanned.
        while let Some(top) = self.used.load(Relaxed).checked_sub(1) {
            let Some(node) = self.nodes().nth(top as usize).filter(|node| try_take(node)) else { return };
            let dropped = self.used.compare_exchange(top + 1, top, Relaxed, Relaxed).is_ok();
            node.free();
            if !dropped {
                return;
            }
        }
    }
}

impl<P: Platform> Candidates<P> for Board<P> {
    fn has_waiter(&self) -> bool {
        self.nodes().any(|node| server::is_waiting(node.state.load(Relaxed)))
    }

    fn elect(&self) -> Option<Next<P>> {
        let (nodes, cursor) = (self.nodes().enumerate(), self.ledger.cursor.load(Relaxed) as usize);
        nodes.clone().skip(cursor).chain(nodes.take(cursor)).find_map(|(id, node)| {
            if !server::is_waiting(node.state.load(Relaxed)) {
                return None;
            }
            // The successor may need the cursor at once.
            self.ledger.cursor.store(id as u32 + 1, Relaxed);
            server::elect(node)
        })
    }
}
