//! The profile format: what was measured on a machine, as JSON.
//!
//! ```json
//! {
//!   "version": 1,
//!   "nodes": [[0, 1], [2, 3]],
//!   "domains": [[0, 1], [2], [3]],
//!   "tsp_order": [0, 1, 3, 2],
//!   "sanl": {"theta_l": 0.17, "theta_f": 0.56, "l_s": [1, 0.5, 0.25], "policy": "serving-first"}
//! }
//! ```
//!
//! Every key but `version` may be absent or `null`. CPU numbers are the kernel's. `docs/profiles.md`
//! lists every key.

mod build;
mod latency;
mod sanl;
mod write;

use std::collections::BTreeSet;
use std::path::Path;

pub use self::latency::LatencyTable;
pub use self::sanl::{NoCrossover, Sanl, SanlPolicy};
use super::json::Value;
use super::{MAX_CPUS, ProfileError, file, text};

/// A machine's profile. [`Topology::with_profile`](super::Topology::with_profile) applies it.
#[derive(Clone, Debug, PartialEq)]
pub struct Profile {
    /// The version of the format.
    pub version: u32,
    /// The machine, in a few words.
    pub description: Option<String>,
    /// Its processor, as [`cpu_model`](super::cpu_model) names it.
    pub cpu_model: Option<String>,
    /// Where the figures come from.
    pub origin: Origin,
    /// The CPUs of each NUMA node.
    pub nodes: Option<Vec<Vec<u16>>>,
    /// The CPUs of each latency domain.
    pub domains: Option<Vec<Vec<u16>>>,
    /// The hardware threads of each core.
    pub cores: Option<Vec<Vec<u16>>>,
    /// A short round trip through the CPUs.
    pub tsp_order: Option<Vec<u16>>,
    /// The calibration of the SANL engine.
    pub sanl: Sanl,
    /// Why a threshold of SANL is absent.
    pub no_crossover: NoCrossover,
    /// The latencies as stated. [`Profile::latencies`] makes a whole matrix of them.
    pub latency: LatencyTable,
    /// Keys that the reader passed over, such as `comment` or `sanl.theta`, for a tool to check for typos.
    pub unknown_keys: Vec<String>,
}

/// Where a profile's figures come from, a sentence each.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Origin {
    /// Measured on the machine.
    pub measured: Vec<String>,
    /// Taken from a publication.
    pub published: Vec<String>,
    /// Worked out, simulated or assumed.
    pub derived: Vec<String>,
}

/// How much of a profile to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detail {
    /// All of it.
    Full,
    /// What the engines use. The latencies, which are most of the file, are left out unchecked.
    ForEngines,
}

impl Default for Profile {
    /// The profile `{"version": 1}`, which overrides nothing.
    fn default() -> Self {
        Profile {
            version: Self::VERSION,
            description: None,
            cpu_model: None,
            origin: Origin::default(),
            nodes: None,
            domains: None,
            cores: None,
            tsp_order: None,
            sanl: Sanl::default(),
            no_crossover: NoCrossover::default(),
            latency: LatencyTable::default(),
            unknown_keys: Vec::new(),
        }
    }
}

impl Profile {
    /// The newest version of the format that this reader understands.
    pub const VERSION: u32 = 1;

    /// The largest profile, in bytes: 4 MiB, about four times one for [`MAX_CPUS`] CPUs indented in UTF-16.
    pub const MAX_BYTES: usize = 4 << 20;

    /// The format's JSON Schema.
    pub const SCHEMA: &str = include_str!("../../docs/profile.schema.json");

    /// Reads a profile from a regular file. A FIFO, device, directory or oversized file is refused unopened.
    pub fn load(path: &Path) -> Result<Profile, ProfileError> {
        Self::load_in(path, Detail::Full)
    }

    pub(super) fn load_in(path: &Path, detail: Detail) -> Result<Profile, ProfileError> {
        file::read_regular(path, Self::MAX_BYTES)
            .map_err(ProfileError::unreadable)
            .and_then(|bytes| Self::parse_in(&bytes, detail))
            .map_err(|error| error.in_file(path))
    }

