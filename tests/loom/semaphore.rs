//! Models of the semaphore and the barrier.

use std::sync::atomic::Ordering::Relaxed;

use numalock_core::platform::{Atomic, Awakening, Class, Platform, Timeout};
use numalock_core::primitives::barrier::Barrier;
use numalock_core::primitives::semaphore::Semaphore;
use numalock_core::wait::{Bed, Unserved};

use crate::atomics::U32;
use crate::guarded::Counter;
use crate::platform::{DEEP, MEDIUM, Model, check, keep, machine, sleep_if, spawn};

/// A semaphore, and a word that only lends its address to the sleepers.
#[derive(Clone, Copy)]
struct Tokens(&'static Semaphore<Model>, &'static U32);

impl Tokens {
    fn new() -> Self {
        Self(keep(Semaphore::default()), keep(U32::default()))
    }

    fn take(self) {
        if !self.0.take_quickly() && !self.0.take_if_spare() {
            self.0.take(self).unwrap();
        }
    }

    fn post(self) {
        assert!(self.0.post(self));
    }
}

impl Bed for Tokens {
    fn sleep(self, value: u32, class: Class) -> Result<bool, Unserved> {
        Ok(sleep_if(self.1, class as u32, || self.0.value() == value) == Awakening::Woken)
    }

    fn wake(self, count: u32, class: Class) -> bool {
        Model::wake_class(self.1, count, class)
    }
}

/// The first holder comes straight back, and so may pass a sleeper, which then claims a token.
pub fn as_a_lock() {
    check(machine(false), MEDIUM, || {
        let (tokens, counter) = (Tokens::new(), keep(Counter::default()));
        let bump = move || {
            tokens.take();
            counter.bump();
            loom::thread::yield_now();
            tokens.post();
        };
        let others = [1, 2].map(|cpu| spawn(cpu, bump));
        loom::thread::yield_now();
        tokens.post();
        bump();
        bump();
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!((counter.get(), tokens.0.value()), (4, 1));
    });
}

pub fn two_posts_reach_two_sleepers() {
    check(machine(false), DEEP, || {
        let tokens = Tokens::new();
        let sleepers = [1, 2].map(|cpu| spawn(cpu, move || tokens.take()));
        tokens.post();
        tokens.post();
        sleepers.into_iter().for_each(|sleeper| sleeper.join().unwrap());
    });
}

#[derive(Clone, Copy)]
struct Word(*const U32);

impl Bed for Word {
    fn sleep(self, value: u32, class: Class) -> Result<bool, Unserved> {
        // SAFETY: the barrier lives until the execution ends.
        Ok(Model::park_as(unsafe { &*self.0 }, value, Timeout::Never, class) == Awakening::Woken)
    }

    fn wake(self, count: u32, class: Class) -> bool {
        Model::wake_class(self.0, count, class)
    }
}

/// Two threads write in alternate rounds. The positions start again after the first.
pub fn barrier_orders_its_rounds() {
    check(machine(false), DEEP, || {
        let (barrier, counter) = (keep(Barrier::<Model>::default()), keep(Counter::default()));
        barrier.party.store(2, Relaxed);
        for word in [&barrier.arrived, &barrier.released, &barrier.left] {
            word.store(u32::MAX / 2 - 3, Relaxed);
        }
        let attend = move |me| {
            for round in 0..3 {
                if round % 2 == me {
                    counter.bump();
                }
                barrier.wait(|word| Word(word));
            }
        };
        let other = spawn(1, move || attend(1));
        attend(0);
        other.join().unwrap();
        assert_eq!((counter.get(), barrier.left.load(Relaxed)), (3, 4));
    });
}
