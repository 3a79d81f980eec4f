//! The MCS queue (Mellor-Crummey and Scott, 1991), with a release that never waits.
//!
//! A joiner swaps itself into the tail and then links itself to its predecessor. The original release spins
//! until that link appears, which it may not for a whole time slice. Here the leaver puts a note in the link
//! instead, and the joiner, finding it, is first and frees the leaver's waiter.
//!
//! | `next` of a queued waiter | Meaning |
//! | --- | --- |
//! | none | No successor has linked itself yet |
//! | the waiter itself | The note: its thread has left |
//! | another waiter | The successor |

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::{Next, Queue};
use crate::memory::{Link, Padded, State};
use crate::platform::{Platform, Settings};
use crate::wait::{GaveUp, Wait, Waiter};

/// A first-in, first-out queue whose first waiter stays in it until it leaves.
#[derive(Default)]
pub struct Line<P: Platform> {
    tail: Padded<Link<P, Waiter<P>>>,
}

impl<P: Platform> Line<P> {
    /// Whether nobody is in it.
    pub fn is_empty(&self) -> bool {
        self.tail.load(Relaxed).is_none()
    }

    /// The waiter that joined last.
    pub fn last(&self) -> Option<&'static Waiter<P>> {
        self.tail.load(Acquire)
    }

    /// Adds `me`. Returns `true` if it is first; otherwise it will be granted.
    pub fn join(&self, me: &'static Waiter<P>) -> bool {
        me.next.store(None, Relaxed);
        let Some(before) = self.tail.swap(Some(me), AcqRel) else { return true };
        let has_left = before.next.swap(Some(me), AcqRel).is_some();
        if has_left {
            before.free();
        }
        has_left
    }

    /// The waiter after `waiter`, if it has linked itself. Only for whoever is first.
    pub fn after(waiter: &Waiter<P>) -> Option<&'static Waiter<P>> {
        waiter.next.load(Acquire)
    }

    /// Puts `waiter`, which is in no line, in front of `first`. Only for whoever would otherwise grant that.
    pub fn precede(first: &'static Waiter<P>, waiter: &Waiter<P>) {
        waiter.next.store(Some(first), Relaxed);
    }

    /// Puts a chain of waiters that ends in `back` in place of `first`, and frees that. Fails if a joiner is still
    /// linking itself to `first`.
    pub fn replace_first(&self, first: &'static Waiter<P>, back: &'static Waiter<P>) -> bool {
        let next = Self::after(first);
        back.next.store(next, Relaxed);
        let replaced = next.is_some() || self.tail.replace(Some(first), Some(back), Release);
        if replaced {
            first.free();
        }
        replaced
    }

    /// Removes and frees `first`.
    pub fn leave(&self, first: &'static Waiter<P>) -> Next<P> {
        let mut next = Self::after(first);
        if next.is_none() && !self.tail.replace(Some(first), None, Release) {
            next = first.next.swap(Some(first), AcqRel);
            if next.is_none() {
                return Next::Runner;
            }
        }
        first.free();
        next.into()
    }
}

impl<P: Platform> State for Line<P> {
    fn new(_: &Settings) -> Option<Self> {
        Some(Self::default())
    }

    fn is_idle(&self) -> bool {
        self.is_empty()
    }
}

impl<P: Platform> Queue<P> for Line<P> {
    fn enter(&self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        if self.join(wait.me) { Ok(()) } else { wait.until_granted() }
    }

    fn leave(&self, first: &'static Waiter<P>) -> Next<P> {
        Line::leave(self, first)
    }
}
