//! ShflLock: a word with an MCS queue in front, in which a waiter uses its idle time to *shuffle*: it gathers the
//! waiters of its own node right behind itself, and hands that job to the last of them.
//!
//! Kashyap, Calciu, Cheng, Min and Kim, "Scalable and Practical Locking with Shuffling", SOSP 2019.
//!
//! Departure: the shuffler does not wake the sleepers that it moves; running threads pass them instead.
//!
//! There is one shuffler at a time, and it changes only links behind itself. A waiter's `baton` is its position in
//! its group, or 0 before it has one; `side[0]` is where to go on looking, and is set only in the shuffler.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::engines::Engine;
use crate::memory::State;
use crate::platform::{Atomic, Platform, Settings};
use crate::queue::{self, Line, Next, Queue};
use crate::wait::{GaveUp, Wait, Waiter};
use crate::word::Lock;

/// The largest group, and so how long other nodes can be put off.
const LARGEST_GROUP: u32 = 256;

/// The `shfl` engine.
pub struct Shfl;

impl Engine for Shfl {
    const NAME: &'static str = "shfl";
    const ABOUT: &'static str = "ShflLock: waiters sort the queue by node while they wait";

    fn contend<P: Platform>(lock: Lock<P>) {
        queue::acquire::<P, Shuffled<P>>(lock);
    }
}

struct Shuffled<P: Platform>(Line<P>);

impl<P: Platform> State for Shuffled<P> {
    fn new(_: &Settings) -> Option<Self> {
        Some(Self(Line::default()))
    }

    fn is_idle(&self) -> bool {
        self.0.is_empty()
    }
}

/// Shuffles, if that is `me`'s job, until the queue ends or `is_wanted` says that `me` has better things to do.
fn shuffle<P: Platform>(me: &'static Waiter<P>, is_wanted: impl Fn() -> bool) {
    let Some(mut before) = me.side[0].load(Acquire) else { return };
    let (node, mut last, mut size) = (me.place().node, me, me.baton.load(Relaxed));
    while let Some(waiter) = Line::after(before).filter(|_| size < LARGEST_GROUP) {
        if waiter.place().node != node {
            before = waiter;
            continue;
        }
        if before.is(last) {
            before = waiter;
        } else {
            // The tail cannot move, since a newcomer may be linking itself to it.
            let Some(after) = Line::after(waiter) else { break };
            before.next.store(Some(after), Release);
            waiter.next.store(Line::after(last), Relaxed);
            last.next.store(Some(waiter), Release);
        }
        (last, size) = (waiter, size + 1);
        last.baton.store(size, Relaxed);
        if is_wanted() {
            break;
        }
    }
    me.side[0].store(None, Relaxed);
    last.side[0].store(Some(before), Release);
    if !last.is(me) {
        last.nudge();
    }
}

impl<P: Platform> Queue<P> for Shuffled<P> {
    fn enter(&self, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        let me = wait.me;
        me.baton.store(0, Relaxed);
        me.side[0].store(None, Relaxed);
        if self.0.join(me) { Ok(()) } else { wait.until_granted_with(|| shuffle(me, || me.is_granted())) }
    }

    fn prepare(&self, wait: &Wait<P>) {
        if wait.me.baton.load(Relaxed) == 0 {
            wait.me.baton.store(1, Relaxed);
            wait.me.side[0].store(Some(wait.me), Relaxed);
        }
        shuffle(wait.me, || wait.lock.is_free());
    }

    fn leave(&self, first: &'static Waiter<P>) -> Next<P> {
        self.0.leave(first)
    }
}
