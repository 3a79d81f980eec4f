//! Critical sections: which data lines they touch, and what that takes under a lock or in a transaction.

use std::ops::Range;

use fastrand::Rng;
use numalock_core::word::Lock;

use crate::coherence::Intent;
use crate::costs::Picos;
use crate::memory;
use crate::platform::Sim;
use crate::state::State;
use crate::world::{catch_up, with};

/// What a thread does while it holds the lock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Section {
    /// Increments this many lines, as the yardstick does. Their misses overlap.
    Update(usize),
    /// Increments some lines drawn at random from a longer vector.
    Scatter {
        /// How many it increments.
        lines: usize,
        /// The vector's length in lines.
        of: usize,
    },
    /// Searches a half-full balanced tree, a line to a node. Half of the updates change it: the last node, and
    /// each further ancestor with a chance of one half.
    Tree {
        /// The range of keys.
        keys: usize,
        /// The share of operations that insert or delete, in percent.
        updates: u8,
    },
}

/// The lines of one execution. Those written are the last of those read.
#[derive(Default)]
pub(crate) struct Accesses {
    lines: Vec<usize>,
    written: usize,
    /// Whether each address comes from the line before, so that misses cannot overlap.
    is_chain: bool,
    /// The computation between reading and writing.
    hold: Picos,
}

impl Section {
    /// How many lines its data takes.
    pub(crate) fn size(self) -> usize {
        match self {
            Self::Update(lines) | Self::Scatter { of: lines, .. } => lines,
            Self::Tree { keys, .. } => (keys / 2).max(1),
        }
    }

    /// Replaces `accesses`, which is empty or from this same call, with those of the next execution.
    #[inline]
    pub(crate) fn draw(self, data: &Range<usize>, random: &mut Rng, accesses: &mut Accesses) {
        match self {
            Self::Update(lines) if accesses.lines.len() == lines => accesses.written = lines,
            Self::Update(lines) => (accesses.lines, accesses.written) = (data.clone().collect(), lines),
            Self::Scatter { lines, .. } => {
                accesses.lines.clear();
                accesses.lines.extend((0..lines).map(|_| random.usize(data.clone())));
                accesses.written = lines;
            }
            Self::Tree { updates, .. } => {
                // Nodes are numbered from 1, as in a heap.
                let node = random.usize(1..=data.len());
                accesses.lines.clear();
                accesses.lines.extend((0..=node.ilog2()).rev().map(|up| data.start + (node >> up) - 1));
                let changes = random.u8(..100) < updates && random.bool();
                let written = if changes { 1 + random.u32(..).trailing_ones() as usize } else { 0 };
                (accesses.written, accesses.is_chain) = (written.min(accesses.lines.len()), true);
            }
        }
    }
}

impl Accesses {
    /// Becomes `other` without allocating.
    pub fn copy(&mut self, other: &Self) {
        self.lines.clone_from(&other.lines);
        (self.written, self.is_chain, self.hold) = (other.written, other.is_chain, other.hold);
    }

    /// None yet, of a section that computes for `hold`.
    pub fn holding(hold: Picos) -> Self {
        Self { hold, ..Self::default() }
    }

    /// Leaves out the writes.
    pub fn only_read(&mut self) {
        self.written = 0;
    }

    fn writes(&self) -> &[usize] {
        &self.lines[self.lines.len() - self.written..]
    }

    /// Runs it on the running thread. Before each miss that others could overtake, `may_go_on` is asked, with the
    /// number of lines read so far.
    #[inline]
    fn run_while(&self, may_go_on: impl Fn(usize) -> bool) -> bool {
        if self.is_chain {
            for (done, &line) in self.lines.iter().enumerate() {
                if !with(|state| state.caches.hits(line, state.cpu, Intent::Read)) {
                    catch_up();
                    if !may_go_on(done) {
                        return false;
                    }
                }
                with(|state| {
                    state.fetch(&[line], Intent::Read);
                    state.now += state.costs.search_step;
                });
            }
        } else {
            // An increment asks for its line once, to own it.
            let intent = if self.written == 0 { Intent::Read } else { Intent::Write };
            with(|state| state.fetch(&self.lines, intent));
        }
        if self.hold > 0 {
            memory::work(self.hold);
        }
        catch_up();
        let goes_on = may_go_on(self.lines.len());
        if goes_on {
            with(|state| state.write(self.writes()));
        }
        goes_on
    }

    /// Runs it on the running thread, whichever that is.
    #[inline]
    pub fn run(&self) {
        self.run_while(|_| true);
    }
}

impl State {
    #[inline]
    fn fetch(&mut self, lines: &[usize], intent: Intent) {
        let mut done = self.now;
        for &line in lines {
            if !self.caches.hits(line, self.cpu, intent) {
                done = done.max(self.request_ahead(line, intent));
            }
        }
        self.stall_until(done);
    }

    #[inline]
    fn write(&mut self, lines: &[usize]) {
        for &line in lines {
            self.now += self.costs.access;
            if !self.caches.hits(line, self.cpu, Intent::Write) {
                self.buffer_store(line);
            }
        }
    }

    fn holds(&self, lines: &[usize], intent: Intent) -> bool {
        lines.iter().all(|&line| self.caches.hits(line, self.cpu, intent))
    }
}

/// Runs the thread's next section as a transaction, and returns whether that commits.
///
/// The requester wins a conflict: a transaction aborts once it has lost its CPU, its copy of the lock or of a line
/// that it read, or sole ownership of one that it wrote. Beginning and ending cost an atomic operation each.
pub(crate) fn speculate(lock: Lock<Sim>, word_line: usize) -> bool {
    let (accesses, dispatches) = with(|state| {
        state.drain_stores();
        state.now += state.costs.atomic;
        (std::mem::take(&mut state.thread().speculation), state.thread().dispatches)
    });
    let is_free = lock.is_free();
    let is_intact = |read: usize| {
        with(|state| {
            state.thread().dispatches == dispatches
                && state.holds(&[word_line], Intent::Read)
                && state.holds(&accesses.lines[..read], Intent::Read)
        })
    };
    let commits = is_free && accesses.run_while(is_intact) && {
        with(State::drain_stores);
        catch_up();
        is_intact(accesses.lines.len()) && with(|state| state.holds(accesses.writes(), Intent::Write))
    };
    with(|state| {
        state.now += state.costs.atomic;
        (state.thread().speculation, state.thread().is_in_transaction) = (accesses, commits);
    });
    commits
}
