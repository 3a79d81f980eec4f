//! Waiting for the other threads at a barrier.

use core::sync::atomic::Ordering::Acquire;

use super::Bed;
use crate::platform::{Atomic, Class, Platform};

/// Waits until `released` reaches `position`. It spins first if all of the `party` can have a CPU at once: otherwise it
/// would keep one of those from running that it waits for.
pub fn await_round<P: Platform>(released: &P::U32, position: u32, party: u32, bed: impl Bed) {
    let history = &P::local().habits.round_spins;
    let seen = released.load(Acquire);
    if seen < position {
        if party as usize > P::settings().allowed_cpus() {
            // The process may have spread since.
            P::note_cpu();
        } else if let Some(limit) = history.allowance::<P>() {
            history.record(P::spin_while(released, seen, P::now() + limit));
        }
    }
    sleep_until::<P>(released, |released| released >= position, bed);
}

/// Sleeps until `word` is `ready`, whatever signals come.
pub fn sleep_until<P: Platform>(word: &P::U32, is_ready: impl Fn(u32) -> bool + Copy, bed: impl Bed) {
    loop {
        let seen = word.load(Acquire);
        if is_ready(seen) {
            return;
        }
        _ = bed.sleep(seen, Class::Back);
    }
}
