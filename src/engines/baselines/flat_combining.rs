//! Flat combining: threads keep records on a publication list, and write requests into them. Whoever gets the
//! lock walks the list a few times, and now and then unlinks records that have not been used for long.
//!
//! Hendler, Incze, Shavit and Tzafrir, "Flat Combining and the Synchronization-Parallelism Tradeoff", 2010.
//!
//! Departures: records belong to the lock and are lent to threads, which may end without notice. The office is
//! handed to a waiter, who may be asleep. A server runs its own section last.
//!
//! A record's `baton` is 0 while it is off the list, and otherwise the term in which it was last useful.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::delegate::{Board, Client, Combiner, Office, Reply, Server};
use crate::memory::{Link, Padded, State};
use crate::platform::{Atomic, Platform, Settings};
use crate::queue::Next;
use crate::wait::{Waiter, state};

/// The most walks in one term of office. A walk that finds nothing is the last.
const WALKS: u32 = 8;
/// Terms after which an unused record is unlinked, and between two clean-ups.
const OLD_AGE: u32 = 128;

combining_engine!(
    FlatCombining,
    Publications,
    "flat-combining",
    "delegation: the holder scans a list of requests"
);

#[derive(Default)]
struct Publications<P: Platform> {
    office: Office<P>,
    records: Board<P>,
    head: Link<P, Waiter<P>>,
    /// Only for the server.
    term: Padded<P::U32>,
}

impl<P: Platform> Publications<P> {
    /// A record that is on the list.
    fn take_record(&self) -> Option<&'static Waiter<P>> {
        let record = self.records.take()?;
        if record.baton.load(Relaxed) == 0 {
            record.baton.store(self.term.load(Relaxed).max(1), Relaxed);
            loop {
                let head = self.head.load(Acquire);
                record.next.store(head, Relaxed);
                if self.head.replace(head, Some(record), Release) {
                    break;
                }
            }
        }
        Some(record)
    }

    /// Unlinks old records, but for the head, which newcomers are changing.
    fn clean_up(&self, term: u32) {
        let Some(mut before) = self.head.load(Acquire) else { return };
        while let Some(record) = before.next.load(Acquire) {
            let is_old = term.wrapping_sub(record.baton.load(Relaxed)) > OLD_AGE;
            if is_old && record.state.compare_exchange(state::FREE, state::TAKEN, Acquire, Relaxed).is_ok() {
                before.next.store(record.next.load(Relaxed), Relaxed);
                record.baton.store(0, Relaxed);
                record.free();
            } else {
                before = record;
            }
        }
    }
}

impl<P: Platform> State for Publications<P> {
    fn new(_: &Settings) -> Option<Self> {
        Some(Self::default())
    }

    fn is_idle(&self) -> bool {
        self.office.is_vacant()
    }
}

impl<P: Platform> Combiner<P> for Publications<P> {
    fn request(&self, client: &Client<P>) -> Reply {
        self.office.request(client, &self.records, || self.take_record(), |_| ())
    }

    fn serve(&self, server: &mut Server<P>) {
        let term = self.term.load(Relaxed).wrapping_add(1).max(1);
        self.term.store(term, Relaxed);
        for _ in 0..WALKS {
            let served = server.served;
            for record in core::iter::successors(self.head.load(Acquire), |record| record.next.load(Acquire))
            {
                // The age is written before the reply, after which the line is the client's again.
                if record.state.load(Relaxed) != state::FREE && record.baton.load(Relaxed) != term {
                    record.baton.store(term, Relaxed);
                }
                server.serve(record);
            }
            if server.served == served {
                break;
            }
        }
        if term % OLD_AGE == 0 {
            self.clean_up(term);
        }
        self.records.tidy();
    }

    fn resign(&self, _: &Server<P>) -> Next<P> {
        self.office.pass(&self.records)
    }
}
