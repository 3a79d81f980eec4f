//! The topology as hwloc reports it: this machine's, or one that its variables describe.

use std::collections::BTreeMap;
use std::{env, iter};

use anyhow::{Result, anyhow, ensure};
use numalock_core::machine::{Groups, MAX_CPUS, Profile};

use super::hwloc::{Hwloc, Kind, Object, Topology};
use crate::refusal::refusal;
use crate::terminal;

/// The variables that describe another machine, in the order in which hwloc heeds them.
const DESCRIBING: [&str; 3] = ["HWLOC_FSROOT", "HWLOC_SYNTHETIC", "HWLOC_XMLFILE"];
/// The variable by which a user vouches that such a description is of this machine.
const VOUCHING: &str = "HWLOC_THISSYSTEM";

pub struct Hardware {
    /// The setting that describes the machine, if hwloc did not look for itself.
    pub description: Option<String>,
    /// Whether threads can run on its CPUs.
    pub is_measurable: bool,
    /// The node, last-level cache and core of each CPU, as numbers that rise along hwloc's tree.
    labels: BTreeMap<u16, [u32; 3]>,
}

impl Hardware {
    /// Must be called while the process has one thread.
    pub fn discover() -> Result<Hardware> {
        let setting = |name| {
            let value = env::var_os(name).filter(|value| !value.is_empty())?;
            Some(format!("{name}={}", terminal::printable(&format!("{:?}", value.to_string_lossy()))))
        };
        let description = DESCRIBING.into_iter().find_map(setting);
        let is_vouched_for = env::var_os(VOUCHING).is_some_and(|value| value == "1");
        // Given a description that it cannot read, hwloc looks at this machine instead. The one sign of that is
        // that it then offers to bind threads, which this variable would make it do anyway.
        // SAFETY: no other thread can be reading the environment.
        unsafe { env::remove_var(VOUCHING) };
        let hwloc = Hwloc::open()?;
        let topology = match (hwloc.topology(), &description) {
            (Some(topology), None) => topology,
            (Some(topology), Some(_)) if !topology.can_bind_threads() => topology,
            (_, Some(description)) => return Err(refusal(format!("hwloc cannot read {description}"))),
            (None, None) => return Err(anyhow!("hwloc cannot read this machine's topology")),
        };
        let is_measurable = topology.can_bind_threads() || is_vouched_for;
        Ok(Hardware { description, is_measurable, labels: labels(&topology)? })
    }

    /// Its CPUs, ascending.
    pub fn cpus(&self) -> impl Iterator<Item = u16> {
        self.labels.keys().copied()
    }

    /// How some of its CPUs are grouped.
    pub fn groups(&self, cpus: &[u16]) -> Groups {
        Groups::from_labels(&cpus.iter().map(|cpu| (*cpu, self.labels[cpu])).collect())
    }

    /// Where the topology comes from.
    pub fn source(&self) -> &str {
        self.description.as_deref().unwrap_or("hwloc")
    }

    /// The profile that follows from the topology alone. It states no latency.
    pub fn profile(&self) -> Profile {
        let mut tour: Vec<u16> = self.cpus().collect();
        let groups = self.groups(&tour);
        tour.sort_by_key(|cpu| self.labels[cpu]);
        let mut profile = Profile::from_tour(groups, tour);
        profile
            .origin
            .derived
            .push(format!("Topology and tour: from {}. Nothing was measured.", self.source()));
        profile
    }
}

fn labels(topology: &Topology) -> Result<BTreeMap<u16, [u32; 3]>> {
    let units = topology.cpus();
    ensure!(!units.is_empty(), "hwloc reports no CPU");
    let mut node_ranks = BTreeMap::new();
    let mut labels = BTreeMap::new();
    for unit in units {
        let cpu = unit.os_index;
        if cpu as usize >= MAX_CPUS {
            return Err(refusal(format!("CPU {cpu} is past the limit of {MAX_CPUS} CPUs")));
        }
        // CPUs with the same local memory, of however many kinds, form one.
        let memory = topology.local_memory(unit);
        let next_rank = node_ranks.len() as u32;
        let node = *node_ranks.entry(memory).or_insert(next_rank);
        let cache = ancestor(unit, Kind::L3Cache).or_else(|| ancestor(unit, Kind::L2Cache));
        let cache = cache.or_else(|| ancestor(unit, Kind::Package)).unwrap_or(0);
        let core = ancestor(unit, Kind::Core).unwrap_or(unit.logical_index);
        if labels.insert(cpu as u16, [node, cache, core]).is_some() {
            return Err(refusal(format!("hwloc's topology has CPU {cpu} twice")));
        }
    }
    Ok(labels)
}

/// The position of the first CPU in the object of this kind that holds `unit`.
fn ancestor(unit: &Object<'_>, kind: Kind) -> Option<u32> {
    let found = iter::successors(Some(unit), |object| object.parent).find(|own| own.is(kind))?;
    iter::successors(Some(found), |object| object.first_child).last().map(|first| first.logical_index)
}
