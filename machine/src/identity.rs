//! What tells one kind of machine from another, found without `/proc/cpuinfo`, which can take milliseconds.

use std::path::Path;

use super::{cpu_list, file};

/// The processor's name: the brand string on x86-64, and the main ID register on Arm.
pub fn cpu_model() -> Option<String> {
    let words = raw_cpu_model()?.split_whitespace().collect::<Vec<_>>().join(" ");
    (!words.is_empty()).then_some(words)
}

#[cfg(target_arch = "x86_64")]
fn raw_cpu_model() -> Option<String> {
    /// The leaves of `cpuid` that hold the brand string. Every x86-64 processor has them.
    const BRAND_LEAVES: [u32; 3] = [0x8000_0002, 0x8000_0003, 0x8000_0004];
    #[allow(unused_unsafe, reason = "newer compilers declare `__cpuid` safe")]
    // SAFETY: `cpuid` is part of x86-64, and touches no memory.
    let leaves = BRAND_LEAVES.map(|leaf| unsafe { core::arch::x86_64::__cpuid(leaf) });
    let bytes =
        leaves.iter().flat_map(|leaf| [leaf.eax, leaf.ebx, leaf.ecx, leaf.edx]).flat_map(u32::to_le_bytes);
    Some(bytes.take_while(|&byte| byte != 0).map(char::from).collect())
}

#[cfg(not(target_arch = "x86_64"))]
fn raw_cpu_model() -> Option<String> {
    let id = file::read_kernel_text(Path::new("/sys/devices/system/cpu/cpu0/regs/identification/midr_el1"))?;
    Some(format!("MIDR {id}"))
}

/// A model's name without marks, case and punctuation: `intel-xeon-cpu-e5-2670-0-2-60ghz`.
pub(super) fn slug(model: &str) -> String {
    let plain = model.to_ascii_lowercase().replace("(r)", " ").replace("(tm)", " ");
    let words = plain.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("-")
}

/// The number of CPUs in a list under `devices/system/cpu`.
pub(super) fn count_cpus(sysfs: &Path, list: &str) -> Option<usize> {
    Some(cpu_list::parse(&file::read_kernel_text(&sysfs.join("devices/system/cpu").join(list))?)?.len())
}
