//! The `latency_ns` object of a profile: a latency for each level of the machine, and perhaps a whole matrix.

use std::collections::BTreeMap;

use super::super::json::Value;
use super::super::latency::pairs;
use super::super::{Latencies, MAX_CPUS, Profile, ProfileError, Topology};

/// One-way latencies in nanoseconds. The most specific one that is present holds for a pair of CPUs.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LatencyTable {
    /// Between threads of a core.
    pub same_core: Option<f64>,
    /// Between cores of a domain.
    pub same_domain: Option<f64>,
    /// Between domains of a node.
    pub same_node: Option<f64>,
    /// Between nodes.
    pub other_node: Option<f64>,
    /// Between each two nodes. Its "CPUs" are positions in the profile's `nodes`.
    pub node_matrix: Option<Latencies>,
    /// Between each two CPUs.
    pub matrix: Option<Latencies>,
}

impl LatencyTable {
    /// What stands in for a level that a profile leaves out, nearest first: round figures for recent servers.
    pub const TYPICAL: [f64; 4] = [8.0, 40.0, 100.0, 140.0];

    /// The key of each level, nearest first.
    pub const LEVEL_KEYS: [&str; 4] = ["same_core", "same_domain", "same_node", "other_node"];

    /// The levels, nearest first.
    pub fn levels(&self) -> [Option<f64>; 4] {
        [self.same_core, self.same_domain, self.same_node, self.other_node]
    }

    /// A table of levels alone.
    pub fn from_levels([same_core, same_domain, same_node, other_node]: [Option<f64>; 4]) -> Self {
        LatencyTable { same_core, same_domain, same_node, other_node, ..Self::default() }
    }

    /// Reads the object, and adds its unknown keys to `unknown`.
    pub(super) fn parse(value: Value, nodes: usize, unknown: &mut Vec<String>) -> Result<Self, ProfileError> {
        let mut keys = value.object()?;
        let mut levels = [None; 4];
        for (level, key) in levels.iter_mut().zip(Self::LEVEL_KEYS) {
            let nanos = |value: Value| {
                let nanos = value.number().filter(|&nanos| Latencies::is_plausible(nanos));
                nanos.ok_or_else(|| value.expected("a latency in ns, above 0"))
            };
            *level = keys.take(key).map(nanos).transpose()?;
        }
        let node_matrix = keys
            .take("node_matrix")
            .map(|rows| triangle(rows, (0..nodes as u16).collect(), "nodes"))
            .transpose()?;
        let cpus = keys.take("cpus").map(|list| super::cpus(list, &mut vec![false; MAX_CPUS])).transpose()?;
        let matrix = |rows: Value| {
            triangle(rows, cpus.ok_or_else(|| rows.error("add \"cpus\", with the CPU of each row"))?, "CPUs")
        };
        let matrix = keys.take("matrix").map(matrix).transpose()?;
        unknown.extend(keys.other_keys().map(|key| format!("latency_ns.{key}")));
        Ok(LatencyTable { node_matrix, matrix, ..Self::from_levels(levels) })
    }
}

/// A lower triangle, each row a string of numbers. A reader that has no use for strings passes them quickly.
fn triangle(value: Value, members: Vec<u16>, what: &str) -> Result<Latencies, ProfileError> {
    let rows: Vec<Value> = value.list("a list of rows")?.collect();
    if rows.len() != members.len() {
        let (wanted, found) = (members.len(), rows.len());
        return Err(value.error(format_args!("expected a row for each of {wanted} {what}, found {found}")));
    }
    let row = |(index, row): (usize, Value)| {
        let text = row.string().ok_or_else(|| row.expected("a string of latencies"))?;
        let nanos = text.split_whitespace().zip(1..).map(|(word, place)| {
            let nanos = word.parse().ok().filter(|&nanos| Latencies::is_plausible(nanos));
            nanos.ok_or_else(|| {
                row.error(format_args!("number {place} of this row, {word:.32}, is not a latency above 0"))
            })
        });
        let nanos = nanos.collect::<Result<Vec<f64>, _>>()?;
        if nanos.len() != index {
            return Err(
                row.error(format_args!("expected {index} latencies in this row, found {}", nanos.len()))
            );
        }
        Ok(nanos)
    };
    let rows = rows.into_iter().enumerate().map(row).collect::<Result<Vec<_>, _>>()?;
    Ok(Latencies::from_fn(members, |a, b| rows[a][b]))
}

/// What one CPU shares with others.
struct Seat {
    /// Its core, domain and node.
    groups: [Option<usize>; 3],
    /// Its node's position in the profile's list.
    listed_node: Option<usize>,
}

impl Seat {
    /// The nearest level that holds both.
    fn level_with(&self, other: &Seat) -> usize {
        (0..3)
            .find(|&level| self.groups[level].is_some() && self.groups[level] == other.groups[level])
            .unwrap_or(3)
    }
}

impl Profile {
    /// The latency between each two of [`Profile::cpus`], with [`LatencyTable::TYPICAL`] where none is stated.
    pub fn latencies(&self) -> Latencies {
        let cpus = self.cpus();
        let (seats, table) = (self.seats(&cpus), &self.latency);
        let rows: BTreeMap<u16, usize> =
            table.matrix.iter().flat_map(|m| m.cpus().iter().copied().zip(0..)).collect();
        let rows: Vec<_> = cpus.iter().map(|cpu| rows.get(cpu).copied()).collect();
        let look_up = |matrix: &Option<Latencies>, a: Option<usize>, b: Option<usize>| {
            let (matrix, a, b) = (matrix.as_ref()?, a?, b?);
            (a != b && a.max(b) < matrix.cpus().len()).then(|| matrix.between(a, b))
        };
        Latencies::from_fn(cpus, |a, b| {
            let level = seats[a].level_with(&seats[b]);
            look_up(&table.matrix, rows[a], rows[b])
                .or_else(|| look_up(&table.node_matrix, seats[a].listed_node, seats[b].listed_node))
                .or(table.levels()[level])
                .unwrap_or(LatencyTable::TYPICAL[level])
        })
    }

    /// The mean of `latencies` at each level that this profile's machine has, nearest first.
    pub fn mean_by_level(&self, latencies: &Latencies) -> [Option<f64>; 4] {
        let seats = self.seats(latencies.cpus());
        let mut totals = [(0.0, 0.0); 4];
        for (a, b) in pairs(seats.len()) {
            let (sum, count) = &mut totals[seats[a].level_with(&seats[b])];
            (*sum, *count) = (*sum + latencies.between(a, b), *count + 1.0);
        }
        totals.map(|(sum, count)| (count > 0.0).then(|| sum / count))
    }

    fn seats(&self, cpus: &[u16]) -> Vec<Seat> {
        let topology = Topology::from_profile(self);
        let positions = |groups: &Option<Vec<Vec<u16>>>| -> BTreeMap<u16, usize> {
            super::super::overlay::members(groups.as_deref()).collect()
        };
        let (cores, nodes) = (positions(&self.cores), positions(&self.nodes));
        let seat = |cpu: &u16| {
            let place = topology.place((*cpu).into());
            let groups = [cores.get(cpu).copied(), Some(place.cache.into()), Some(place.node.into())];
            Seat { groups, listed_node: nodes.get(cpu).copied() }
        };
        cpus.iter().map(seat).collect()
    }
}
