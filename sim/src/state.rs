//! The simulated machine at one moment.
//!
//! Each thread has a clock of its own. The running thread goes on until its clock passes the *horizon*, the next
//! time at which anything else happens, so shared memory is touched in order of time and a thread that is alone
//! with its data is never switched out.

use std::rc::Rc;

use fastrand::Rng;

use crate::agenda::Agenda;
use crate::coherence::{Caches, Transfer};
use crate::costs::{Costs, NEVER, Picos, Wakeups, share};
use crate::futex::Futexes;
use crate::scheduler::Cpus;
use crate::section::Accesses;
use crate::{Fault, Machine, Setup};

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Status {
    /// On a CPU or waiting for one.
    #[default]
    Runnable,
    /// On a CPU, passing time that an interrupt or a watched line can cut short.
    Interruptible,
    /// On the futex at this address.
    Asleep(usize),
}

#[derive(Default)]
pub(crate) struct Thread {
    pub status: Status,
    pub cpu: usize,
    pub is_pinned: bool,
    /// It cannot go on before this.
    pub clock: Picos,
    /// Its CPU time, as the scheduler compares it with that of others.
    pub virtual_runtime: Picos,
    /// How long it has been runnable without a CPU, in all.
    pub denied: Picos,
    /// How often it has been given a CPU.
    pub dispatches: u64,
    /// When the last of its buffered stores arrives.
    pub stores_done: Picos,
    /// How long it has waited for misses since it last computed, spun or left the kernel.
    pub stalled: Picos,
    /// The request that it waits for.
    pub transfer: Transfer,
    /// The line that it spins on, until somebody writes that.
    pub watches: Option<usize>,
    pub timed_out: bool,
    /// The section that a transaction of its would run.
    pub speculation: Accesses,
    pub is_in_transaction: bool,
}

pub(crate) struct State {
    /// The running thread, with its CPU and its clock.
    pub me: usize,
    pub cpu: usize,
    pub now: Picos,
    pub horizon: Picos,
    /// The run has failed if no operation is completed before this.
    pub watchdog: Picos,
    pub fault: Option<Fault>,
    pub threads: Vec<Thread>,
    pub agenda: Agenda,
    pub caches: Caches,
    pub cpus: Cpus,
    pub futexes: Futexes,
    pub machine: Rc<Machine>,
    pub costs: Costs,
    pub wakeups: Wakeups,
    pub random: Rng,
}

impl State {
    pub fn new(setup: &Setup, threads: usize, data_lines: usize) -> Self {
        let machine = Rc::new(setup.machine.clone());
        let syscall =
            share(setup.costs.syscall, if setup.guest { 1.0 } else { machine.fitted().native_syscall });
        Self {
            me: 0,
            cpu: 0,
            now: 0,
            horizon: 0,
            watchdog: NEVER,
            fault: None,
            threads: (0..threads).map(|_| Thread::default()).collect(),
            agenda: Agenda::new(threads),
            caches: Caches::new(machine.clone(), data_lines),
            cpus: Cpus::new(machine.cpus()),
            futexes: Futexes::default(),
            machine,
            costs: Costs { syscall, ..setup.costs },
            wakeups: if setup.guest { setup.costs.guest } else { setup.costs.native },
            random: Rng::with_seed(setup.seed),
        }
    }

    #[inline]
    pub fn thread(&mut self) -> &mut Thread {
        &mut self.threads[self.me]
    }

    /// Keeps later work from overlapping what the running thread has done so far.
    #[inline]
    pub fn serialize(&mut self) {
        self.thread().stalled = 0;
    }

    /// Waits for a miss.
    #[inline]
    pub fn stall_until(&mut self, time: Picos) {
        self.thread().stalled += time.saturating_sub(self.now);
        self.now = self.now.max(time);
    }

    /// Lets another thread go on at `time`, or as soon after that as its own clock allows.
    pub fn schedule(&mut self, thread: usize, time: Picos) {
        let time = time.max(self.threads[thread].clock);
        self.agenda.set(thread, time);
        self.horizon = self.horizon.min(time);
    }

    /// Cuts short, at `time`, the wait of a thread that is only passing time.
    pub fn interrupt(&mut self, thread: usize, time: Picos) {
        if self.threads[thread].status == Status::Interruptible && time < self.agenda.time_of(thread) {
            self.schedule(thread, time);
        }
    }

    /// Makes `thread` the running one.
    pub fn enter(&mut self, thread: usize, time: Picos) {
        self.agenda.set(thread, NEVER);
        (self.me, self.cpu, self.now) = (thread, self.threads[thread].cpu, time);
        self.thread().status = Status::Runnable;
        self.horizon = self.agenda.first().0.min(self.cpus.preemption(self.cpu)).min(self.watchdog);
    }

    /// Prepares for the running thread to be suspended until `time`.
    pub fn leave_until(&mut self, time: Picos) {
        self.threads[self.me].clock = self.now;
        if time < NEVER {
            self.agenda.set(self.me, time);
        }
    }
}
