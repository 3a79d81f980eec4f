//! How many CPUs this process can keep busy.

use std::path::Path;

use libc::c_ulong;

use super::{MAX_CPUS, cgroup};

/// Bits in each word of the kernel's affinity mask.
const WORD_BITS: usize = c_ulong::BITS as usize;

/// The two limits on how many threads of this process can run at once.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CpuBudget {
    /// The number of CPUs in the affinity mask.
    pub allowed: usize,
    /// The tightest cgroup quota, v1 or v2, of this cgroup and those of its ancestors that are visible, in
    /// CPUs.
    pub quota: Option<f64>,
}

impl CpuBudget {
    /// The budget of the calling thread, now.
    pub fn discover() -> CpuBudget {
        CpuBudget { allowed: allowed_cpus().len(), quota: cgroup::quota(Path::new("/")) }
    }

    /// The smaller of the two limits, with the quota rounded up, and at least 1.
    pub fn cpus(&self) -> usize {
        self.quota.map_or(usize::MAX, |quota| quota.ceil() as usize).min(self.allowed).max(1)
    }
}

/// The CPUs in the calling thread's affinity mask, ascending, and never none.
///
/// Where a sandbox withholds the mask, these are as many CPUs as are online, numbered from 0.
pub fn allowed_cpus() -> Vec<usize> {
    // `cpu_set_t` stops at 1,024 CPUs, and the kernel refuses a mask that is shorter than its own.
    let mut mask: [c_ulong; MAX_CPUS / WORD_BITS] = [0; MAX_CPUS / WORD_BITS];
    // SAFETY: the call writes at most the given number of bytes, which is the size of `mask`.
    let status = unsafe { libc::sched_getaffinity(0, size_of_val(&mask), mask.as_mut_ptr().cast()) };
    let cpus = set_bits(&mask);
    if status == 0 && !cpus.is_empty() {
        return cpus;
    }
    // SAFETY: `sysconf` takes no pointer and has no precondition.
    let online = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_ONLN) };
    (0..usize::try_from(online).unwrap_or(1).clamp(1, MAX_CPUS)).collect()
}

fn set_bits(mask: &[c_ulong]) -> Vec<usize> {
    let mut bits = Vec::new();
    for (index, &word) in mask.iter().enumerate().filter(|&(_, &word)| word != 0) {
        bits.extend((0..WORD_BITS).filter(|bit| (word >> bit) & 1 == 1).map(|bit| index * WORD_BITS + bit));
    }
    bits
}

#[cfg(test)]
mod tests;
