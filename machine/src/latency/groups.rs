//! Finding cores, latency domains and nodes in a latency matrix.
//!
//! CPUs are clustered by average linkage, which one stray measurement does not sway. Wherever the next merge
//! would be much slower than the last, the clusters so far form a *level* of the machine.

use std::collections::BTreeMap;

use super::{Latencies, slot};

/// How many times slower than the last a merge must be to start a new level. On eight real machines, steps
/// within a mesh or between dies are at most 1.2, and those between levels at least 1.8.
const LEVEL_STEP: f32 = 1.5;

/// Latency below which CPUs are threads of one core, in nanoseconds. No shared L3 is this fast.
const SIBLING_NANOS: f32 = 15.0;

/// Latency below which a domain is taken for a chiplet rather than a socket, in nanoseconds. Within AMD's CCXs
/// it is 16 to 28, and within a Xeon 32 or more.
const CHIPLET_NANOS: f32 = 30.0;

/// Fewest cores in a domain that is taken for a socket rather than for a cluster round an L2.
const MIN_SOCKET_CORES: usize = 4;

/// A machine's CPUs, partitioned three ways.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Groups {
    /// The CPUs of each NUMA node.
    pub nodes: Vec<Vec<u16>>,
    /// The CPUs of each latency domain.
    pub domains: Vec<Vec<u16>>,
    /// The hardware threads of each core.
    pub cores: Vec<Vec<u16>>,
}

impl Groups {
    /// The groups of CPUs that are labelled with their node, domain and core. A domain ends at its node's border.
    pub fn from_labels<L: Ord>(labels: &BTreeMap<u16, [L; 3]>) -> Groups {
        let cpus: Vec<u16> = labels.keys().copied().collect();
        let [nodes, domains, cores] = [1, 2, 3].map(|depth| partition(&cpus, |cpu| &labels[&cpu][..depth]));
        Groups { nodes, domains, cores }.pooled()
    }

    /// All CPUs, ascending.
    pub fn cpus(&self) -> Vec<u16> {
        let mut cpus = self.nodes.concat();
        cpus.sort_unstable();
        cpus
    }

    /// These groups, with domains also divided where the latencies show a border. No core is divided.
    pub fn split_by(self, latencies: &Latencies) -> Groups {
        let (known, seen) = (positions(&self.domains), positions(&latencies.groups().domains));
        let cores = positions(&self.cores);
        let label = |cpu| (known.get(&cpu), cores.get(&cpu).and_then(|&core| seen.get(&self.cores[core][0])));
        Groups { domains: partition(&self.cpus(), label), ..self }.pooled()
    }

    /// Joins the domains of a node that have only one core each, since an engine can gain nothing within them.
    fn pooled(self) -> Groups {
        let [nodes, domains, cores] =
            [&self.nodes, &self.domains, &self.cores].map(|groups| positions(groups));
        let is_shared = |&&domain: &&usize| {
            let members = &self.domains[domain];
            members.iter().any(|cpu| cores.get(cpu) != cores.get(&members[0]))
        };
        let label = |cpu| (nodes.get(&cpu), domains.get(&cpu).filter(is_shared));
        Groups { domains: partition(&self.cpus(), label), ..self }
    }
}

/// The position of each CPU's group.
fn positions(groups: &[Vec<u16>]) -> BTreeMap<u16, usize> {
    crate::overlay::members(Some(groups)).collect()
}

/// The CPUs that have each label.
fn partition<L: Ord>(cpus: &[u16], label: impl Fn(u16) -> L) -> Vec<Vec<u16>> {
    let mut groups = BTreeMap::<L, Vec<u16>>::new();
    cpus.iter().for_each(|&cpu| groups.entry(label(cpu)).or_default().push(cpu));
    sorted(groups.into_values().collect())
}

/// Two clusters, each named by one of its indexes, and the mean latency between them.
struct Merge {
    clusters: (usize, usize),
    nanos: f32,
}

struct Level {
    clusters: Vec<Vec<u16>>,
    /// The latency of its slowest merge.
    nanos: f32,
}

