//! Making a profile from a latency matrix.

use super::super::{Groups, Latencies};
use super::{LatencyTable, Profile};

impl Profile {
    /// Most CPUs whose whole matrix a profile keeps. Every preloaded process reads past it: 0.6 MB at this size.
    pub const MAX_MATRIX_CPUS: usize = 512;

    /// The profile of a machine that is known by its latencies alone.
    pub fn from_latencies(latencies: &Latencies) -> Profile {
        Self::from_groups(latencies.groups(), latencies)
    }

    /// The profile of a machine with these groups and latencies. It solves the tour.
    pub fn from_groups(groups: Groups, latencies: &Latencies) -> Profile {
        let mut tour = latencies.tour();
        // The list should not start in the middle of a domain or a node.
        for groups in [&groups.domains, &groups.nodes] {
            let first = groups.iter().find(|group| tour.first().is_some_and(|cpu| group.contains(cpu)));
            let wrapped = tour.iter().rev().position(|cpu| first.is_none_or(|group| !group.contains(cpu)));
            tour.rotate_right(wrapped.unwrap_or(0));
        }
        let mut profile = Self::from_tour(groups, tour);
        profile.latency = LatencyTable {
            matrix: (latencies.cpus().len() <= Self::MAX_MATRIX_CPUS).then(|| latencies.clone()),
            ..LatencyTable::from_levels(profile.mean_by_level(latencies))
        };
        profile
    }

    /// The profile of a machine whose latencies are unknown.
    pub fn from_tour(groups: Groups, tour: Vec<u16>) -> Profile {
        let has_siblings = groups.cores.iter().any(|core| core.len() > 1);
        Profile {
            nodes: Some(groups.nodes),
            domains: Some(groups.domains),
            cores: has_siblings.then_some(groups.cores),
            tsp_order: Some(tour),
            ..Profile::default()
        }
    }
}
