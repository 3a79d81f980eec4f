//! Which CPUs have a copy of each cache line, and what it takes to get one.
//!
//! | Request | The line is | The requester waits for | The line is busy for |
//! | --- | --- | --- | --- |
//! | read | modified | a transfer from the owner | the same |
//! | read | shared | a transfer from a copy in its domain, else in its node, else the last writer's | [`Machine::clean_read`] |
//! | write | either | a transfer from the farthest copy | the same |
//!
//! A line serves one request at a time, in order of arrival. It changes hands part of the way through being busy, so
//! its old holder goes on hitting it while a request is on its way.

use std::collections::VecDeque;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::Machine;
use crate::costs::{Picos, share};

/// Bytes in a cache line.
pub(crate) const LINE_BYTES: usize = 64;
const BITS: usize = u64::BITS as usize;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Intent {
    Read,
    Write,
}

/// The times of one request.
#[derive(Clone, Copy, Default)]
pub(crate) struct Transfer {
    pub takes_effect: Picos,
    pub arrives: Picos,
}

#[derive(Default)]
pub(crate) struct Line {
    /// The last writer, or else the first reader.
    owner: Option<u16>,
    is_modified: bool,
    free_at: Picos,
    /// Threads with a request. The first is being served.
    pub requests: VecDeque<(usize, Intent)>,
    /// Threads that spin on their copy.
    pub watchers: Vec<usize>,
}

pub(crate) struct Caches {
    machine: Rc<Machine>,
    pub lines: Vec<Line>,
    /// A set of CPUs for each line, `words` long.
    copies: Vec<u64>,
    words: usize,
    /// For each CPU, the set of its domain's CPUs and then that of its node's.
    neighbours: Vec<u64>,
    numbers: FxHashMap<usize, usize>,
    /// The last pair looked up in `numbers`.
    recent: (usize, usize),
}

impl Caches {
    /// The first `data_lines` lines have a number but no address.
    pub fn new(machine: Rc<Machine>, data_lines: usize) -> Self {
        let cpus = machine.cpus();
        let words = cpus.div_ceil(BITS);
        let mut neighbours = vec![0; cpus * 2 * words];
        for (cpu, sets) in neighbours.chunks_mut(2 * words).enumerate() {
            for other in 0..cpus {
                let (here, there) = (machine.place(cpu), machine.place(other));
                sets[other / BITS] |= u64::from(here.cache == there.cache) << (other % BITS);
                sets[words + other / BITS] |= u64::from(here.node == there.node) << (other % BITS);
            }
        }
        Self {
            machine,
            lines: (0..data_lines).map(|_| Line::default()).collect(),
            copies: vec![0; data_lines * words],
            words,
            neighbours,
            numbers: FxHashMap::default(),
            recent: (usize::MAX, 0),
        }
    }

    /// The number of the line at `address`. Lines are numbered in order of first use.
    #[inline]
    pub fn line_at(&mut self, address: usize) -> usize {
        if self.recent.0 != address / LINE_BYTES {
            self.look_up(address / LINE_BYTES);
        }
        self.recent.1
    }

    fn look_up(&mut self, key: usize) {
        let number = *self.numbers.entry(key).or_insert_with(|| {
            self.lines.push(Line::default());
            self.copies.resize(self.lines.len() * self.words, 0);
            self.lines.len() - 1
        });
        self.recent = (key, number);
    }

    #[inline]
    pub fn hits(&self, line: usize, cpu: usize, intent: Intent) -> bool {
        match intent {
            Intent::Read => self.copies[line * self.words + cpu / BITS] & 1 << (cpu % BITS) != 0,
            Intent::Write => self.lines[line].is_modified && self.lines[line].owner == Some(cpu as u16),
        }
    }

    /// Books the line for a request made at `now`.
    pub fn book(&mut self, line: usize, cpu: usize, intent: Intent, now: Picos) -> Transfer {
        let latency = match intent {
            Intent::Read => self.nearest_copy(line, cpu).map(|source| self.machine.latency(cpu, source)),
            Intent::Write => self.farthest_copy(line, cpu),
        };
        let latency = latency.unwrap_or(self.machine.shortest_transfer());
        let line = &mut self.lines[line];
        let is_clean_read = intent == Intent::Read && !line.is_modified;
        let busy = if is_clean_read { latency.min(self.machine.clean_read()) } else { latency };
        let start = line.free_at.max(now);
        line.free_at = start + busy;
        Transfer { takes_effect: start + share(busy, self.machine.fitted().tenure), arrives: start + latency }
    }

    /// Gives `cpu` its copy. A write takes away all others.
    pub fn grant(&mut self, line: usize, cpu: usize, intent: Intent) {
        let copies = &mut self.copies[line * self.words..][..self.words];
        let line = &mut self.lines[line];
        line.is_modified = intent == Intent::Write;
        if line.is_modified || line.owner.is_none() {
            copies.fill(0);
            line.owner = Some(cpu as u16);
        }
        copies[cpu / BITS] |= 1 << (cpu % BITS);
    }

    fn nearest_copy(&self, line: usize, cpu: usize) -> Option<usize> {
        let owner = usize::from(self.lines[line].owner?);
        if self.lines[line].is_modified {
            return Some(owner);
        }
        let copies = &self.copies[line * self.words..][..self.words];
        let mut sets = self.neighbours[cpu * 2 * self.words..].chunks(self.words).take(2);
        let near = sets.find_map(|set| members(copies.iter().zip(set).map(|(a, b)| a & b)).next());
        near.or(Some(owner))
    }

    fn farthest_copy(&self, line: usize, cpu: usize) -> Option<Picos> {
        let copies = members(self.copies[line * self.words..][..self.words].iter().copied());
        copies.filter(|&other| other != cpu).map(|other| self.machine.latency(cpu, other)).max()
    }
}

fn members(words: impl Iterator<Item = u64>) -> impl Iterator<Item = usize> {
    words.enumerate().flat_map(|(index, mut word)| {
        std::iter::from_fn(move || {
            let bit = (word != 0).then(|| word.trailing_zeros() as usize)?;
            word &= word - 1;
            Some(index * BITS + bit)
        })
    })
}
