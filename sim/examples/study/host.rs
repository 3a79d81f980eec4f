//! Timing things on the real machine.

use std::hint::black_box;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use numalock_core::machine::allowed_cpus;
use numalock_core::memory::Padded;
use numalock_core::platform::{Linux, Platform};

/// Samples behind each median.
pub const SAMPLES: usize = 301;

/// The first and the last CPU that this thread may use.
pub fn two_cpus() -> (usize, usize) {
    let [first, .., last] = allowed_cpus()[..] else { panic!("measuring needs two CPUs") };
    (first, last)
}

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

pub fn timed(job: impl FnOnce()) -> f64 {
    let began = Linux::now();
    job();
    (Linux::now() - began) as f64
}

pub fn each(repeats: usize, mut job: impl FnMut()) -> f64 {
    median((0..SAMPLES).map(|_| timed(|| (0..repeats).for_each(|_| job())) / repeats as f64).collect())
}

pub fn pin(cpu: usize) {
    assert!(pin_thread(0, cpu), "cannot run on CPU {cpu}");
}

/// Pins the thread with this id, or the caller for 0. Returns whether that worked.
pub fn pin_thread(id: libc::pid_t, cpu: usize) -> bool {
    // SAFETY: the set is plain bits, and its size is passed with it.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        libc::CPU_SET(cpu, &mut set);
        libc::sched_setaffinity(id, size_of_val(&set), &set) == 0
    }
}

/// Runs `measure` here, while `partner` runs on `cpu` again and again.
pub fn beside<T>(cpu: usize, partner: impl Fn() + Sync, measure: impl FnOnce() -> T) -> T {
    let done = Padded(AtomicU32::new(0));
    thread::scope(|scope| {
        scope.spawn(|| {
            pin(cpu);
            while done.load(Relaxed) == 0 {
                partner();
            }
        });
        let result = measure();
        done.store(1, Relaxed);
        result
    })
}

/// Half the round trip of a compare-and-swap ping-pong, in ns: the method behind the latency matrices.
pub fn latency((here, other): (usize, usize)) -> f64 {
    let ball = Padded(AtomicU32::new(0));
    let play = |from, to| ball.compare_exchange(from, to, Relaxed, Relaxed).is_ok();
    let rally = || {
        pin(here);
        beside(other, || _ = (0..1000).find(|_| play(1, 0)), || each(100, || while !play(0, 1) {}) / 2.0)
    };
    // A thread of its own is pinned, and not the caller.
    thread::scope(|scope| scope.spawn(rally).join().expect("the rally cannot fail"))
}

/// One step of the yardstick's private work, in ns: a multiplication and an addition that depend on the last.
pub fn think_step() -> f64 {
    const STEPS: usize = 10_000;
    let factor = black_box(6_364_136_223_846_793_005_u64);
    // An exclusive or takes as long as the addition, and keeps the compiler from merging steps.
    let think = || _ = black_box((0..STEPS).fold(black_box(1_u64), |x, _| x.wrapping_mul(factor) ^ 1));
    each(1, think) / STEPS as f64
}
