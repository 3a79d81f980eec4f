//! Sleeping and waking. Each futex has a first-in, first-out list of sleepers under a kernel lock, which callers
//! queue for. That lock and its list take one transfer each to reach another CPU.

use std::collections::VecDeque;

use numalock_core::platform::Awakening;
use rustc_hash::FxHashMap;

use crate::coherence::Intent;
use crate::costs::{NEVER, Picos, share};
use crate::memory;
use crate::state::{State, Status};
use crate::world::{catch_up, suspend, with};

#[derive(Default)]
pub(crate) struct Futex {
    /// Each with the bits of its classes.
    sleepers: VecDeque<(usize, u32)>,
    free_at: Picos,
    last_cpu: usize,
}

pub(crate) type Futexes = FxHashMap<usize, Futex>;

impl State {
    fn take_kernel_lock(&mut self, address: usize) {
        let futex = self.futexes.entry(address).or_default();
        let transfer = self.machine.latency(self.cpu, futex.last_cpu);
        self.now = self.now.max(futex.free_at) + share(transfer, self.machine.fitted().kernel_lock);
        (futex.free_at, futex.last_cpu) = (self.now, self.cpu);
    }

    /// Ends the sleep of a thread whose timeout has come.
    pub fn time_out(&mut self, thread: usize, address: usize, time: Picos) {
        self.futexes.entry(address).or_default().sleepers.retain(|&(sleeper, _)| sleeper != thread);
        self.threads[thread].timed_out = true;
        self.make_runnable(thread, time);
    }
}

/// Enters the kernel. Half of the call's cost comes before its work, and half after.
fn system_call<T>(work: impl FnOnce() -> T) -> T {
    with(|state| state.now = state.now.max(state.thread().stores_done) + state.costs.syscall / 2);
    catch_up();
    let result = work();
    with(|state| state.now += state.costs.syscall / 2);
    with(State::serialize);
    result
}

/// Sleeps as one of `classes` until woken or until `deadline`, if `is_unchanged`.
pub(crate) fn wait(
    address: usize,
    is_unchanged: impl FnOnce() -> bool,
    deadline: Picos,
    classes: u32,
) -> Awakening {
    system_call(|| {
        with(|state| state.take_kernel_lock(address));
        memory::access(address, Intent::Read);
        if !is_unchanged() {
            return Awakening::Early;
        }
        with(|state| {
            state.futexes.entry(address).or_default().sleepers.push_back((state.me, classes));
            (state.thread().status, state.thread().timed_out) = (Status::Asleep(address), false);
            state.vacate();
            state.leave_until((deadline.max(state.now) + state.wakeups.lateness).min(NEVER));
        });
        suspend();
        with(|state| if state.thread().timed_out { Awakening::TimedOut } else { Awakening::Woken })
    })
}

/// Wakes up to `count` sleepers of `classes`. Returns whether there was one.
pub(crate) fn wake(address: usize, count: u32, classes: u32) -> bool {
    system_call(|| {
        with(|state| {
            let is_in_use = |futex: &Futex| !futex.sleepers.is_empty() || futex.free_at > state.now;
            if !state.futexes.get(&address).is_some_and(is_in_use) {
                return false;
            }
            state.take_kernel_lock(address);
            let mut woken = 0;
            while woken < count {
                let sleepers = &mut state.futexes.entry(address).or_default().sleepers;
                let first = sleepers.iter().position(|&(_, its)| its & classes != 0);
                let Some((sleeper, _)) = first.and_then(|position| sleepers.remove(position)) else { break };
                state.make_runnable(sleeper, state.now + state.wakeups.latency - state.costs.syscall);
                state.now += state.wakeups.call - state.costs.syscall;
                woken += 1;
            }
            woken > 0
        })
    })
}
