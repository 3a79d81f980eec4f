//! Waiting for a semaphore's token. The word is described in `primitives::semaphore`.
//!
//! A waiter spins if that has lately paid, and then sleeps as glibc's does. Every post wakes a sleeper, so one that is
//! being passed finds out. It goes back to sleep in front of the others, and claims the next token once it is overdue.

use core::sync::atomic::Ordering::{Acquire, Relaxed};

use super::briefly::nap_while;
use super::constants::{FIRST_TOKEN_BACKOFF, FUTILE_WAKE_UPS, OVERDUE, PASSING_BOUND, SPIN, TURN};
use super::{Bed, Load, Unserved};
use crate::platform::{Atomic, Class, Nanos, Platform};

pub const SLEEPER: u64 = 1 << 32;
pub const PASSED: u64 = 1 << 62;
const OWED: u64 = 1 << 63;

#[inline(always)]
pub fn tokens(word: u64) -> u32 {
    word as u32
}

/// Takes a token that is not owed to a sleeper.
pub fn take_spare<P: Platform>(word: &P::U64) -> bool {
    let mut seen = word.load(Relaxed);
    while tokens(seen) > u32::from(seen & OWED != 0) {
        match word.compare_exchange(seen, seen - 1, Acquire, Relaxed) {
            Ok(_) => return true,
            Err(now) => seen = now,
        }
    }
    false
}

/// Takes a token, or returns `false` having seen none. One that is owed is left to its sleeper, unless that has stalled.
pub fn take_politely<P: Platform>(word: &P::U64) -> bool {
    let is_promised = || {
        let seen = word.load(Relaxed);
        tokens(seen) == 1 && seen & OWED != 0
    };
    while tokens(word.load(Relaxed)) > 0 {
        if take_spare::<P>(word) {
            return true;
        } else if !nap_while::<P>(PASSING_BOUND, is_promised) {
            word.fetch_and(!OWED, Relaxed);
        }
    }
    false
}

/// Remembers which semaphore this thread has posted. If it next waits for the same one, that serves as a lock.
#[inline(always)]
pub fn note_post<P: Platform>(word: *const P::U64) {
    let last_posted = &P::local().habits.last_posted;
    if last_posted.get() != word.addr() {
        last_posted.set(word.addr());
    }
}

/// Remembers whether a post that saw sleepers counted has `found` one to wake.
pub fn note_wake_up<P: Platform>(found: bool) {
    let habits = &P::local().habits;
    habits.woke_sleeper.set(found || habits.woke_sleeper.get());
    habits.futile_wake_ups.set(if found { 0 } else { habits.futile_wake_ups.get().saturating_add(1) });
}

fn serves_as_lock<P: Platform>(word: &P::U64) -> bool {
    P::local().habits.last_posted.get() == core::ptr::from_ref(word).addr()
}

/// Lends this thread's CPU to sleepers that have been woken and have none. Until they run they stay counted, and every
/// post makes a system call for them. The count may also be that of threads that are gone, so this has to pay too.
pub fn make_way<P: Platform>(word: &P::U64) {
    let (habits, sleepers) = (&P::local().habits, || word.load(Relaxed) / SLEEPER);
    if habits.futile_wake_ups.get() >= FUTILE_WAKE_UPS && serves_as_lock::<P>(word) {
        habits.futile_wake_ups.set(0);
        let before = sleepers();
        if before > 0 && habits.ways_made.advises_spinning() {
            P::yield_cpu();
            habits.ways_made.record(sleepers() != before);
        }
    }
}

/// Spins for a token. An answer is watched for closely. A lock is left alone between looks, because each look takes its
/// cache line from the holder.
fn spin<P: Platform>(word: &P::U64) -> bool {
    let habits = &P::local().habits;
    let Some(limit) = habits.token_spins.allowance::<P>() else { return false };
    let (mut pause, until) =
        (if serves_as_lock::<P>(word) { FIRST_TOKEN_BACKOFF } else { 0 }, P::now() + limit);
    let is_taken = loop {
        P::delay(pause.min(Load::<P>::spin()));
        if take_spare::<P>(word) {
            break true;
        } else if P::now() >= until {
            break false;
        }
        pause = (2 * pause).min(SPIN / 4);
    };
    habits.token_spins.record(is_taken);
    is_taken
}

pub fn take<P: Platform>(word: &P::U64, bed: impl Bed) -> Result<(), Unserved> {
    if spin::<P>(word) {
        return Ok(());
    }
    let (began, mut due) = (P::now(), None::<Nanos>);
    // The flags that this thread has a right to. Another waiter may clear them, so it sets them before every sleep.
    let mut flags = 0;
    loop {
        if flags == 0 && take_politely::<P>(word) {
            return Ok(());
        }
        word.fetch_add(SLEEPER, Relaxed);
        if flags != 0 {
            word.fetch_or(flags, Relaxed);
        }
        let slept = bed.sleep(0, if flags == 0 { Class::Back } else { Class::Front });
        let may_take = slept.is_ok_and(|was_woken| was_woken || flags != 0);
        if get_up::<P>(word, flags, may_take) {
            return Ok(());
        }
        slept?;
        if may_take {
            // Running threads get a turn between two sleepers, or a long line would make every token cost a wake-up.
            let now = P::now();
            let due = *due.get_or_insert((began + OVERDUE).max(now + TURN));
            flags = if now >= due { PASSED | OWED } else { PASSED };
            if flags == PASSED && spin::<P>(word) {
                return Ok(());
            }
        }
    }
}

/// Stops counting as a sleeper, withdraws `flags`, and takes a token if it may, all in one step: after that the
/// semaphore may be gone.
fn get_up<P: Platform>(word: &P::U64, flags: u64, may_take: bool) -> bool {
    let mut seen = word.load(Relaxed);
    loop {
        let takes = may_take && tokens(seen) > 0;
        match word.compare_exchange(seen, (seen & !flags) - SLEEPER - u64::from(takes), Acquire, Relaxed) {
            Ok(_) => return takes,
            Err(now) => seen = now,
        }
    }
}

/// For a sleeper that is cancelled. It may have used up a wake-up, which it passes on.
pub fn abandon<P: Platform>(word: &P::U64, bed: impl Bed) {
    word.fetch_and(!(PASSED | OWED), Relaxed);
    let seen = word.fetch_sub(SLEEPER, Relaxed) - SLEEPER;
    if tokens(seen) > 0 && seen >= SLEEPER {
        bed.wake(1, Class::Exclusive);
    }
}
