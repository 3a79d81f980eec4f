//! The table that says where each CPU sits.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::Path;

use super::{MAX_CPUS, Profile, allowed_cpus, overlay, sysfs};

/// Where a CPU sits, as dense indexes. Nodes and caches are numbered in order of first appearance on the
/// tour.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    /// The NUMA node, below [`Topology::nodes`].
    pub node: u16,
    /// The latency domain, usually a last-level cache, below [`Topology::caches`]. It never spans nodes.
    pub cache: u16,
    /// The position on the tour, below [`Topology::stops`].
    pub stop: u16,
}

/// A CPU with arbitrary labels for its node, and for its latency domain within that node.
#[derive(Clone, Copy)]
pub(super) struct Stop {
    pub cpu: u16,
    pub node: usize,
    pub domain: usize,
}

/// A machine's nodes and latency domains, and a tour of its CPUs on which neighbours are close.
///
/// There is always at least one node, one cache and one stop.
#[derive(Clone, Debug, PartialEq)]
pub struct Topology {
    /// Indexed by CPU number. The length is a power of two, so that a mask folds any number into the table.
    places: Cow<'static, [Place]>,
    tour: Cow<'static, [u16]>,
    node_sizes: Cow<'static, [u16]>,
    cache_nodes: Cow<'static, [u16]>,
}

impl Topology {
    /// The machine before anything is known of it: one node, one cache, one stop. It owns no memory.
    pub const UNKNOWN: Topology = Topology {
        places: Cow::Borrowed(&[Place { node: 0, cache: 0, stop: 0 }]),
        tour: Cow::Borrowed(&[0]),
        node_sizes: Cow::Borrowed(&[1]),
        cache_nodes: Cow::Borrowed(&[0]),
    };

    /// A machine whose CPUs all share one cache. The count is brought within 1 to [`MAX_CPUS`].
    pub fn flat(cpus: usize) -> Topology {
        Self::uniform(1, 1, cpus)
    }

    /// A regular machine, numbered consecutively. A zero counts as one, and CPUs past [`MAX_CPUS`] are cut
    /// off.
    pub fn uniform(nodes: usize, caches_per_node: usize, cpus_per_cache: usize) -> Topology {
        let cpus_per_cache = cpus_per_cache.max(1);
        let cpus_per_node = cpus_per_cache.saturating_mul(caches_per_node.max(1));
        let cpus = cpus_per_node.saturating_mul(nodes.max(1)).min(MAX_CPUS);
        Self::from_stops((0..cpus).map(|cpu| Stop {
            cpu: cpu as u16,
            node: cpu / cpus_per_node,
            domain: cpu / cpus_per_cache,
        }))
    }

    /// This machine, as `/sys` describes it.
    ///
    /// The CPUs of the affinity mask are on the tour even if sysfs is absent or a container's hides them.
    pub fn discover() -> Topology {
        Self::from_stops(sysfs::tour(Path::new("/sys"), &allowed_cpus()))
    }

    /// The machine that a tree like `/sys` describes, toured by node, then by cache, then by core.
    ///
    /// Offline CPUs and nodes without CPUs are left out. The cores of a node that share their last-level
    /// cache with no other core form one domain together. A tree that names no CPU gives
    /// [`Topology::UNKNOWN`].
    pub fn from_sysfs(root: &Path) -> Topology {
        Self::from_stops(sysfs::tour(root, &[]))
    }

    /// This topology with the profile's `nodes`, `domains` and `tsp_order` in place of its own.
    ///
    /// The result holds the CPUs of both. A CPU that a key leaves out stays with the CPUs it was closest to.
    pub fn with_profile(&self, profile: &Profile) -> Topology {
        Self::from_stops(overlay::tour(Some(self), profile))
    }

    /// The machine that a profile describes, whatever this one is like.
    pub fn from_profile(profile: &Profile) -> Topology {
        Self::from_stops(overlay::tour(None, profile))
    }

    /// Where a CPU sits. One that is not on the tour (plugged in later, say) borrows the place of one that
    /// is.
    #[inline]
    pub fn place(&self, cpu: usize) -> Place {
        self.places.get(cpu & self.places.len().wrapping_sub(1)).copied().unwrap_or_default()
    }

    /// The number of NUMA nodes that have CPUs.
    #[inline]
    pub fn nodes(&self) -> usize {
        self.node_sizes.len()
    }

    /// The number of latency domains.
    #[inline]
    pub fn caches(&self) -> usize {
        self.cache_nodes.len()
    }

    /// The number of CPUs on the tour.
    #[inline]
    pub fn stops(&self) -> usize {
        self.tour.len()
    }

    /// The number of CPUs in a node, or 0 if there is no such node.
    #[inline]
    pub fn cpus_in_node(&self, node: usize) -> usize {
        self.node_sizes.get(node).map_or(0, |&size| size.into())
    }

    /// The kernel's CPU number at each stop.
    #[inline]
    pub fn tour(&self) -> &[u16] {
        &self.tour
    }

    /// The node that holds a latency domain, or 0 if there is no such domain.
    #[inline]
    pub fn node_of_cache(&self, cache: usize) -> usize {
        self.cache_nodes.get(cache).map_or(0, |&node| node.into())
    }

    /// The CPUs of each node, ascending.
    pub fn node_groups(&self) -> Vec<Vec<u16>> {
        self.groups(self.nodes(), |place| place.node)
    }

    /// The CPUs of each latency domain, ascending.
    pub fn domain_groups(&self) -> Vec<Vec<u16>> {
        self.groups(self.caches(), |place| place.cache)
    }

    fn groups(&self, count: usize, group: fn(Place) -> u16) -> Vec<Vec<u16>> {
        let mut groups = vec![Vec::new(); count];
        for &cpu in self.tour() {
            groups[usize::from(group(self.place(cpu.into())))].push(cpu);
        }
        groups.iter_mut().for_each(|cpus| cpus.sort_unstable());
        groups
    }

    /// Numbers the labels of a tour whose CPUs are distinct and below [`MAX_CPUS`].
    fn from_stops(stops: impl IntoIterator<Item = Stop>) -> Topology {
        let (mut node_indexes, mut cache_indexes) = (BTreeMap::new(), BTreeMap::new());
        let (mut node_sizes, mut cache_nodes) = (Vec::new(), Vec::new());
        let (mut tour, mut tour_places) = (Vec::new(), Vec::new());
        for stop in stops {
            let node = *node_indexes.entry(stop.node).or_insert_with(|| append(&mut node_sizes, 0));
            let cache =
                *cache_indexes.entry((node, stop.domain)).or_insert_with(|| append(&mut cache_nodes, node));
            node_sizes[usize::from(node)] += 1;
            tour_places.push(Place { node, cache, stop: append(&mut tour, stop.cpu) });
        }
        let Some(&highest_cpu) = tour.iter().max() else { return Self::UNKNOWN };

        // Numbers that are not on the tour take its places in turn, so that they do not crowd one stop.
        let table_size = (usize::from(highest_cpu) + 1).next_power_of_two();
        let mut places: Vec<Place> = tour_places.iter().copied().cycle().take(table_size).collect();
        for (&cpu, &place) in tour.iter().zip(&tour_places) {
            places[usize::from(cpu)] = place;
        }
        Topology {
            places: places.into(),
            tour: tour.into(),
            node_sizes: node_sizes.into(),
            cache_nodes: cache_nodes.into(),
        }
    }
}

/// Pushes a value and returns its index.
fn append(list: &mut Vec<u16>, value: u16) -> u16 {
    list.push(value);
    (list.len() - 1) as u16
}

#[cfg(test)]
pub(super) mod tests;
