//! A ticket dispenser whose customers may fall asleep or leave.
//!
//! A running thread watches `serving`, as in any ticket lock. One that stops watching first puts itself on
//! the `absent` stack and sets `NOTICE`. Whoever calls its number then grants the waiter and does not touch
//! `serving`. `NOTICE` makes a call fail if an absence came in after the caller last looked.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::{List, Next};
use crate::memory::Link;
use crate::platform::{Atomic, Platform};
use crate::wait::{GaveUp, Spun, Wait, Waiter};

const NOTICE: u32 = 1;

/// The dispenser and the display. Numbers wrap.
#[derive(Default)]
pub struct Tickets<P: Platform> {
    issued: P::U32,
    serving: P::U32,
    absent: Link<P, Waiter<P>>,
    /// Absences that a caller has already taken off the stack.
    noted: List<P>,
}

impl<P: Platform> Tickets<P> {
    /// The number after `number`.
    pub fn after(number: u32) -> u32 {
        number.wrapping_add(NOTICE << 1)
    }

    /// Takes a number. The first is 0.
    pub fn take(&self) -> u32 {
        self.issued.fetch_add(Self::after(0), Relaxed)
    }

    /// The number that [`Tickets::take`] would give.
    pub fn upcoming(&self) -> u32 {
        self.issued.load(Relaxed)
    }

    /// The number on the display, which starts at 0.
    pub fn displayed(&self) -> u32 {
        self.serving.load(Relaxed) & !NOTICE
    }

    /// Waits until `number` is called. It is left in the waiter's `key`.
    pub fn wait_for(&self, number: u32, wait: &mut Wait<P>) -> Result<(), GaveUp> {
        wait.me.key.store(number.into(), Relaxed);
        let spun = loop {
            let serving = self.serving.load(Acquire);
            if serving & !NOTICE == number {
                return Ok(());
            }
            match wait.spin(&self.serving, serving) {
                Ok(Spun::Changed) => {}
                other => break other,
            }
        };
        loop {
            let top = self.absent.load(Relaxed);
            wait.me.side[0].store(top, Relaxed);
            if self.absent.replace(top, Some(wait.me), Release) {
                break;
            }
        }
        if self.serving.fetch_or(NOTICE, AcqRel) & !NOTICE == number {
            self.take_absent(number);
            return Ok(());
        }
        if spun.is_ok() { wait.until_granted() } else { wait.abandon() }
    }

    /// Calls `number`. Only for the one thread that is leaving.
    pub fn call(&self, number: u32) -> Next<P> {
        loop {
            let mut serving = self.serving.load(Acquire);
            if serving & NOTICE != 0 {
                serving = self.serving.fetch_and(!NOTICE, Acquire) & !NOTICE;
            }
            if let Some(waiter) = self.take_absent(number) {
                return Next::Waiter(waiter);
            }
            if self.serving.compare_exchange(serving, number, Release, Relaxed).is_ok() {
                return Next::Runner;
            }
        }
    }

    fn take_absent(&self, number: u32) -> Option<&'static Waiter<P>> {
        if let Some(newest) = self.absent.load(Relaxed).and_then(|_| self.absent.swap(None, Acquire)) {
            self.noted.push_stack(newest);
        }
        self.noted.remove_first(|waiter| waiter.key.load(Relaxed) == u64::from(number))
    }
}
