//! Which threads may join a named engine's queue while there are more threads than CPUs.
//!
//! A queue is fast only while its waiters are running. So only the threads that were *admitted* last may join one, and
//! they are fewer than the CPUs. The rest sleep in the lock's [lobby](crate::queue), and each that comes out of a lobby
//! displaces the thread that was admitted longest ago.

use core::sync::atomic::Ordering::Relaxed;

use super::constants::CPUS_PER_SPARE;
use super::{Load, Patience};
use crate::memory::Padded;
use crate::platform::{Atomic, Platform};
use crate::word::Lock;

/// How many admissions there have been in the process. It wraps.
#[derive(Default)]
pub(crate) struct Admissions<P: Platform>(Padded<P::U32>);

fn count<P: Platform>() -> &'static P::U32 {
    &P::process().waiting.admissions.0
}

fn places<P: Platform>() -> u32 {
    let cpus = P::settings().cpus();
    (cpus - cpus / CPUS_PER_SPARE) as u32
}

/// Why a thread has to go through the lobby.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reason {
    /// It is not among those admitted last.
    Displaced,
    /// It is back before its successor has taken over. Such a thread keeps the lock busy alone, and others only move
    /// the data about.
    Quick,
}

/// Why the caller has to go through the lobby, if it finds others waiting for `lock`.
#[inline]
pub(crate) fn reason_to_wait<P: Platform>(lock: Lock<P>, patience: &mut Patience) -> Option<Reason> {
    if P::settings().keeps_order() || (patience.spins && !Load::<P>::is_crowded(patience.began)) {
        return None;
    }
    patience.is_admitted = true;
    let habits = &P::local().habits;
    let is_quick = habits.last_hand_over.take() == Some(lock.gate.progress().hand_overs);
    match habits.admission.get().map_or(u32::MAX, |number| count::<P>().load(Relaxed).wrapping_sub(number)) {
        // Of two quick threads, the one that has had its time goes.
        0 => None,
        _ if is_quick => Some(Reason::Quick),
        admitted_since => (admitted_since >= places::<P>()).then_some(Reason::Displaced),
    }
}

/// For a thread that has come out of a lobby. A quick one will displace another at once, so it first leaves that one the
/// lock for as long again as the wake-up has cost.
pub(crate) fn linger<P: Platform>(reason: Reason) {
    if reason == Reason::Quick {
        P::delay(Load::<P>::spin());
    }
}

/// Admits the caller, which leaves `sleepers` behind it in a lobby.
pub(crate) fn admit<P: Platform>(sleepers: u32) {
    P::local().habits.admission.set(Some(count::<P>().fetch_add(1, Relaxed).wrapping_add(1)));
    // The lobby keeps preemptions from being seen, so it has to tell that they would be back.
    if (sleepers + places::<P>()) as usize > P::settings().cpus() {
        Load::<P>::note_preemption(P::now());
    }
}
