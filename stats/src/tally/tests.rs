use std::alloc::{Layout, alloc_zeroed};

use super::*;
use crate::format::Process;

fn chunk() -> *mut u8 {
    // SAFETY: the size is not zero.
    unsafe { alloc_zeroed(Layout::from_size_align(CHUNK, 64).expect("a layout")) }
}

fn tally() -> Tally {
    use core::sync::atomic::Ordering::Release;
    let supply =
        |slot: &AtomicPtr<u8>| _ = slot.compare_exchange(core::ptr::null_mut(), chunk(), Release, Relaxed);
    // SAFETY: the chunks are zeroed, aligned and never freed.
    unsafe { Tally::new(chunk(), supply) }
}

fn take(tally: &Tally, lock: u64, times: u64, need: Need) {
    let lock = tally.claim(Key::new(lock * 8, 0), need);
    lock.row.acquisitions.fetch_add(times, Relaxed);
}

fn parsed(tally: &Tally) -> Process {
    let mut keys = String::new();
    tally.write_keys(&mut keys, 1, 0, &|_| true).expect("write to a string");
    serde_json::from_str(&format!(r#"{{"version":1,"engine":"auto",{keys}}}"#)).expect("a process")
}

#[test]
fn racing_threads_share_one_record_for_each_lock() {
    let tally = tally();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (1..=20_000).for_each(|lock| take(&tally, lock, 1, Need::Routine)));
        }
    });
    let counts: Vec<_> = parsed(&tally).locks.iter().map(|lock| lock.acquisitions).collect();
    assert_eq!(counts, [4; 20_000]);
}

#[test]
fn locks_are_listed_busiest_first_however_often_they_are_asked_for() {
    let tally = tally();
    for round in 1..=2 {
        (1..=1000).for_each(|lock| take(&tally, round * 1000 + lock, lock * 7919 % 1009, Need::Routine));
        let locks = parsed(&tally).locks;
        assert_eq!(locks.len() as u64, round * 1000);
        assert!(locks.is_sorted_by_key(|lock| core::cmp::Reverse(lock.acquisitions)));
    }
}

#[test]
fn a_full_tally_loses_no_count_and_has_room_for_a_lock_that_is_waited_for() {
    let tally = tally();
    tally.allow(0);
    (1..=5000).for_each(|lock| take(&tally, lock, 1, Need::Routine));
    take(&tally, 9999, 7, Need::Urgent);
    let process = parsed(&tally);
    assert_eq!((process.locks[0].acquisitions, process.total(|lock| lock.acquisitions)), (7, 5007));
    assert!(process.locks.len() < CHUNK / size_of::<Lock>());
}

#[test]
fn a_copy_reads_as_the_original() {
    let tally = tally();
    (1..=5000).for_each(|lock| take(&tally, lock, lock, Need::Routine));
    let copy = TallyCopy::read(&raw const tally as u64, |bytes, address| {
        // SAFETY: the addresses are those of the tally and its chunks, which nothing changes meanwhile.
        unsafe { bytes.as_mut_ptr().copy_from(address as *const u8, bytes.len()) };
        Ok(())
    });
    assert_eq!(format!("{:?}", parsed(copy.expect("a copy").tally())), format!("{:?}", parsed(&tally)));
}

#[test]
fn a_stack_is_kept_once_and_whole() {
    let tally = tally();
    for depth in [1, 11, 12, 100] {
        let [first, second] = [(); 2].map(|()| tally.stack(1..=depth, Need::Routine).expect("room"));
        assert!(core::ptr::eq(first, second));
        assert!(tally.frames(Some(first)).eq(1..=depth));
    }
}
