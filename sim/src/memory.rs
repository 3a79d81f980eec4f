//! What the running thread's loads, stores and spins take.
//!
//! A call returns at the instant when the access takes effect, so its caller reads or writes the value before any
//! other thread runs. Memory is therefore sequentially consistent; the model checker covers weaker orders.

use crate::coherence::Intent;
use crate::costs::{NANOSECOND, NEVER, Picos, share};
use crate::state::{State, Status};
use crate::world::{catch_up, suspend, with};

impl State {
    /// Makes the request take effect now. Returns when the line arrives; the thread need not wait for that.
    pub fn request_ahead(&mut self, line: usize, intent: Intent) -> Picos {
        let transfer = self.caches.book(line, self.cpu, intent, self.now);
        self.grant(line, intent);
        self.now += self.costs.overlapped_miss;
        transfer.arrives
    }

    /// A store that misses, and waits in the store buffer while the thread goes on.
    pub fn buffer_store(&mut self, line: usize) {
        let arrives = self.request_ahead(line, Intent::Write);
        self.thread().stores_done = self.thread().stores_done.max(arrives);
    }

    /// Waits for the store buffer, as an atomic operation does.
    #[inline]
    pub fn drain_stores(&mut self) {
        self.stall_until(self.threads[self.me].stores_done);
    }

    fn grant(&mut self, line: usize, intent: Intent) {
        self.caches.grant(line, self.cpu, intent);
        while intent == Intent::Write
            && let Some(watcher) = self.caches.lines[line].watchers.pop()
        {
            self.threads[watcher].watches = None;
            let next_poll = self.now + self.random.u64(..=self.costs.pause);
            self.interrupt(watcher, next_poll);
        }
    }

    /// Begins to serve the line's first request.
    fn serve(&mut self, line: usize, now: Picos) {
        if let Some(&(thread, intent)) = self.caches.lines[line].requests.front() {
            let transfer = self.caches.book(line, self.threads[thread].cpu, intent, now);
            self.threads[thread].transfer = transfer;
            self.schedule(thread, transfer.takes_effect);
        }
    }
}

/// Queues for a line, and returns when it is the caller's.
#[inline(never)]
fn miss(line: usize, intent: Intent) {
    with(|state| {
        state.leave_until(NEVER);
        let requests = &mut state.caches.lines[line].requests;
        requests.push_back((state.me, intent));
        if requests.len() == 1 {
            state.serve(line, state.now);
        }
    });
    suspend();
    with(|state| {
        state.grant(line, intent);
        state.caches.lines[line].requests.pop_front();
        state.serve(line, state.now);
        state.thread().stalled += state.now - state.thread().clock;
        state.stall_until(state.threads[state.me].transfer.arrives);
    });
}

/// Charges `cost` for a hit, or returns the line that missed.
#[inline(always)]
fn probe(address: usize, intent: Intent, cost: impl FnOnce(&State) -> Picos) -> Option<usize> {
    catch_up();
    with(|state| {
        let line = state.caches.line_at(address);
        let hits = state.caches.hits(line, state.cpu, intent);
        if hits {
            state.now += cost(state);
        }
        (!hits).then_some(line)
    })
}

/// An access that the thread waits for.
#[inline]
pub(crate) fn access(address: usize, intent: Intent) {
    if let Some(line) = probe(address, intent, |state| state.costs.access) {
        miss(line, intent);
    }
}

/// A plain store. It is buffered unless others are queueing for the line.
#[inline]
pub(crate) fn store(address: usize) {
    let Some(line) = probe(address, Intent::Write, |state| state.costs.access) else { return };
    if with(|state| state.caches.lines[line].requests.is_empty()) {
        with(|state| state.buffer_store(line));
    } else {
        miss(line, Intent::Write);
    }
}

/// An atomic read-modify-write, successful or not.
#[inline]
pub(crate) fn update(address: usize) {
    with(State::drain_stores);
    if let Some(line) = probe(address, Intent::Write, |state| state.costs.atomic) {
        miss(line, Intent::Write);
    }
}

/// Passes time on the CPU until `until`, or until the thread is interrupted.
pub(crate) fn idle(until: Picos) {
    with(|state| {
        state.thread().status = Status::Interruptible;
        state.leave_until(until.min(state.cpus.preemption(state.cpu)).max(state.now));
    });
    suspend();
}

/// Spins on the copy that the caller has just read, until `until` at the latest. It returns early once the line
/// is written, which is when the next poll would miss.
pub(crate) fn watch(address: usize, until: Picos) {
    with(|state| {
        let line = state.caches.line_at(address);
        state.caches.lines[line].watchers.push(state.me);
        state.thread().watches = Some(line);
    });
    idle(until);
    with(|state| {
        if let Some(line) = state.thread().watches.take() {
            state.caches.lines[line].watchers.retain(|&watcher| watcher != state.me);
        }
    });
}

/// Computes for this much CPU time.
#[inline]
pub(crate) fn work(mut duration: Picos) {
    /// Work up to this long is not interrupted: a microsecond.
    const BRIEF: Picos = 1_000_000;
    while duration > BRIEF {
        catch_up();
        let began = with(|state| state.now);
        idle(began + duration);
        duration -= with(|state| state.now) - began;
    }
    with(|state| {
        state.now += duration;
        state.serialize();
    });
}

/// Does work that depends on no shared data. The core began it while it waited for the misses before it.
#[inline]
pub(crate) fn private_work(duration: Picos) {
    let done = with(|state| state.thread().stalled.min(share(NANOSECOND, state.machine.fitted().run_ahead)));
    work(duration.saturating_sub(done));
}