    /// Reads a profile in any encoding that [`text::decode`] knows.
    pub fn parse(bytes: &[u8]) -> Result<Profile, ProfileError> {
        Self::parse_in(bytes, Detail::Full)
    }

    /// Every CPU that `nodes`, `domains` or `tsp_order` names, ascending.
    pub fn cpus(&self) -> Vec<u16> {
        let groups = self.nodes.iter().chain(&self.domains).flatten().chain(&self.tsp_order);
        groups.flatten().copied().collect::<BTreeSet<_>>().into_iter().collect()
    }

    fn parse_in(bytes: &[u8], detail: Detail) -> Result<Profile, ProfileError> {
        if bytes.len() > Self::MAX_BYTES {
            return Err(ProfileError::unreadable(file::too_large(Self::MAX_BYTES)));
        }
        let document = text::decode(bytes);
        let root = Value::parse(&document)?;
        let mut keys = root.object()?;
        // The version comes first: a newer format may give any other key a new shape.
        let missing = || root.error(format_args!("no version: add \"version\": {}", Self::VERSION));
        let version = version(keys.take("version").ok_or_else(missing)?)?;
        let nodes = keys.take("nodes").map(cpu_groups).transpose()?;
        let domains = keys.take("domains").map(cpu_groups).transpose()?;
        let tsp_order =
            keys.take("tsp_order").map(|list| cpus(list, &mut vec![false; MAX_CPUS])).transpose()?;
        let mut unknown_inside = Vec::new();
        let sanl = keys.take("sanl").map(|value| sanl::parse(value, &mut unknown_inside));
        let (sanl, no_crossover) = sanl.transpose()?.unwrap_or_default();
        let latency = keys
            .take("latency_ns")
            .filter(|_| detail == Detail::Full)
            .map(|value| LatencyTable::parse(value, nodes.as_ref().map_or(0, Vec::len), &mut unknown_inside));
        Ok(Profile {
            version,
            description: keys.take("description").and_then(Value::string),
            cpu_model: keys.take("cpu_model").and_then(Value::string),
            origin: keys.take("origin").and_then(origin).unwrap_or_default(),
            nodes,
            domains,
            cores: keys.take("cores").map(cpu_groups).transpose()?,
            tsp_order,
            sanl,
            no_crossover,
            latency: latency.transpose()?.unwrap_or_default(),
            unknown_keys: keys.other_keys().chain(unknown_inside).collect(),
        })
    }
}

fn version(value: Value) -> Result<u32, ProfileError> {
    match value.whole_number() {
        None | Some(0) => Err(value.expected(format_args!("the number {}", Profile::VERSION))),
        Some(version) if version > Profile::VERSION => Err(value.error(format_args!(
            "{version} is newer than this numalock, which reads version {}",
            Profile::VERSION
        ))),
        Some(version) => Ok(version),
    }
}

fn cpu_groups(value: Value) -> Result<Vec<Vec<u16>>, ProfileError> {
    let mut listed = vec![false; MAX_CPUS];
    value.list("a list of lists of CPU numbers")?.map(|group| cpus(group, &mut listed)).collect()
}

/// A list of CPUs, none of which is already marked in `listed`.
fn cpus(value: Value, listed: &mut [bool]) -> Result<Vec<u16>, ProfileError> {
    let cpu =
        |item: Value| match item.whole_number().and_then(|cpu| Some((cpu, listed.get_mut(cpu as usize)?))) {
            None => Err(item.expected(format_args!("a CPU number from 0 to {}", MAX_CPUS - 1))),
            Some((cpu, true)) => Err(item.error(format_args!("CPU {cpu} is listed twice"))),
            Some((cpu, mark)) => {
                *mark = true;
                Ok(cpu as u16)
            }
        };
    value.list("a list of CPU numbers")?.map(cpu).collect()
}

/// Like the other keys that only describe, it is passed over where it has another shape.
fn origin(value: Value) -> Option<Origin> {
    let mut keys = value.object().ok()?;
    let mut sentences = |key| Some(keys.take(key)?.list("").ok()?.filter_map(Value::string).collect());
    let [measured, published, derived] =
        ["measured", "published", "derived"].map(|key| sentences(key).unwrap_or_default());
    Some(Origin { measured, published, derived })
}

#[cfg(test)]
mod tests;
