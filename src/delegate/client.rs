//! Making a request, and waiting for the answer.

use core::cell::Cell;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::Section;
use crate::machine::Place;
use crate::memory::Record;
use crate::platform::{Atomic, Platform, Timeout};
use crate::wait::{GaveUp, Patience, Wait, Waiter, briefly, state};
use crate::word::Lock;

/// What a client was told.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reply {
    Served,
    /// It holds the word, in the middle of its section.
    SentHome,
    /// It is the server.
    Elected,
    /// It has no request any more, and must go for the word.
    OnItsOwn,
}

/// A thread that wants the lock.
pub(crate) struct Client<'a, P: Platform> {
    pub lock: Lock<'a, P>,
    pub place: Place,
    pub section: Option<&'a dyn Section>,
    pub record: Record<P>,
    pub patience: Cell<Patience>,
}

impl<'a, P: Platform> Client<'a, P> {
    pub fn new(
        lock: Lock<'a, P>,
        record: Record<P>,
        section: Option<&'a dyn Section>,
        patience: Patience,
    ) -> Self {
        Self {
            lock,
            place: record.settings.topology.place(P::cpu()),
            section,
            record,
            patience: Cell::new(patience),
        }
    }

    /// Writes the request into `waiter`, which no server may serve yet.
    pub fn fill(&self, waiter: &'static Waiter<P>) -> Wait<'a, P> {
        waiter.key.store(self.section.map_or(0, |_| self.lock.address()), Relaxed);
        if let Some(section) = self.section {
            // SAFETY: a trait object's reference is two words, which `section_of` puts together again.
            let words = unsafe { core::mem::transmute::<&dyn Section, [u64; 2]>(section) };
            waiter.section.iter().zip(words).for_each(|(field, word)| field.store(word, Relaxed));
        }
        Wait::on(waiter, self.lock, self.record, self.place, self.lock.gate.progress(), self.patience.get())
    }

    /// Waits for the answer to a request that servers can see. The waiter is then the caller's again, unless it
    /// gave up: that leaves the waiter abandoned. `on_look` is told whether the thread is about to sleep.
    pub fn await_reply(&self, mut wait: Wait<P>, on_look: impl Fn(bool)) -> Result<Reply, GaveUp> {
        let me = wait.me;
        let change = |from, to| me.state.compare_exchange(from, to, AcqRel, Acquire).is_ok();
        wait.plan_first_look();
        let mut has_outwaited = false;
        loop {
            let seen = me.state.load(Acquire);
            let verdict = match seen {
                state::SERVED => {
                    if !has_outwaited {
                        wait.note_if_preempted();
                    }
                    return Ok(Reply::Served);
                }
                state::SENT_HOME => return Ok(Reply::SentHome),
                state::REFUSED => return Ok(Reply::OnItsOwn),
                state::GRANTED => return Ok(Reply::Elected),
                state::SERVING | state::SERVING_PARKED => {
                    outwait_section(me, seen, self.section);
                    has_outwaited |= seen == state::SERVING_PARKED;
                    continue;
                }
                // A server starts the section without waking the thread, which must find out in time to hurry it.
                state::PARKED => {
                    let waits_on = wait.doze(&me.state, seen, patience(self.section));
                    self.patience.set(wait.patience);
                    if waits_on || !change(seen, state::LOOKING) {
                        continue;
                    }
                    Err(wait.give_up())
                }
                _ if wait.spin_until_look(&me.state, seen) || !change(seen, state::LOOKING) => continue,
                _ => wait.is_spinning(),
            };
            match verdict {
                Ok(spins) => {
                    on_look(!spins);
                    change(state::LOOKING, if spins { state::SPINNING } else { state::PARKED });
                }
                Err(gave_up) if change(state::LOOKING, state::ABANDONED) => return Err(gave_up),
                Err(_) => {}
            }
        }
    }
}

/// The section in a request.
///
/// # Safety
/// The caller has claimed the request, and found a lock's address in its key. The reference ends with the reply.
pub(super) unsafe fn section_of<'a, P: Platform>(waiter: &Waiter<P>) -> &'a dyn Section {
    // SAFETY: `Client::fill` took these words from a section that waits for the reply.
    unsafe {
        core::mem::transmute::<[u64; 2], &dyn Section>(waiter.section.each_ref().map(|w| w.load(Relaxed)))
    }
}

fn patience(section: Option<&dyn Section>) -> Timeout {
    section.map_or(Timeout::Never, Section::patience)
}

/// One step of the wait for a section that has begun. There is no giving up on that.
fn outwait_section<P: Platform>(waiter: &Waiter<P>, seen: u32, section: Option<&dyn Section>) {
    let hurry = || _ = section.inspect(|section| section.hurry());
    if seen == state::SERVING_PARKED {
        if !P::park(&waiter.state, seen, patience(section)) {
            hurry();
        }
    } else if !briefly::spin_for_answer::<P>(&waiter.state, seen, patience(section), hurry) {
        _ = waiter.state.compare_exchange(seen, state::SERVING_PARKED, Relaxed, Relaxed);
    }
}

/// A request that a server may run while its thread does something else. It must be withdrawn before its
/// section goes away.
#[must_use]
pub struct Posting<P: Platform>(&'static Waiter<P>);

impl<P: Platform> Posting<P> {
    /// Publishes a waiter that has been filled.
    pub(crate) fn new(waiter: &'static Waiter<P>) -> Self {
        waiter.state.store(state::POSTED, Release);
        Self(waiter)
    }

    /// Lets the section be run again, if it has been run.
    pub fn renew(&self) {
        if self.0.state.load(Acquire) == state::SERVED {
            self.0.state.store(state::POSTED, Release);
        }
    }

    /// Returns once no server is running the section, and none will.
    pub fn withdraw(self) {
        loop {
            match self.0.state.load(Acquire) {
                seen @ (state::SERVING | state::SERVING_PARKED) => outwait_section(self.0, seen, None),
                seen if self.0.state.compare_exchange(seen, state::FREE, AcqRel, Relaxed).is_ok() => return,
                _ => {}
            }
        }
    }
}
