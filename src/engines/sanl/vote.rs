//! SANL's contention level (equation 1) and its two votes (Algorithm 1): whether to delegate, and whether to
//! turn busy remote clients away. As in the paper, the level belongs to a thread and the votes to the process.
//!
//! Departures:
//!
//! - Only contended sections are timed, from the request to the unlock, so the fast path reads no clock.
//! - Threads end, or stop contending, without notice. So a ballot counts for the *term* in which it was cast and
//!   the next, and a thread casts it again in each term in which it contends.

use core::cell::Cell;
use core::sync::atomic::Ordering::Relaxed;

use crate::memory::Padded;
use crate::platform::{Atomic, MILLISECOND, Nanos, Platform};

/// The paper's weight for the newest section.
const ALPHA: f32 = 0.5;
/// A thread changes its vote when readings against it outnumber those for it by more than this. The paper
/// gives no value. One stray section takes about three readings to fade.
pub const BOUNDARY: u8 = 8;
/// θ_l without a profile: the paper's for its Xeon.
const DEFAULT_THETA_L: f64 = 0.17;
/// The fewest threads that can vote delegation in without a profile. That θ_l was measured with 40 threads, and a
/// server with one client saves no hand-over.
const DEFAULT_QUORUM: u16 = 3;
/// θ_f without a profile: the paper's too.
const DEFAULT_THETA_F: f64 = 0.56;
/// The length of a term: several time slices, so that a preempted thread stays a voter.
pub const TERM: Nanos = 16 * MILLISECOND;

/// One thread's side in one vote.
#[derive(Default)]
struct Opinion {
    aye: Cell<bool>,
    /// The paper's `Cnt_i` or `Cnt_d`, of which only one is in use at a time.
    doubts: Cell<u8>,
}

impl Opinion {
    fn revise(&self, level: f32, threshold: f64) -> bool {
        if (f64::from(level) >= threshold && threshold < 1.0) == self.aye.get() {
            self.doubts.set(self.doubts.get().saturating_sub(1));
        } else if self.doubts.replace(self.doubts.get() + 1) == BOUNDARY {
            self.aye.set(!self.aye.get());
            self.doubts.set(0);
        }
        self.aye.get()
    }
}

/// The ballots of one term, or one ballot.
#[derive(Clone, Copy, Default, PartialEq)]
struct Tally {
    term: u16,
    voters: u16,
    to_delegate: u16,
    to_restrict: u16,
}

impl Tally {
    /// What `bits` hold for `term`.
    fn decode(bits: u64, term: u16) -> Self {
        let [own_term, voters, to_delegate, to_restrict] =
            [0, 16, 32, 48].map(|shift| (bits >> shift) as u16);
        Self { term: own_term, voters, to_delegate, to_restrict }.within(term)
    }

    fn encode(self) -> u64 {
        let fields = [self.to_restrict, self.to_delegate, self.voters, self.term];
        fields.into_iter().fold(0, |bits, field| bits << 16 | u64::from(field))
    }

    fn within(self, term: u16) -> Self {
        if self.term == term { self } else { Self { term, ..Self::default() } }
    }

    fn exchange(self, old: Self, new: Self) -> Self {
        let change =
            |field: fn(Self) -> u16| field(self).saturating_sub(field(old)).saturating_add(field(new));
        Self {
            term: self.term,
            voters: change(|tally| tally.voters),
            to_delegate: change(|tally| tally.to_delegate),
            to_restrict: change(|tally| tally.to_restrict),
        }
    }
}

/// The tallies of this term and the last: the paper's `C_g` and thread count.
#[derive(Default)]
pub(crate) struct Poll<P: Platform>(Padded<[P::U64; 2]>);

impl<P: Platform> Poll<P> {
    fn of(&self, term: u16) -> &P::U64 {
        &self.0[usize::from(term % 2)]
    }

