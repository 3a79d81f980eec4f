use super::*;

#[test]
fn the_tighter_limit_counts() {
    for (allowed, quota, cpus) in [
        (8, None, 8),
        (8, Some(2.0), 2),
        (8, Some(2.01), 3),
        (8, Some(0.1), 1),
        (2, Some(64.0), 2),
        (2, Some(f64::INFINITY), 2),
        (2, Some(f64::NAN), 1),
        (0, None, 1),
    ] {
        assert_eq!(CpuBudget { allowed, quota }.cpus(), cpus, "{allowed} {quota:?}");
    }
}

#[test]
fn masks_reach_the_highest_cpu() {
    let mut mask = [0; MAX_CPUS / WORD_BITS];
    mask[0] = 0b101;
    mask[MAX_CPUS / WORD_BITS - 1] = 1 << (WORD_BITS - 1);
    assert_eq!(set_bits(&mask), [0, 2, MAX_CPUS - 1]);
}

#[test]
fn a_pinned_thread_has_one_cpu() {
    let cpu = *allowed_cpus().last().unwrap();
    let pinned = std::thread::spawn(move || {
        let mut mask: [c_ulong; MAX_CPUS / WORD_BITS] = [0; MAX_CPUS / WORD_BITS];
        mask[cpu / WORD_BITS] = 1 << (cpu % WORD_BITS);
        // SAFETY: the call reads at most the given number of bytes, which is the size of `mask`.
        assert_eq!(unsafe { libc::sched_setaffinity(0, size_of_val(&mask), mask.as_ptr().cast()) }, 0);
        (allowed_cpus(), CpuBudget::discover().allowed)
    });
    assert_eq!(pinned.join().unwrap(), (vec![cpu], 1));
}
