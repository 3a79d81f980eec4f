//! The request list of CC-Synch and its descendants.
//!
//! The tail is always a blank waiter. A client swaps a new blank in, writes its request into the old one, and links
//! the two. So a waiter with a successor holds a whole request, and a server never waits for a link: it elects
//! whoever has, or will have, the first waiter without one.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::server::elect;
use super::{Client, Reply, Server};
use crate::memory::{Link, Padded};
use crate::platform::{Atomic, Platform};
use crate::queue::Next;
use crate::wait::{Waiter, state};

/// Requests in order of arrival.
pub(crate) struct Chain<P: Platform> {
    tail: Padded<Link<P, Waiter<P>>>,
    /// The oldest waiter that no server has passed. Only for the server.
    front: Padded<Link<P, Waiter<P>>>,
}

impl<P: Platform> Default for Chain<P> {
    fn default() -> Self {
        Self { tail: Padded::default(), front: Padded::default() }
    }
}

impl<P: Platform> Chain<P> {
    /// Whether it has no server.
    pub fn is_idle(&self) -> bool {
        self.tail.load(Acquire).is_none_or(Waiter::is_granted)
    }

    /// Joins the list, and waits.
    pub fn request(&self, client: &Client<P>) -> Reply {
        let Some(blank) = Waiter::<P>::take(state::SPINNING) else { return Reply::OnItsOwn };
        blank.next.store(None, Relaxed);
        let Some(me) = self.tail.swap(Some(blank), AcqRel) else {
            self.front.store(Some(blank), Relaxed);
            return Reply::Elected;
        };
        P::local().habits.last_waiter.set(me.address());
        let wait = client.fill(me);
        me.next.store(Some(blank), Release);
        let Ok(reply) = client.await_reply(wait, |_| ()) else { return Reply::OnItsOwn };
        if reply == Reply::Elected {
            // The thread runs its own section in any case. Its waiter, which need not be at the front, is freed
            // by whichever server passes it.
            me.state.store(state::ABANDONED, Relaxed);
        } else {
            me.free();
        }
        reply
    }

    fn front(&self) -> &'static Waiter<P> {
        self.front.load(Relaxed).expect("the first server has set it")
    }

    /// Serves from the front, up to a request that only its own thread can run, the end, or the batch's limit.
    pub fn serve(&self, server: &mut Server<P>) {
        let mut waiter = self.front();
        while let Some(next) = waiter.next.load(Acquire) {
            if waiter.state.load(Acquire) == state::ABANDONED {
                waiter.free();
            } else if server.has_done_its_share() || !server.serve(waiter) {
                break;
            }
            waiter = next;
        }
        self.front.store(Some(waiter), Relaxed);
    }

    /// Elects the thread at the front.
    pub fn elect_front(&self) -> Next<P> {
        loop {
            let waiter = self.front();
            let is_blank = self.tail.load(Relaxed).is_some_and(|tail| tail.is(waiter));
            match elect(waiter) {
                Some(Next::Runner) if is_blank => return Next::Nobody,
                Some(successor) => return successor,
                None => {
                    self.front.store(waiter.next.load(Acquire), Relaxed);
                    waiter.free();
                }
            }
        }
    }

    /// Elects the first thread whose request `wanted` accepts. It will serve from the front.
    pub fn elect_first(&self, wanted: impl Fn(&Waiter<P>) -> bool) -> Option<Next<P>> {
        let mut waiter = self.front();
        loop {
            let next = waiter.next.load(Acquire)?;
            if let Some(successor) = wanted(waiter).then(|| elect(waiter)).flatten() {
                return Some(successor);
            }
            waiter = next;
        }
    }
}
