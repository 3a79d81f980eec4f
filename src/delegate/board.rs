//! An array of requests, one to a cache line, whose ids are recycled.
//!
//! A thread has an id only while it has a request, and prefers the one that it had last. The array grows to the
//! most requests that were open at once, up to a limit, and servers scan only the part in recent use.

use core::cell::Cell;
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
    waiters: &'static [Waiter<P>],
    next: Link<P, Chunk<P>>,
}

/// What only the server writes.
#[derive(Default)]
struct Ledger<P: Platform> {
    /// The id at which the search for the next server starts, so that each is reached.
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

/// The id of a thread's last request on a board, which it tries to get again.
#[derive(Default)]
pub(crate) struct LastRequest(Cell<u32>);

fn try_take<P: Platform>(waiter: &Waiter<P>) -> bool {
    waiter.state.load(Relaxed) == state::FREE
        && waiter.state.compare_exchange(state::FREE, state::TAKEN, Acquire, Relaxed).is_ok()
}

impl<P: Platform> Board<P> {
    /// The waiters that may hold a request.
    fn waiters(&self) -> impl Iterator<Item = &'static Waiter<P>> + Clone {
        let used = self.used.load(Acquire) as usize;
        let chunks = core::iter::successors(self.first.load(Acquire), |chunk| chunk.next.load(Acquire));
        chunks.flat_map(|chunk| chunk.waiters).take(used)
    }

    /// A waiter in state `TAKEN`, or `None` if the array is full or memory has run out.
    pub fn take(&self) -> Option<&'static Waiter<P>> {
        let last_id = &P::local().last_request.0;
        let last = self.waiters().nth(last_id.get() as usize).filter(|waiter| try_take(waiter));
        let waiter = last.or_else(|| {
            let (id, waiter) = self.take_lowest()?;
            last_id.set(id);
            Some(waiter)
        })?;
        let mut used = self.used.load(Relaxed);
        while used <= last_id.get() {
            let wanted = last_id.get() + 1;
            used = self.used.compare_exchange(used, wanted, Release, Relaxed).err().unwrap_or(wanted);
        }
        Some(waiter)
    }

    fn take_lowest(&self) -> Option<(u32, &'static Waiter<P>)> {
        let (mut link, mut base) = (&self.first, 0);
        while base < MOST_PER_CPU * P::settings().topology.stops() {
            let waiters = || leak_slice::<P, _>(base + FIRST_CHUNK);
            let chunk = link.get_or_build(|| Some(Chunk { waiters: waiters()?, next: Link::default() }))?;
            if let Some(index) = chunk.waiters.iter().position(try_take) {
                return Some(((base + index) as u32, &chunk.waiters[index]));
            }
            (link, base) = (&chunk.next, base + chunk.waiters.len());
        }
        None
    }

    /// One pass over the array.
    pub fn serve(&self, server: &mut Server<P>) {
        self.waiters().for_each(|waiter| _ = server.serve(waiter));
    }

    /// Ends a term of office: now and then, drops the highest ids that are free from the scan.
    pub fn tidy(&self) {
        let terms = self.ledger.terms.load(Relaxed).wrapping_add(1);
        self.ledger.terms.store(terms, Relaxed);
        if terms % TERMS_PER_TRIM != 0 {
            return;
        }
        // While the server has the waiter, no client can have it and believe that it is being scanned.
        while let Some(top) = self.used.load(Relaxed).checked_sub(1) {
            let Some(waiter) = self.waiters().nth(top as usize).filter(|waiter| try_take(waiter)) else {
                return;
            };
            let dropped = self.used.compare_exchange(top + 1, top, Relaxed, Relaxed).is_ok();
            waiter.free();
            if !dropped {
                return;
            }
        }
    }
}

impl<P: Platform> Candidates<P> for Board<P> {
    fn has_waiter(&self) -> bool {
        self.waiters().any(|waiter| server::is_waiting(waiter.state.load(Relaxed)))
    }

    fn elect(&self) -> Option<Next<P>> {
        let (waiters, cursor) = (self.waiters().enumerate(), self.ledger.cursor.load(Relaxed) as usize);
        waiters.clone().skip(cursor).chain(waiters.take(cursor)).find_map(|(id, waiter)| {
            if !server::is_waiting(waiter.state.load(Relaxed)) {
                return None;
            }
            // The successor may need the cursor at once.
            self.ledger.cursor.store(id as u32 + 1, Relaxed);
            server::elect(waiter)
        })
    }
}
