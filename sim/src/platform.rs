//! The simulated machine as a [`Platform`].

use std::alloc::Layout;
use std::sync::atomic::Ordering::{self, Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};

use numalock_core::platform::{Atomic, Awakening, Class, Nanos, Platform, SECOND, Timeout};
use numalock_core::process::{Local, Process, Settings};
use numalock_core::word::Lock;

use crate::coherence::{Intent, LINE_BYTES};
use crate::costs::{NANOSECOND, NEVER, Picos};
use crate::state::State;
use crate::world::{with, world};
use crate::{futex, memory, section};

/// What the clock reads when a run begins. Engines take 0 for "never".
const BOOT: Nanos = SECOND;
const ANY_CLASS: u32 = u32::MAX;

/// It is private to this crate because what it hands out as `'static` lasts only as long as the run.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sim;

fn address<T>(cell: *const T) -> usize {
    cell as usize
}

/// An atomic of the real one's size, so that the same fields share a line. Only one real thread touches it.
#[derive(Default)]
#[repr(transparent)]
pub(crate) struct Cell<T>(pub T);

macro_rules! simulated_atomic {
    ($atomic:ty, $int:ty) => {
        impl Cell<$atomic> {
            #[inline]
            fn update(&self, change: impl FnOnce($int) -> $int) -> $int {
                memory::update(address(self));
                let old = self.0.load(Relaxed);
                self.0.store(change(old), Relaxed);
                old
            }
        }

        impl Atomic<$int> for Cell<$atomic> {
            #[inline]
            fn load(&self, _: Ordering) -> $int {
                memory::access(address(self), Intent::Read);
                self.0.load(Relaxed)
            }

            #[inline]
            fn store(&self, value: $int, order: Ordering) {
                if order == SeqCst {
                    memory::update(address(self))
                } else {
                    memory::store(address(self))
                }
                self.0.store(value, Relaxed);
            }

            fn swap(&self, value: $int, _: Ordering) -> $int {
                self.update(|_| value)
            }

            fn compare_exchange(&self, old: $int, new: $int, _: Ordering, _: Ordering) -> Result<$int, $int> {
                let seen = self.update(|seen| if seen == old { new } else { seen });
                if seen == old { Ok(seen) } else { Err(seen) }
            }

            fn fetch_add(&self, value: $int, _: Ordering) -> $int {
                self.update(|old| old.wrapping_add(value))
            }

            fn fetch_sub(&self, value: $int, _: Ordering) -> $int {
                self.update(|old| old.wrapping_sub(value))
            }

            fn fetch_or(&self, value: $int, _: Ordering) -> $int {
                self.update(|old| old | value)
            }

            fn fetch_and(&self, value: $int, _: Ordering) -> $int {
                self.update(|old| old & value)
            }
        }
    };
}

simulated_atomic!(AtomicU32, u32);
simulated_atomic!(AtomicU64, u64);

impl Cell<AtomicU32> {
    /// Polls until it reads a value that `suits`, or gives up at `until`.
    pub fn spin_until(&self, suits: impl Fn(u32) -> bool, until: Picos) -> bool {
        let mut seen = self.load(Relaxed);
        while !suits(seen) {
            if with(|state| state.now >= until) {
                return false;
            }
            memory::watch(address(self), until);
            seen = self.load(Relaxed);
            // The branch that leaves a spin loop is mispredicted.
            with(State::serialize);
        }
        true
    }
}

fn duration(nanos: Nanos) -> Picos {
    nanos.saturating_mul(NANOSECOND).min(NEVER)
}

fn instant(time: Nanos) -> Picos {
    duration(time.saturating_sub(BOOT))
}

fn sleep(word: &Cell<AtomicU32>, value: u32, timeout: Timeout, classes: u32) -> Awakening {
    let deadline = match timeout {
        Timeout::Never => NEVER,
        Timeout::After(nanos) => with(|state| state.now) + duration(nanos),
        Timeout::Monotonic(time) | Timeout::Realtime(time) => instant(time),
    };
    futex::wait(address(word), || word.0.load(Relaxed) == value, deadline, classes)
}

impl Platform for Sim {
    type U32 = Cell<AtomicU32>;
    type U64 = Cell<AtomicU64>;

    fn fence() {
        with(|state| {
            state.drain_stores();
            state.now += state.costs.atomic;
        });
    }

    fn now() -> Nanos {
        with(|state| {
            state.now += state.costs.clock;
            state.serialize();
            BOOT + state.now / NANOSECOND
        })
    }

    fn cpu() -> usize {
        with(|state| state.machine.number(state.cpu))
    }

    fn spin_while(word: &Self::U32, value: u32, until: Nanos) -> bool {
        // Linux's loop polls a few times before it first reads the clock.
        let until = instant(until).max(with(|state| state.now + state.costs.pause + state.costs.clock));
        word.spin_until(|seen| seen != value, until)
    }

    fn delay(nanos: Nanos) {
        memory::work(duration(nanos) + with(|state| state.costs.clock + state.costs.pause / 2));
    }

    fn park(word: &Self::U32, value: u32, timeout: Timeout) -> bool {
        sleep(word, value, timeout, ANY_CLASS) != Awakening::TimedOut
    }

    fn park_as(word: &Self::U32, value: u32, timeout: Timeout, class: Class) -> Awakening {
        sleep(word, value, timeout, class as u32)
    }

    fn wake(word: *const Self::U32, count: u32) {
        futex::wake(address(word), count, ANY_CLASS);
    }

    fn wake_class(word: *const Self::U32, count: u32, class: Class) -> bool {
        futex::wake(address(word), count, class as u32)
    }

    fn allocate(layout: Layout) -> *mut u8 {
        world().arena.allocate(layout)
    }

    /// Its line's number, counted from 1, and its offset.
    fn identity(word: &Self::U32) -> u64 {
        let line = with(|state| state.caches.line_at(address(word)));
        ((line + 1) * LINE_BYTES + address(word) % LINE_BYTES) as u64
    }

    fn fork_epoch() -> u32 {
        1
    }

    fn settings() -> &'static Settings {
        &world().settings
    }

    fn process() -> &'static Process<Self> {
        &world().process
    }

    fn local() -> &'static Local {
        &world().locals[with(|state| state.me)]
    }

    fn has_transactions() -> bool {
        world().has_transactions
    }

    /// A coroutine cannot roll back, so the whole transaction happens in here, and the caller skips its section.
    fn try_transaction(lock: Lock<Self>) -> bool {
        section::speculate(lock, lock.address() as usize / LINE_BYTES - 1)
    }

    fn is_in_transaction() -> bool {
        with(|state| state.thread().is_in_transaction)
    }

    fn commit_transaction() {
        with(|state| state.thread().is_in_transaction = false);
    }
}
