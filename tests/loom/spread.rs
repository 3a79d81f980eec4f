//! Models of readers in slots. Under loom the first read opens a lock.

use numalock_core::engines::Descriptor;
use numalock_core::platform::Timeout;
use numalock_core::rwlock::{Prefer, RwWord, Spread, SpreadLock};

use crate::atomics::unexplored;
use crate::guarded::Counter;
use crate::platform::{DEEP, MEDIUM, Model, check, keep, machine, spawn};

pub const MODELS: [(&str, fn()); 6] = [
    ("a_reader_races_the_closing", a_reader_races_the_closing),
    ("a_writer_races_the_opening", a_writer_races_the_opening),
    ("two_readers_share_a_slot", two_readers_share_a_slot),
    ("a_reader_nests_behind_a_writer", a_reader_nests_behind_a_writer),
    ("another_thread_releases", another_thread_releases),
    ("a_lock_is_made_anew_while_held", a_lock_is_made_anew_while_held),
];

#[derive(Clone, Copy)]
struct Shared {
    lock: &'static SpreadLock<'static, Model>,
    counter: &'static Counter,
}

impl Shared {
    fn closed() -> Self {
        let (word, spread) = (keep(RwWord::with_gate(unexplored())), keep(Spread::default()));
        let lock = keep(SpreadLock { word, spread, prefer: Prefer::Readers, salt: 0 });
        Self { lock, counter: keep(Counter::default()) }
    }

    fn open() -> Self {
        let shared = Self::closed();
        shared.read_nested();
        assert!(!shared.lock.word.write_side().is_free(), "it has not opened");
        shared
    }

    fn hold(self) {
        assert!(self.lock.read_quickly() || self.lock.read(Timeout::Never).is_ok());
    }

    /// A thread's first read of an open lock gives it a row, and its second uses that.
    fn read(self) {
        self.hold();
        assert!(self.counter.get() <= 1);
        if !self.lock.read_unlock_quickly() {
            self.lock.read_unlock();
        }
    }

    fn read_nested(self) {
        self.hold();
        self.read();
        self.lock.read_unlock();
    }

    fn write(self) {
        assert!(self.lock.try_enter() || self.lock.write_slowly(Timeout::Never, Descriptor::ALL[0].contend));
        self.counter.bump();
        self.lock.word.write_side().release();
    }

    fn check_is_free(self) {
        assert!(self.lock.try_write(), "somebody left a hold behind");
    }
}

pub fn a_reader_races_the_closing() {
    check(machine(true), DEEP, || {
        let shared = Shared::open();
        shared.read();
        let writer = spawn(2, move || shared.write());
        shared.read();
        writer.join().unwrap();
        shared.check_is_free();
    });
}

fn a_writer_races_the_opening() {
    check(machine(true), DEEP, || {
        let shared = Shared::closed();
        let writer = spawn(2, move || shared.write());
        shared.read_nested();
        writer.join().unwrap();
        shared.check_is_free();
    });
}

fn two_readers_share_a_slot() {
    check(machine(true), MEDIUM, || {
        let shared = Shared::open();
        shared.read();
        let neighbour = spawn(0, move || (shared.read(), shared.read()).1);
        let writer = spawn(2, move || shared.write());
        shared.read();
        [neighbour, writer].into_iter().for_each(|thread| thread.join().unwrap());
        shared.check_is_free();
    });
}

fn a_reader_nests_behind_a_writer() {
    check(machine(true), DEEP, || {
        let shared = Shared::open();
        shared.read();
        shared.hold();
        let writer = spawn(2, move || shared.write());
        loom::thread::yield_now();
        shared.read();
        assert_eq!(shared.counter.get(), 0);
        shared.lock.read_unlock();
        writer.join().unwrap();
        shared.check_is_free();
    });
}

fn another_thread_releases() {
    check(machine(true), DEEP, || {
        let shared = Shared::open();
        shared.read();
        shared.hold();
        let releaser = spawn(2, move || {
            assert_eq!(shared.counter.get(), 0);
            shared.lock.read_unlock();
        });
        shared.write();
        releaser.join().unwrap();
        shared.check_is_free();
    });
}

/// The old lock's hold stays in its slot for ever, and must not count against the new one.
fn a_lock_is_made_anew_while_held() {
    check(machine(true), MEDIUM, || {
        let old = Shared::open();
        old.read();
        old.hold();
        let new = Shared::open();
        let writer = spawn(2, move || new.write());
        new.read();
        writer.join().unwrap();
        new.check_is_free();
    });
}
