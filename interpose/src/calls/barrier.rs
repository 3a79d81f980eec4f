//! `pthread_barrier_wait`. A barrier is destroyed by glibc's code, whose protocol ours keeps.

use core::ffi::c_int;

use libc::PTHREAD_BARRIER_SERIAL_THREAD;
use numalock_core::engines::Entry;

use crate::glibc::barrier::Barrier;
use crate::startup::Family;
use crate::stats::{self, Hold, traced};
use crate::{delegation, glibc};

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_barrier_wait(barrier: &Barrier) -> c_int {
    traced!(Family::Barrier, |barrier: &Barrier| wait(barrier))
}

fn wait(barrier: &Barrier) -> c_int {
    let address = barrier.address();
    stats::wait_begins(Family::Barrier, address, Hold::Passing, false);
    let result = if Family::Barrier.is_kept() {
        glibc::pthread_barrier_wait(barrier)
    } else {
        delegation::go_home();
        if barrier.0.wait(|word| barrier.futex(word)) { PTHREAD_BARRIER_SERIAL_THREAD } else { 0 }
    };
    // The serial thread is the last to arrive.
    let entry = if result == PTHREAD_BARRIER_SERIAL_THREAD { Entry::Free } else { Entry::Waited };
    stats::count_as(Hold::Passing, Family::Barrier, address, entry);
    result
}
