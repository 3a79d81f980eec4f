//! Cheap pseudo-random numbers, for back-off and probing.

use core::cell::Cell;

use super::scatter;
use crate::platform::Platform;

/// One thread's sequence.
#[derive(Default)]
pub(crate) struct Dice(Cell<u32>);

/// The calling thread's next number. It also depends on `salt`.
#[inline]
pub(crate) fn roll<P: Platform>(salt: u64) -> u32 {
    let dice = &P::local().dice.0;
    let state = match dice.get() {
        // New threads differ in where or when they first get here.
        0 => scatter(P::now() ^ (P::cpu() as u64) << 48) as u32 | 1,
        state => state.wrapping_add(1),
    };
    dice.set(state);
    scatter(u64::from(state) << 32 ^ salt) as u32
}
