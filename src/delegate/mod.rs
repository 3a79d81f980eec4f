//! Delegation: one thread, the *server*, runs the critical sections of the others, its *clients*.
//!
//! An algorithm decides who is the server and whose section runs next. The rest is the same for all:
//!
//! 1. The server takes the lock word, like the first waiter of any queue.
//! 2. It runs other threads' sections.
//! 3. It passes its office on, and returns as the holder, to run its own section in place.
//!
//! Its own section comes last, so it is still a waiter while it serves. The lock therefore outlives every
//! delegated section, and nobody depends on what the server does after its unlock.
//!
//! A request is a [`Waiter`](crate::wait::Waiter), with these states besides those of a queue:
//!
//! | State | Meaning | Next |
//! | --- | --- | --- |
//! | `TAKEN` | Being filled in | `SPINNING`, `POSTED` |
//! | `LOOKING` | The client is reading the lock, so its section must not end just now | `SPINNING`, `PARKED`, `ABANDONED`, `GRANTED` |
//! | `POSTED` | It may be served, but nobody is waiting for that | `SERVING`, `FREE` |
//! | `SERVING`, `SERVING_PARKED` | The section is running; the client is awake, or asleep | the next three |
//! | `SERVED` | The section is over | `FREE`, `POSTED` |
//! | `SENT_HOME` | The client holds the word, and must finish the section itself | `FREE` |
//! | `REFUSED` | The section was not started | `FREE` |
//! | `GRANTED` | The client is the next server | `FREE`, `ABANDONED` |

mod board;
mod chain;
mod client;
mod office;
mod server;

pub(crate) use board::{Board, LastRequest};
pub(crate) use chain::Chain;
pub use client::Posting;
pub(crate) use client::{Client, Reply};
pub(crate) use office::{Candidates, Office};
pub(crate) use server::{Server, take_word_in_line};

use crate::memory::State;
use crate::platform::{Platform, Timeout};
use crate::queue::{self, Next, lobby};
use crate::wait::at_word::{self, Role};
use crate::wait::{Patience, in_order};
use crate::word::Lock;

/// A critical section that another thread can run.
///
/// While it may be running, the waiting code on its own thread touches neither thread-local storage nor the
/// lock, so the section is free to use the one and to destroy the other.
///
/// # Safety
/// No method may unwind: another thread may be using the section.
pub unsafe trait Section: Sync {
    /// Runs it, on the server, with the word held.
    fn run(&self) -> Ending;

    /// On its own thread, while that is the server: another thread's section has been answered.
    fn after_serving(&self) {}

    /// How long it may run before its own thread calls [`Section::hurry`].
    fn patience(&self) -> Timeout {
        Timeout::Never
    }

    /// Asks for it to be sent home.
    fn hurry(&self) {}
}

/// How a section left the server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// It is over, and the word is the server's again.
    Finished,
    /// It goes on in its own thread, and takes the word along.
    WentHome,
    /// It was not started.
    Declined,
}

/// What became of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// Another thread has run the section to its end.
    Served,
    /// The caller holds the word. It must run what is left of the section, and release.
    Holder,
}

/// A way of choosing servers and requests.
pub(crate) trait Combiner<P: Platform>: State + Sized {
    /// Makes the request known, and waits for what comes of it.
    fn request(&'static self, client: &Client<P>) -> Reply;

    /// How a new server gets the word.
    fn take_word(lock: Lock<P>, patience: Patience) {
        server::take_word(lock, patience);
    }

    /// Runs requests, for a bounded time.
    fn serve(&'static self, server: &mut Server<P>);

    /// Passes the office on, without waiting. The successor has been granted, but not woken.
    fn resign(&'static self, server: &Server<P>) -> Next<P>;
}

/// Gets `section` run, or the word, by way of `C`. A thread without a section neither serves nor is served.
pub(crate) fn acquire<P: Platform, C: Combiner<P>>(lock: Lock<P>, section: Option<&dyn Section>) -> Outcome {
    let was_free = in_order::shut_gate(lock);
    let mut patience = Patience::begin(lock, Timeout::Never);
    let Some((combiner, record)) = P::process().records.find::<C>(lock.address()) else {
        at_word::without_memory(lock, patience);
        return Outcome::Holder;
    };
    if let Some(pass) = lobby::enter(lock, combiner, &mut patience) {
        // A client may wait for a whole term of another node's server, which is too long to hold up the lobby.
        pass.hand_on(None);
    }
    let client = Client::new(lock, record, section, patience);
    let outcome = try_combining(combiner, &client).unwrap_or_else(|| {
        at_word::go_on(lock, Role::Unqueued, client.patience.get());
        Outcome::Holder
    });
    if outcome == Outcome::Holder && was_free && combiner.is_idle() {
        in_order::reopen_gate(lock, || !combiner.is_idle());
    }
    outcome
}

fn try_combining<P: Platform, C: Combiner<P>>(combiner: &'static C, client: &Client<P>) -> Option<Outcome> {
    let lock = client.lock;
    if queue::is_stalled(lock, lock.gate.flags(), combiner) {
        return None;
    }
    match combiner.request(client) {
        Reply::Served => {
            client.patience.get().end::<P>();
            return Some(Outcome::Served);
        }
        Reply::SentHome => return Some(Outcome::Holder),
        Reply::OnItsOwn => return None,
        Reply::Elected => {}
    }
    let mut server = Server::new(client);
    if !client.record.is_current() {
        server::wake(combiner.resign(&server));
        return None;
    }
    // The last holder may have opened it just before this thread joined.
    in_order::shut_gate(lock);
    C::take_word(lock, client.patience.get());
    if client.section.is_some() {
        combiner.serve(&mut server);
    }
    server.step_down(combiner.resign(&server));
    Some(Outcome::Holder)
}
