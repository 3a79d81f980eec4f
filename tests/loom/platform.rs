//! The platform under loom.
//!
//! Spinning never sees a change, so every wait goes on to its sleep. A sleep without a timeout ends only by a wake-up, so loom reports a lost one
//! as a deadlock. A sleep with a timeout lets the others run, and then times out.

use std::alloc::Layout;
use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use loom::sync::atomic::fence;
use loom::sync::{Condvar, Mutex};
use numalock_core::machine::Topology;
use numalock_core::memory::leak;
use numalock_core::platform::{Awakening, Class, Nanos, Platform, Timeout};
use numalock_core::process::{Local, Process, Settings};

use crate::atomics::{STALE_READS_LEFT, U32, U64};

const ARENA_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, Default)]
pub struct Model;

#[derive(Default)]
struct World {
    process: Process<Model>,
    /// The address that each sleeper waits on, its classes, and what to notify.
    sleepers: Mutex<Vec<(usize, u32, &'static Condvar)>>,
}

// loom runs all of a model's threads on one real thread, so these are the model's globals.
thread_local! {
    /// Sabotage: the fence orders nothing.
    pub static SKIP_FENCES: Cell<bool> = const { Cell::new(false) };
    /// Sabotage: wake-ups reach nobody.
    pub static LOSE_WAKE_UPS: Cell<bool> = const { Cell::new(false) };
    static WORLD: Cell<Option<&'static World>> = const { Cell::new(None) };
    static SETTINGS: Cell<Option<&'static Settings>> = const { Cell::new(None) };
    static CLOCK: Cell<Nanos> = const { Cell::new(0) };
    /// Reused by each execution: tables are keyed by address, and loom must be able to replay its choices.
    static ARENA: *mut u8 = Box::into_raw(vec![0u8; ARENA_BYTES].into_boxed_slice()).cast();
    static USED: Cell<usize> = const { Cell::new(0) };
}

loom::thread_local! {
    static CPU: Cell<usize> = Cell::new(0);
    static LOCAL: &'static Local = keep(Local::default());
}

/// Makes `value` live until the execution ends.
pub fn keep<T>(value: T) -> &'static T {
    leak::<Model, T>(value).unwrap()
}

/// Two nodes of two CPUs.
pub fn machine(strict: bool) -> Settings {
    let mut settings = Settings::new(Topology::uniform(2, 1, 2));
    settings.strict = strict;
    settings
}

/// How far the search goes.
#[derive(Clone, Copy)]
pub struct Bounds {
    pub preemptions: usize,
    pub stale_reads: u32,
}

/// For models with two busy threads.
pub const DEEP: Bounds = Bounds { preemptions: 2, stale_reads: 1 };
/// For models with three.
pub const MEDIUM: Bounds = Bounds { preemptions: 1, stale_reads: 1 };
/// For models with more, or with long paths.
pub const SHALLOW: Bounds = Bounds { preemptions: 1, stale_reads: 0 };

/// Runs `model` under every schedule within `bounds`.
pub fn check(settings: Settings, bounds: Bounds, model: impl Fn() + Send + Sync + 'static) {
    SETTINGS.set(Some(Box::leak(Box::new(settings))));
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.or(Some(bounds.preemptions));
    builder.max_branches = 20_000;
    builder.check(move || {
        USED.set(0);
        CLOCK.set(1);
        STALE_READS_LEFT.set(bounds.stale_reads);
        WORLD.set(Some(keep(World::default())));
        model();
    });
}

/// Starts a thread on `cpu`.
pub fn spawn(cpu: usize, body: impl FnOnce() + Send + 'static) -> loom::thread::JoinHandle<()> {
    let thread = loom::thread::Builder::new().stack_size(1 << 13).spawn(move || {
        CPU.with(|mine| mine.set(cpu));
        body();
    });
    thread.unwrap()
}

fn advance(to: Nanos) {
    CLOCK.set(CLOCK.get().max(to));
}

fn sleep(word: &U32, value: u32, timeout: Timeout, classes: u32) -> Awakening {
    if timeout != Timeout::Never {
        advance(match timeout {
            Timeout::After(nanos) => CLOCK.get() + nanos,
            Timeout::Monotonic(time) => time,
            _ => 0,
        });
        loom::thread::yield_now();
        return if word.load_latest(Relaxed) == value { Awakening::TimedOut } else { Awakening::Early };
    }
    sleep_if(word, classes, || word.load_latest(Relaxed) == value)
}

/// Sleeps at the address of `word` if `is_unchanged`, which no wake-up comes between.
pub fn sleep_if(word: &U32, classes: u32, is_unchanged: impl FnOnce() -> bool) -> Awakening {
    let mut sleepers = WORLD.get().unwrap().sleepers.lock().unwrap();
    if !is_unchanged() {
        return Awakening::Early;
    }
    let bell = keep(Condvar::new());
    sleepers.push((std::ptr::from_ref(word) as usize, classes, bell));
    drop(bell.wait(sleepers));
    Awakening::Woken
}

fn wake(word: *const U32, count: u32, classes: u32) -> bool {
    if LOSE_WAKE_UPS.get() {
        return false;
    }
    let mut sleepers = WORLD.get().unwrap().sleepers.lock().unwrap();
    let woken = sleepers.extract_if(.., |(address, its, _)| *address == word as usize && *its & classes != 0);
    woken.take(count as usize).map(|(_, _, bell)| bell.notify_one()).count() > 0
}

impl Platform for Model {
    type U32 = U32;
    type U64 = U64;
    const SHRINK: usize = 512;

    fn fence() {
        if !SKIP_FENCES.get() {
            fence(SeqCst);
        }
    }

    fn now() -> Nanos {
        CLOCK.get()
    }

    fn cpu() -> usize {
        CPU.with(Cell::get)
    }

    fn spin_while(_: &U32, _: u32, until: Nanos) -> bool {
        advance(until);
        false
    }

    fn delay(nanos: Nanos) {
        // Long enough to end any back-off after its first round.
        advance(CLOCK.get() + nanos + 1_000_000);
    }

    fn park(word: &U32, value: u32, timeout: Timeout) -> bool {
        sleep(word, value, timeout, u32::MAX) != Awakening::TimedOut
    }

    fn park_as(word: &U32, value: u32, timeout: Timeout, class: Class) -> Awakening {
        sleep(word, value, timeout, class as u32)
    }

    fn wake(word: *const U32, count: u32) {
        wake(word, count, u32::MAX);
    }

    fn wake_class(word: *const U32, count: u32, class: Class) -> bool {
        wake(word, count, class as u32)
    }

    fn allocate(layout: Layout) -> *mut u8 {
        let free = ARENA.with(|arena| arena.wrapping_add(USED.get()));
        let padding = free.align_offset(layout.align());
        USED.set(USED.get() + padding + layout.size());
        assert!(USED.get() <= ARENA_BYTES);
        free.wrapping_add(padding)
    }

    fn fork_epoch() -> u32 {
        0
    }

    fn settings() -> &'static Settings {
        SETTINGS.get().unwrap()
    }

    fn process() -> &'static Process<Self> {
        &WORLD.get().unwrap().process
    }

    fn local() -> &'static Local {
        LOCAL.with(|local| *local)
    }
}
