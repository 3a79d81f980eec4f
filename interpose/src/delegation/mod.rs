//! Delegation for programs that know nothing of it. The critical section is whatever the thread does between a
//! lock call and the matching unlock.
//!
//! A client saves its registers and moves to a side stack, where it waits. The server takes on the client's
//! registers, stack and thread pointer, and so returns from the client's lock call. At the unlock it changes back,
//! and the client returns from that call.
//!
//! The kernel still sees the server's thread. So the section *goes home*, with the lock, before anything that the
//! kernel would tie to that thread: a system call, a fault or a signal.

mod actions;
mod cancellation;
mod context;
mod frame;
mod masks;
mod offer;
mod recruiting;
mod signals;
mod thread;

use core::sync::atomic::Ordering::Relaxed;

pub use actions::{SetAction, SetHandler, set_action, set_lasting, set_once};
pub use cancellation::prepare_to_cancel;
use numalock_core::delegate::Ending;
use numalock_core::engines::Entry;
use numalock_core::platform::Linux;
use numalock_core::vote;
use numalock_core::word::Lock;
pub use offer::go_home;
use offer::{Offer, leave};
use thread::Thread;

use crate::startup::route;

/// Gets into the critical section, after the fast path has failed. It may return on another thread.
pub fn enter(lock: Lock<Linux>) -> Entry {
    // A server that waited for this lock would hold up everyone behind the first.
    go_home();
    let me = Thread::current();
    match me.may_delegate().then(|| Offer::take(me)).flatten() {
        Some(offer) => offer.make(lock),
        None => {
            (route::engine().contend)(lock);
            Entry::Waited
        }
    }
}

/// Whether the unlock of the lock at this address must go through [`finish`].
#[inline(always)]
pub fn is_watching(address: u64) -> bool {
    Thread::current().away.load(Relaxed) == address || vote::is_timing::<Linux>(address)
}

/// Ends a critical section. Returns whether it ran on a server, which then keeps the word.
pub fn finish(address: u64) -> bool {
    let me = Thread::current();
    let was_away = me.away.load(Relaxed) == address && leave(me, Ending::Finished);
    vote::note_release::<Linux>(address);
    was_away
}
