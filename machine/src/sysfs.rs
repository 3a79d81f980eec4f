//! Deriving a tour from sysfs with few reads: one a node, one a cache, and two for each shape of cache.
//!
//! Every list that is read is cut down to the CPUs not yet placed, so files that are missing or that
//! contradict each other still give a tour with each CPU once.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use super::topology::Stop;
use super::{MAX_CPUS, cpu_list, file};

/// The `cache/indexN` that may be the last level, in order of preference: L3, then L2. Indexes 0 and 1 are
/// private to a core, and an L4 is a memory-side cache that does not shorten a hand-over.
const LAST_LEVEL_INDEXES: [u8; 2] = [3, 2];

/// Cores in a row without a shared cache after which the rest of their node is taken to be the same. One or
/// two may be caches whose other cores are offline; asking every core of a large Arm server costs
/// milliseconds.
const MAX_LONE_CORES: usize = 4;

type CpuSet = BTreeSet<u16>;

/// The online CPUs under `root`, and those of `also_online`, by node, then by cache, then by core.
pub(super) fn tour(root: &Path, also_online: &[usize]) -> Vec<Stop> {
    let mut sysfs = Sysfs { system: root.join("devices/system"), regular: None };
    let mut stops = Vec::new();
    for (node, cpus) in sysfs.nodes(also_online).into_iter().enumerate() {
        for (domain, cores) in sysfs.domains(cpus).into_iter().enumerate() {
            stops.extend(cores.cpus.into_iter().map(|cpu| Stop { cpu, node, domain }));
        }
    }
    stops
}

/// CPUs ordered so that SMT siblings are adjacent.
#[derive(Default)]
struct Cores {
    cpus: Vec<u16>,
    count: usize,
}

/// How the CPUs of a cache pair up, as offsets from the lowest CPU number of the cache and of a core.
struct SiblingPattern {
    cache: Vec<u16>,
    core: Vec<u16>,
}

struct Sysfs {
    system: PathBuf,
    /// The pattern of the last regular cache, which is trusted for others of the same shape.
    regular: Option<SiblingPattern>,
}

impl Sysfs {
    /// The CPUs of each node, which may be none. CPUs that no node claims form a last node.
    fn nodes(&self, also_online: &[usize]) -> Vec<CpuSet> {
        let ids = self.list("node/has_cpu").unwrap_or_else(|| self.numbered_entries("node"));
        let lists: Vec<_> =
            ids.iter().filter_map(|id| self.list(&format!("node/node{id}/cpulist"))).collect();
        let mut unplaced: CpuSet = match self.list("cpu/online") {
            Some(online) => online.into_iter().collect(),
            None if lists.is_empty() => self.numbered_entries("cpu").into_iter().collect(),
            None => lists.iter().flatten().copied().collect(),
        };
        unplaced.extend(also_online.iter().filter(|&&cpu| cpu < MAX_CPUS).map(|&cpu| cpu as u16));

        let mut nodes: Vec<_> = lists.into_iter().map(|list| take(&mut unplaced, list)).collect();
        nodes.push(unplaced);
        nodes
    }

    /// Splits a node by last-level cache. Cores that share none form a last domain, which may be empty.
    fn domains(&mut self, mut unplaced: CpuSet) -> Vec<Cores> {
        let mut domains = Vec::new();
        let mut lone = CpuSet::new();
        let mut lone_in_a_row = 0;
        while lone_in_a_row < MAX_LONE_CORES
            && let Some(&cpu) = unplaced.first()
        {
            let cache = take(&mut unplaced, self.last_level_cache(cpu).into_iter().chain([cpu]));
            let cores = self.cores(cache);
            if cores.count > 1 {
                domains.push(cores);
                lone_in_a_row = 0;
            } else {
                lone.extend(cores.cpus);
                lone_in_a_row += 1;
            }
        }
        lone.append(&mut unplaced);
        domains.push(self.cores(lone));
        domains
    }

    /// Groups the CPUs of a domain into cores, asking each core only if they follow no pattern.
    fn cores(&mut self, mut cpus: CpuSet) -> Cores {
        if cpus.len() <= 1 {
            return Cores { count: cpus.len(), cpus: cpus.into_iter().collect() };
        }
        if let Some(cores) = self.regular_cores(&cpus) {
            return cores;
        }
        let mut cores = Cores::default();
        while let Some(&cpu) = cpus.first() {
            cores.cpus.extend(take(&mut cpus, self.siblings(cpu)));
            cores.count += 1;
        }
        cores
    }

    /// The cores, if the first one's pattern covers the domain exactly and the last one confirms it.
    fn regular_cores(&mut self, cpus: &CpuSet) -> Option<Cores> {
        let cache = offsets(cpus);
        if let Some(pattern) = self.regular.as_ref().filter(|pattern| pattern.cache == cache) {
            return tile(cpus.clone(), &pattern.core);
        }
        let core = offsets(&self.siblings(*cpus.first()?));
        let cores = tile(cpus.clone(), &core)?;
        let last_core = cores.cpus.rchunks(core.len()).next()?;
        if !self.siblings(*last_core.first()?).iter().eq(last_core) {
            return None;
        }
        self.regular = Some(SiblingPattern { cache, core });
        Some(cores)
    }

    fn last_level_cache(&self, cpu: u16) -> Vec<u16> {
        let sharers = |index| self.list(&format!("cpu/cpu{cpu}/cache/index{index}/shared_cpu_list"));
        LAST_LEVEL_INDEXES.into_iter().find_map(sharers).unwrap_or_default()
    }

    /// The threads of a CPU's core, which always include that CPU.
    fn siblings(&self, cpu: u16) -> CpuSet {
        let listed = self.list(&format!("cpu/cpu{cpu}/topology/thread_siblings_list"));
        listed.into_iter().flatten().chain([cpu]).collect()
    }

    /// The list in a file, unless it is missing, malformed or empty.
    fn list(&self, path: &str) -> Option<Vec<u16>> {
        cpu_list::parse(&file::read_kernel_text(&self.system.join(path))?).filter(|list| !list.is_empty())
    }

    /// The N of each `kind/kindN`, ascending.
    fn numbered_entries(&self, kind: &str) -> Vec<u16> {
        let entries = fs::read_dir(self.system.join(kind)).into_iter().flatten().map_while(Result::ok);
        let numbers: BTreeSet<u16> = entries
            .filter_map(|entry| entry.file_name().to_str()?.strip_prefix(kind)?.parse().ok())
            .collect();
        numbers.into_iter().filter(|&number| usize::from(number) < MAX_CPUS).collect()
    }
}

/// Removes and returns those of `wanted` that are in `from`.
fn take(from: &mut CpuSet, wanted: impl IntoIterator<Item = u16>) -> CpuSet {
    wanted.into_iter().filter(|cpu| from.remove(cpu)).collect()
}

fn offsets(cpus: &CpuSet) -> Vec<u16> {
    let lowest = cpus.first().copied().unwrap_or(0);
    cpus.iter().map(|cpu| cpu - lowest).collect()
}

/// Covers `cpus` with cores whose threads lie at `core_offsets`, or returns `None` if they do not fit.
fn tile(mut cpus: CpuSet, core_offsets: &[u16]) -> Option<Cores> {
    let mut cores = Cores::default();
    while let Some(first) = cpus.pop_first() {
        cores.cpus.push(first);
        for offset in core_offsets.iter().skip(1) {
            cores.cpus.push(cpus.take(&(first + offset))?);
        }
        cores.count += 1;
    }
    Some(cores)
}

#[cfg(test)]
mod tests;
