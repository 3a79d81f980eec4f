//! Which thread has each CPU: a fair scheduler with a run queue for each, in the manner of Linux's.
//!
//! - A CPU runs whichever of its threads has had the least time, for one slice.
//! - A thread wakes on its last CPU if that is idle, else on the nearest idle one, else in its last CPU's queue.
//!   There it preempts a thread that has had clearly more time.
//! - A CPU with nothing to run takes the nearest queued thread. At the end of a slice it takes one from a queue
//!   that is longer by two.

use crate::costs::{NEVER, Picos};
use crate::state::{State, Status};

#[derive(Clone)]
struct Cpu {
    running: Option<usize>,
    /// When that thread got it.
    since: Picos,
    /// When that thread loses it.
    preemption: Picos,
    queue: Vec<usize>,
}

pub(crate) struct Cpus {
    all: Vec<Cpu>,
    idle: usize,
    /// Queued threads that are not pinned.
    movable: usize,
    /// Time for which CPUs have had a thread, in all.
    pub busy: Picos,
}

impl Cpus {
    pub fn new(count: usize) -> Self {
        let idle = Cpu { running: None, since: 0, preemption: NEVER, queue: Vec::new() };
        Self { all: vec![idle; count], idle: count, movable: 0, busy: 0 }
    }

    #[inline]
    pub fn preemption(&self, cpu: usize) -> Picos {
        self.all[cpu].preemption
    }
}

impl State {
    /// Gives `thread`, which has no CPU, one or a place in a queue. It can run from `time` on.
    pub fn make_runnable(&mut self, thread: usize, time: Picos) {
        let waking = &mut self.threads[thread];
        (waking.status, waking.clock) = (Status::Runnable, waking.clock.max(time));
        let (last, is_pinned) = (waking.cpu, waking.is_pinned);
        let Some(running) = self.cpus.all[last].running else { return self.dispatch(thread, last, time) };
        if !is_pinned
            && self.cpus.idle > 0
            && let Some(idle) = self.nearest(last, |cpu| cpu.running.is_none())
        {
            return self.dispatch(thread, idle, time);
        }
        let (slice, since) = (self.costs.time_slice, self.cpus.all[last].since);
        let rival = self.threads[running].virtual_runtime + time.saturating_sub(since);
        let runtime = &mut self.threads[thread].virtual_runtime;
        *runtime = (*runtime).clamp(rival.saturating_sub(slice / 2), rival + slice / 2);
        let due = if *runtime + slice / 4 < rival { time } else { time.max(since + slice) };
        self.enqueue(thread, last);
        self.agenda.set(thread, NEVER);
        if due < self.cpus.all[last].preemption {
            self.cpus.all[last].preemption = due;
            self.horizon = self.horizon.min(due);
            self.interrupt(running, due);
        }
    }

    /// Takes the CPU from the running thread, which is going to sleep or has ended.
    pub fn vacate(&mut self) {
        self.charge();
        if self.cpus.all[self.cpu].queue.is_empty() {
            self.pull(1);
        }
        self.run_next();
    }

    /// Ends the running thread's slice. It must then be suspended, for the scheduler to resume.
    pub fn preempt(&mut self) {
        self.charge();
        self.pull(self.cpus.all[self.cpu].queue.len() + 2);
        self.enqueue(self.me, self.cpu);
        self.run_next();
    }

    fn charge(&mut self) {
        let cpu = &mut self.cpus.all[self.cpu];
        let used = self.now.saturating_sub(cpu.since);
        (cpu.running, cpu.preemption) = (None, NEVER);
        self.cpus.idle += 1;
        self.cpus.busy += used;
        let thread = &mut self.threads[self.me];
        thread.virtual_runtime += used;
        thread.clock = self.now;
    }

    fn nearest(&self, cpu: usize, suits: impl Fn(&Cpu) -> bool) -> Option<usize> {
        let suitable = (0..self.cpus.all.len()).filter(|&other| suits(&self.cpus.all[other]));
        suitable.min_by_key(|&other| self.machine.latency(cpu, other))
    }

    fn enqueue(&mut self, thread: usize, cpu: usize) {
        self.cpus.all[cpu].queue.push(thread);
        self.cpus.movable += usize::from(!self.threads[thread].is_pinned);
    }

    fn dequeue(&mut self, cpu: usize, position: usize) -> usize {
        let thread = self.cpus.all[cpu].queue.remove(position);
        self.cpus.movable -= usize::from(!self.threads[thread].is_pinned);
        thread
    }

    /// Moves a thread here from the nearest queue that has at least `length`.
    fn pull(&mut self, length: usize) {
        if self.cpus.movable == 0 {
            return;
        }
        let movable = |cpu: &Cpu| cpu.queue.iter().position(|&thread| !self.threads[thread].is_pinned);
        if let Some(source) =
            self.nearest(self.cpu, |cpu| cpu.queue.len() >= length && movable(cpu).is_some())
            && let Some(position) = movable(&self.cpus.all[source])
        {
            let thread = self.dequeue(source, position);
            self.threads[thread].virtual_runtime = self.threads[self.me].virtual_runtime;
            self.enqueue(thread, self.cpu);
        }
    }

    fn run_next(&mut self) {
        let queue = &self.cpus.all[self.cpu].queue;
        if let Some(position) = (0..queue.len()).min_by_key(|&at| self.threads[queue[at]].virtual_runtime) {
            let thread = self.dequeue(self.cpu, position);
            let switch = if thread == self.me { 0 } else { self.costs.switch };
            self.dispatch(thread, self.cpu, self.now + switch);
        }
    }

    fn dispatch(&mut self, thread: usize, cpu: usize, time: Picos) {
        let since = time.max(self.threads[thread].clock);
        let seat = &mut self.cpus.all[cpu];
        (seat.running, seat.since) = (Some(thread), since);
        seat.preemption = if seat.queue.is_empty() { NEVER } else { since + self.costs.time_slice };
        self.cpus.idle -= 1;
        self.threads[thread].denied += since - self.threads[thread].clock;
        self.threads[thread].cpu = cpu;
        self.threads[thread].dispatches += 1;
        self.schedule(thread, since);
    }
}
