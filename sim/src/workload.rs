//! What the simulated threads do: lock, run a section, unlock, think, and again.

use numalock_core::delegate::SLOTS;
use numalock_core::platform::{MICROSECOND, MILLISECOND, Nanos, SECOND};

use crate::{Fault, Kind, Machine, Operation, Placement, Section};

/// The shortest window: thousands of hand-overs.
const SHORTEST_WINDOW: Nanos = 10 * MILLISECOND;
/// The shortest when each thread has a CPU and only reads. Nobody takes turns, and operations can be very many.
const READING_WINDOW: Nanos = MILLISECOND;
/// The shortest when threads share CPUs: a dozen time slices.
const CROWDED_WINDOW: Nanos = 50 * MILLISECOND;
/// The window's length for each thread, so that a lock that goes by turns has time for all.
const WINDOW_PER_THREAD: Nanos = 200 * MICROSECOND;
/// The window's length in think times, so that a thread's count is good to 1%.
const THINKS_PER_WINDOW: Nanos = 100;
/// The window has room for this many sections of each thread, so that a count is good to 5%.
const HOLDS_PER_THREAD: Nanos = 20;

/// Threads that share a lock and its data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Group {
    /// How many there are.
    pub threads: usize,
    /// What they do under the lock.
    pub section: Section,
    /// Their private work between two sections. Each time it varies by up to 15%.
    pub think: Nanos,
}

/// A program.
#[derive(Clone, Debug, PartialEq)]
pub struct Workload {
    /// Each has a lock of its own. They take CPUs in turn.
    pub groups: Vec<Group>,
    /// Where the threads run.
    pub placement: Placement,
    /// How many requests a thread makes before it waits for their results. It then thinks once for each.
    pub batch: usize,
    /// How long it is measured. By default that follows from the threads and the think time.
    pub window: Option<Nanos>,
    /// How long it runs before that. By default, a quarter of the window.
    pub warm_up: Option<Nanos>,
}

impl Workload {
    /// The most threads. Each takes two of the 65,530 mappings that Linux allows a process by default.
    pub const MAX_THREADS: usize = 8192;
    /// The most data lines of a group.
    pub const MAX_LINES: usize = 1 << 16;
    /// The longest think time or hold.
    pub const MAX_THINK: Nanos = 100 * MILLISECOND;
    /// The longest window or warm-up.
    pub const MAX_WINDOW: Nanos = 10 * SECOND;

    /// One lock, and threads that the scheduler places.
    pub fn new(threads: usize, section: Section, think: Nanos) -> Self {
        let groups = vec![Group { threads, section, think }];
        Self { groups, placement: Placement::Scheduled, batch: 1, window: None, warm_up: None }
    }

    pub(crate) fn threads(&self) -> usize {
        self.groups.iter().map(|group| group.threads).sum()
    }

    pub(crate) fn longest_think(&self) -> Nanos {
        self.groups.iter().map(|group| group.think).max().unwrap_or(0)
    }

    pub(crate) fn window_on(&self, machine: &Machine, operation: Operation) -> Nanos {
        let Operation { kind, hold } = operation;
        let is_crowded = self.threads() > machine.cpus();
        if kind == Kind::Read && !is_crowded {
            let rounds = (self.longest_think() + hold) * THINKS_PER_WINDOW;
            return self.window.unwrap_or(rounds.clamp(READING_WINDOW, Self::MAX_WINDOW));
        }
        let least = if is_crowded { CROWDED_WINDOW } else { SHORTEST_WINDOW };
        let needed =
            (self.threads() as Nanos * WINDOW_PER_THREAD).max(self.longest_think() * THINKS_PER_WINDOW);
        let holds = (self.threads() as Nanos * hold * HOLDS_PER_THREAD).min(Self::MAX_WINDOW);
        self.window.unwrap_or(least.max(needed).max(holds))
    }

    pub(crate) fn check(&self, hold: Nanos) -> Result<(), Fault> {
        let within = |what, value: u64, least: u64, most: u64| {
            let reason = || Fault::Invalid(format!("{what} must be from {least} to {most}, not {value}"));
            (least..=most).contains(&value).then_some(()).ok_or_else(reason)
        };
        for group in &self.groups {
            let least_lines = matches!(group.section, Section::Scatter { .. }).into();
            within("a group's threads", group.threads as u64, 1, Self::MAX_THREADS as u64)?;
            within("a group's data lines", group.section.size() as u64, least_lines, Self::MAX_LINES as u64)?;
            within("the think time in ns", group.think, 0, Self::MAX_THINK)?;
        }
        within("the number of threads", self.threads() as u64, 1, Self::MAX_THREADS as u64)?;
        within("the hold in ns", hold, 0, Self::MAX_THINK)?;
        within("a batch's requests", self.batch as u64, 1, SLOTS.into())?;
        within("the window in ns", self.window.unwrap_or(1), 1, Self::MAX_WINDOW)?;
        within("the warm-up in ns", self.warm_up.unwrap_or(0), 0, Self::MAX_WINDOW)
    }
}
