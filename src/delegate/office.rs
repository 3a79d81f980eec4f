//! The right to be the server, for algorithms whose requests lie on a [`Board`].
//!
//! In the papers, clients poll the lock to see whether a server is needed. Ours may be asleep, so a server that
//! leaves hands the office to a waiting client. A client publishes its request and then looks at the office; a
//! server vacates the office and then looks at the requests. One of the two sees the other.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::{Client, Reply, server};
use crate::memory::Padded;
use crate::platform::{Atomic, Platform};
use crate::queue::Next;
use crate::wait::{Waiter, state};

#[cfg(doc)]
use super::Board;

const VACANT: u32 = 0;
const FILLED: u32 = 1;

/// Where the next server comes from.
pub(crate) trait Candidates<P: Platform> {
    /// Whether any thread is waiting.
    fn has_waiter(&self) -> bool;

    /// Makes a waiting thread the server. Only for whoever has the office.
    fn elect(&self) -> Option<Next<P>>;
}

#[derive(Default)]
pub(crate) struct Office<P: Platform>(Padded<P::U32>);

impl<P: Platform> Office<P> {
    pub fn is_vacant(&self) -> bool {
        self.0.load(Relaxed) == VACANT
    }

    fn try_take(&self) -> bool {
        self.is_vacant() && self.0.compare_exchange(VACANT, FILLED, Acquire, Relaxed).is_ok()
    }

    /// Takes the office if it is vacant. Otherwise makes the request in the waiter from `take_waiter`, and waits.
    pub fn request(
        &self,
        client: &Client<P>,
        candidates: &impl Candidates<P>,
        take_waiter: impl FnOnce() -> Option<&'static Waiter<P>> + Copy,
        on_look: impl Fn(bool) + Copy,
    ) -> Reply {
        if self.try_take() {
            return Reply::Elected;
        }
        let Some(me) = take_waiter() else { return Reply::OnItsOwn };
        let wait = client.fill(me);
        me.state.store(state::SPINNING, Release);
        P::fence();
        if self.try_take() {
            server::wake(self.pass(candidates));
        }
        let reply = client.await_reply(wait, on_look).unwrap_or(Reply::OnItsOwn);
        me.free();
        reply
    }

    /// Gives the office to a waiting thread, or vacates it.
    pub fn pass(&self, candidates: &impl Candidates<P>) -> Next<P> {
        loop {
            if let Some(successor) = candidates.elect() {
                return successor;
            }
            self.0.store(VACANT, Release);
            P::fence();
            if !candidates.has_waiter() || !self.try_take() {
                return Next::Nobody;
            }
        }
    }
}