    fn cast(&self, old: Tally, new: Tally) {
        let word = self.of(new.term);
        let mut seen = word.load(Relaxed);
        let updated = |seen| Tally::decode(seen, new.term).exchange(old.within(new.term), new).encode();
        while let Err(now) = word.compare_exchange(seen, updated(seen), Relaxed, Relaxed) {
            seen = now;
        }
    }

    /// This term's tally, once as many have voted in it as in the last.
    fn standing(&self, term: u16) -> Tally {
        let [last, this] =
            [term.wrapping_sub(1), term].map(|term| Tally::decode(self.of(term).load(Relaxed), term));
        if this.voters >= last.voters { this } else { last }
    }
}

/// What a thread knows of its own contention.
#[derive(Default)]
pub(crate) struct Voter {
    /// The address of the lock whose section is being timed, or 0.
    timed_lock: Cell<u64>,
    began: Cell<Nanos>,
    ended: Cell<Nanos>,
    ballot: Cell<Tally>,
    level: Cell<f32>,
    delegate: Opinion,
    restrict: Opinion,
}

/// Starts timing a contended section, and votes. Returns whether to delegate.
pub fn begin_section<P: Platform>(lock: u64) -> bool {
    let (me, now, thresholds) = (&P::local().voter, P::now(), &P::settings().sanl);
    // A section that is still open has lasted all the time since it began.
    let ended = if me.timed_lock.replace(lock) == 0 { me.ended.get() } else { now };
    let began = me.began.replace(now);
    let share = ended.saturating_sub(began) as f32 / now.saturating_sub(began).max(1) as f32;
    let level = ALPHA * share + (1.0 - ALPHA) * me.level.get();
    me.level.set(level);

    let theta_l = thresholds.theta_l.unwrap_or(DEFAULT_THETA_L);
    let ballot = Tally {
        term: (now / TERM) as u16,
        voters: 1,
        to_delegate: me.delegate.revise(level, theta_l).into(),
        to_restrict: me.restrict.revise(level, thresholds.theta_f.unwrap_or(DEFAULT_THETA_F)).into(),
    };
    let poll = &P::process().poll;
    let old = me.ballot.replace(ballot);
    if old != ballot {
        poll.cast(old, ballot);
    }
    delegates_in::<P>(ballot.term)
}

/// Whether the vote now stands for delegation.
pub(crate) fn favours_delegation<P: Platform>() -> bool {
    delegates_in::<P>((P::now() / TERM) as u16)
}

fn delegates_in<P: Platform>(term: u16) -> bool {
    let (tally, calibrated) = (P::process().poll.standing(term), P::settings().sanl.theta_l);
    let theta_l = calibrated.unwrap_or(DEFAULT_THETA_L);
    let has_quorum = calibrated.is_some() || tally.to_delegate >= DEFAULT_QUORUM;
    // Ballots that were cast under earlier settings must not outvote "always" or "never".
    theta_l == 0.0 || (theta_l < 1.0 && has_quorum && tally.to_delegate > tally.voters / 2)
}

/// Whether [`note_release`] has anything to do.
#[inline(always)]
pub fn is_timing<P: Platform>(lock: u64) -> bool {
    P::local().voter.timed_lock.get() == lock
}

/// Ends the timing of the section under the lock at this address, if there is one.
#[inline(always)]
pub fn note_release<P: Platform>(lock: u64) {
    if is_timing::<P>(lock) {
        let me = &P::local().voter;
        me.timed_lock.set(0);
        me.ended.set(P::now());
    }
}

/// The calling thread's `C_l`: the share of its time that has lately gone to contended sections, waits included.
pub fn contention_level<P: Platform>() -> f64 {
    P::local().voter.level.get().into()
}

pub(crate) fn section_began<P: Platform>() -> Nanos {
    P::local().voter.began.get()
}

/// Whether the calling thread must wait for a server on its own node: it is busy, and so are most others.
pub fn is_restricted<P: Platform>() -> bool {
    let ballot = P::local().voter.ballot.get();
    ballot.to_restrict == 1 && {
        let tally = P::process().poll.standing(ballot.term);
        tally.to_restrict > tally.voters / 2
    }
}
