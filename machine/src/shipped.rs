//! The profiles in `profiles/`, built in.

use std::collections::BTreeSet;
use std::path::Path;

use super::{Profile, ProfileError, Topology, identity};

/// A profile that is built in.
#[derive(Debug, PartialEq, Eq)]
pub struct Shipped {
    /// What `NUMALOCK_PROFILE` calls it.
    pub name: &'static str,
    /// The number of its CPUs, which rules it out on most machines without parsing it.
    pub cpus: usize,
    /// The text of its file.
    pub json: &'static str,
}

macro_rules! shipped {
    ($name:literal, $cpus:literal) => {
        Shipped { name: $name, cpus: $cpus, json: include_str!(concat!("../../profiles/", $name, ".json")) }
    };
}

impl Shipped {
    /// All of them.
    pub const ALL: &[Shipped] = &[
        shipped!("opteron-6274", 64),
        shipped!("threadripper-2990wx", 64),
        shipped!("xeon-e5-2670", 32),
        shipped!("xeon-e5-2699-v3", 72),
        shipped!("xeon-e7-4850", 40),
        shipped!("xeon-e7-8870-v2", 120),
    ];

    /// The one with this name. Letter case, `_` for `-` and surrounding spaces make no difference.
    pub fn named(name: &str) -> Option<&'static Shipped> {
        let name = name.trim().replace('_', "-");
        Self::ALL.iter().find(|shipped| shipped.name.eq_ignore_ascii_case(&name))
    }

    /// Parses it.
    pub fn profile(&self) -> Result<Profile, ProfileError> {
        Profile::parse(self.json.as_bytes()).map_err(|error| error.in_file(Path::new(self.name)))
    }
}

/// Whether a machine has the profile's processor, and numbers its nodes, caches and siblings the same way.
pub(super) fn describes(profile: &Profile, model: &str, machine: &Topology, threads_per_core: usize) -> bool {
    let described = Topology::from_profile(profile);
    let cpus = profile.cpus();
    let singles = || cpus.iter().map(|&cpu| vec![cpu]).collect();
    // A discovered tour has the threads of each core side by side.
    let cores = machine.tour().chunks(threads_per_core.max(1)).map(<[u16]>::to_vec).collect();
    profile.cpu_model.as_deref().is_some_and(|own| identity::slug(own) == identity::slug(model))
        && partition(described.node_groups()) == partition(machine.node_groups())
        && partition(described.domain_groups()) == partition(machine.domain_groups())
        && partition(profile.cores.clone().unwrap_or_else(singles)) == partition(cores)
}

fn partition(groups: Vec<Vec<u16>>) -> BTreeSet<BTreeSet<u16>> {
    groups.into_iter().map(BTreeSet::from_iter).collect()
}

#[cfg(test)]
mod tests;