impl Latencies {
    /// The groups that the latencies suggest. Nodes are a guess, since a matrix does not show where memory is.
    pub fn groups(&self) -> Groups {
        let levels = self.levels();
        let is_core = |(index, level): &(usize, &Level)| {
            let are_pairs = level.clusters.iter().all(|cluster| cluster.len() <= 2);
            level.nanos < SIBLING_NANOS || (are_pairs && index + 1 < levels.len())
        };
        let (within_cores, above) = levels.split_at(levels.iter().enumerate().take_while(is_core).count());
        let singles = || self.cpus.iter().map(|&cpu| vec![cpu]).collect();
        let cores = within_cores.last().map_or_else(singles, |level| level.clusters.clone());
        let whole = vec![self.cpus.clone()];
        let domains = above.first().map_or(&whole, |level| &level.clusters).clone();
        let nodes = match above {
            [_, .., top] => pool_fragments(&top.clusters),
            [only] if only.nanos >= CHIPLET_NANOS && cores.len() >= MIN_SOCKET_CORES * domains.len() => {
                domains.clone()
            }
            _ => whole,
        };
        Groups { nodes: sorted(nodes), domains: sorted(domains), cores: sorted(cores) }
    }

    /// The levels, finest first. The whole machine is not one.
    fn levels(&self) -> Vec<Level> {
        let mut merges = self.merges();
        merges.sort_by(|a, b| a.nanos.total_cmp(&b.nanos));
        let mut clusters: Vec<Vec<u16>> = self.cpus.iter().map(|&cpu| vec![cpu]).collect();
        let mut moved_to: Vec<usize> = (0..clusters.len()).collect();
        let mut levels = Vec::new();
        for (merge, next) in merges.iter().zip(merges.iter().skip(1)) {
            let [kept, gone] = [merge.clusters.0, merge.clusters.1].map(|mut index| {
                while moved_to[index] != index {
                    index = moved_to[index];
                }
                index
            });
            let members = std::mem::take(&mut clusters[gone]);
            clusters[kept].extend(members);
            moved_to[gone] = kept;
            if next.nanos >= merge.nanos * LEVEL_STEP {
                let clusters = clusters.iter().filter(|cluster| !cluster.is_empty()).cloned().collect();
                levels.push(Level { clusters, nanos: merge.nanos });
            }
        }
        levels
    }

    /// Average-linkage clustering by the nearest-neighbour chain, in quadratic time.
    fn merges(&self) -> Vec<Merge> {
        let mut nanos = self.nanos.clone();
        let mut sizes = vec![1.0; self.cpus.len()];
        let mut alive: Vec<usize> = (0..self.cpus.len()).collect();
        let (mut chain, mut merges) = (Vec::new(), Vec::new());
        while alive.len() > 1 {
            let tip = chain.pop().unwrap_or(alive[0]);
            let previous = chain.last().copied();
            // The previous link wins a tie, or the chain could go round in a circle.
            let others = previous.into_iter().chain(alive.iter().copied().filter(|&other| other != tip));
            let nearest = others.min_by(|&a, &b| nanos[slot(tip, a)].total_cmp(&nanos[slot(tip, b)]));
            let Some(nearest) = nearest else { break };
            if Some(nearest) != previous {
                chain.extend([tip, nearest]);
                continue;
            }
            chain.pop();
            let (kept, gone) = (tip.min(nearest), tip.max(nearest));
            merges.push(Merge { clusters: (kept, gone), nanos: nanos[slot(kept, gone)] });
            alive.retain(|&cluster| cluster != gone);
            sizes[kept] += sizes[gone];
            let share = sizes[gone] / sizes[kept];
            for &other in alive.iter().filter(|&&other| other != kept) {
                nanos[slot(kept, other)] += (nanos[slot(gone, other)] - nanos[slot(kept, other)]) * share;
            }
        }
        merges
    }
}

/// Joins the clusters that are at most half the size of the largest.
///
/// A tool that keeps its cache line in the first socket's memory sees the second socket's domains as far from
/// each other as from the first socket, so they do not form a cluster of their own.
fn pool_fragments(clusters: &[Vec<u16>]) -> Vec<Vec<u16>> {
    let largest = clusters.iter().map(Vec::len).max().unwrap_or(0);
    let (mut nodes, fragments): (Vec<_>, Vec<_>) =
        clusters.iter().cloned().partition(|cluster| cluster.len() * 2 > largest);
    nodes.extend((!fragments.is_empty()).then(|| fragments.concat()));
    nodes
}

fn sorted(mut groups: Vec<Vec<u16>>) -> Vec<Vec<u16>> {
    groups.iter_mut().for_each(|group| group.sort_unstable());
    groups.sort_unstable();
    groups
}

#[cfg(test)]
mod tests;
