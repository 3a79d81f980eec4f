//! A process that starts on one CPU is seen to spread, although it tells the library nothing.
//!
//! The settings belong to the process, so this file has a single test.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use numalock_core::Mutex;
use numalock_core::machine::{CpuBudget, Topology, allowed_cpus};
use numalock_core::platform::{Linux, Platform};
use numalock_core::process::Settings;

/// Far longer than the test needs, so that load alone never fails it.
const TIME_LIMIT: Duration = Duration::from_secs(60);
/// How long a timed wait lasts. The lock stays held, so any length makes it a contended wait.
const WAIT: Duration = Duration::from_millis(1);

/// By a bare system call, as libnuma does it, which no library can see.
fn move_to(cpu: usize) {
    let mut mask = vec![0u64; cpu / 64 + 1];
    mask[cpu / 64] = 1 << (cpu % 64);
    // SAFETY: the kernel reads as many bytes as the mask has.
    let result = unsafe { libc::syscall(libc::SYS_sched_setaffinity, 0, size_of_val(&*mask), mask.as_ptr()) };
    assert_eq!(result, 0);
}

fn counts_while_spreading(cpus: &[usize]) -> Vec<usize> {
    move_to(cpus[0]);
    Linux::configure(Settings::within(Topology::discover(), &CpuBudget::discover()));
    let mutex: Mutex<()> = Mutex::new(());
    let _held = mutex.lock();
    let count_after_waiting_on = |&cpu: &usize| {
        thread::scope(|scope| {
            scope.spawn(|| {
                move_to(cpu);
                assert!(mutex.try_lock_for(WAIT).is_none());
            });
        });
        Linux::settings().allowed_cpus()
    };
    let mut counts: Vec<_> = cpus.iter().chain(cpus).map(count_after_waiting_on).collect();
    Linux::confine_to(1);
    counts.extend(cpus.iter().map(count_after_waiting_on));
    counts
}

#[test]
fn each_cpu_on_which_a_thread_waits_counts_once() {
    let cpus = allowed_cpus();
    let rising = || 1..=cpus.len();
    let expected: Vec<_> = rising().chain(rising().map(|_| cpus.len())).chain(rising()).collect();
    let (done, counts) = mpsc::channel();
    thread::spawn(move || done.send(counts_while_spreading(&cpus)));
    assert_eq!(counts.recv_timeout(TIME_LIMIT), Ok(expected));
}
