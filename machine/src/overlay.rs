//! Laying a profile over a discovered topology, when either may have CPUs that the other lacks.
//!
//! | What is missing for a CPU | It takes |
//! | --- | --- |
//! | Node | That of a CPU in its profile domain, discovered cache or discovered node; else its discovered node; else that of the stop before it |
//! | Domain | That of a CPU in its discovered cache; else its discovered cache; else the first domain of its node |
//! | Stop | The one after the last stop of its domain; else of its node; else of the tour |
//!
//! Where the profile has no `nodes` at all, discovered nodes stand, and a domain that spans nodes is split.

use std::collections::BTreeMap;

use super::topology::Stop;
use super::{MAX_CPUS, Place, Profile, Topology};

/// Labels of discovered groups start here, clear of the profile's, which are indexes into its lists.
const DISCOVERED: usize = usize::MAX / 2;

/// What is known of one CPU.
#[derive(Default)]
struct Cpu {
    number: u16,
    in_tsp_order: bool,
    discovered: Option<Place>,
    node: Option<usize>,
    domain: Option<usize>,
}

impl Cpu {
    fn discovered_node(&self) -> Option<usize> {
        self.discovered.map(|place| DISCOVERED + usize::from(place.node))
    }

    fn discovered_cache(&self) -> Option<usize> {
        self.discovered.map(|place| DISCOVERED + usize::from(place.cache))
    }
}

/// The tour of every CPU in `machine` or `profile`.
pub(super) fn tour(machine: Option<&Topology>, profile: &Profile) -> Vec<Stop> {
    let mut cpus = gather(machine, profile);
    complete_nodes(&mut cpus);
    complete_domains(&mut cpus);
    let stops: Vec<Stop> = cpus
        .iter()
        .map(|cpu| Stop { cpu: cpu.number, node: cpu.node.unwrap_or(0), domain: cpu.domain.unwrap_or(0) })
        .collect();
    order(&stops, cpus.iter().take_while(|cpu| cpu.in_tsp_order).count())
}

/// Each CPU once: those of `tsp_order`, then the machine's, then the rest.
///
/// A profile built in code has not been through the reader's checks, so a repeat or a number past the limit
/// is ignored here.
fn gather(machine: Option<&Topology>, profile: &Profile) -> Vec<Cpu> {
    let mut cpus = Vec::new();
    let mut indexes = BTreeMap::new();
    let mut note = |number: u16, fact: &dyn Fn(&mut Cpu)| {
        if usize::from(number) < MAX_CPUS {
            let index = *indexes.entry(number).or_insert_with(|| {
                cpus.push(Cpu { number, ..Cpu::default() });
                cpus.len() - 1
            });
            fact(&mut cpus[index]);
        }
    };
    for &number in profile.tsp_order.iter().flatten() {
        note(number, &|cpu| cpu.in_tsp_order = true);
    }
    for &number in machine.map_or(&[][..], Topology::tour) {
        note(number, &|cpu| cpu.discovered = machine.map(|machine| machine.place(number.into())));
    }
    for (number, node) in members(profile.nodes.as_deref()) {
        note(number, &|cpu| cpu.node = cpu.node.or(Some(node)));
    }
    for (number, domain) in members(profile.domains.as_deref()) {
        note(number, &|cpu| cpu.domain = cpu.domain.or(Some(domain)));
    }
    cpus
}

/// Each CPU of some groups, with the index of its group.
pub(super) fn members(groups: Option<&[Vec<u16>]>) -> impl Iterator<Item = (u16, usize)> {
    groups
        .into_iter()
        .flatten()
        .enumerate()
        .flat_map(|(index, cpus)| cpus.iter().map(move |&cpu| (cpu, index)))
}

fn complete_nodes(cpus: &mut [Cpu]) {
    inherit(cpus, |cpu| &mut cpu.node, |cpu| cpu.domain);
    inherit(cpus, |cpu| &mut cpu.node, Cpu::discovered_cache);
    inherit(cpus, |cpu| &mut cpu.node, Cpu::discovered_node);
    for cpu in cpus.iter_mut() {
        cpu.node = cpu.node.or(cpu.discovered_node());
    }
    // What remains are CPUs that the machine lacks. Their domain may have gained a node just now.
    inherit(cpus, |cpu| &mut cpu.node, |cpu| cpu.domain);
    let mut previous = cpus.iter().find_map(|cpu| cpu.node);
    let mut domain_nodes = BTreeMap::new();
    for cpu in cpus {
        if cpu.node.is_none() {
            cpu.node = cpu.domain.map_or(previous, |domain| *domain_nodes.entry(domain).or_insert(previous));
        }
        previous = cpu.node;
    }
}

fn complete_domains(cpus: &mut [Cpu]) {
    inherit(cpus, |cpu| &mut cpu.domain, |cpu| cpu.node.zip(cpu.discovered_cache()));
    for cpu in cpus.iter_mut() {
        cpu.domain = cpu.domain.or(cpu.discovered_cache());
    }
    inherit(cpus, |cpu| &mut cpu.domain, |cpu| cpu.node);
}

/// Gives each CPU whose `label` is missing that of the first labelled CPU in the same `group`.
fn inherit<G: Ord>(
    cpus: &mut [Cpu],
    label: fn(&mut Cpu) -> &mut Option<usize>,
    group: fn(&Cpu) -> Option<G>,
) {
    let mut labels = BTreeMap::new();
    for cpu in cpus.iter_mut() {
        if let Some((group, known)) = group(cpu).zip(*label(cpu)) {
            labels.entry(group).or_insert(known);
        }
    }
    for cpu in cpus {
        if label(cpu).is_none() {
            *label(cpu) = group(cpu).and_then(|group| labels.get(&group).copied());
        }
    }
}

/// Keeps the first `fixed` stops in order and fits the others in among them, grouped by node and by domain.
fn order(stops: &[Stop], fixed: usize) -> Vec<Stop> {
    // A group is a node (no domain) or a domain.
    let groups = |stop: &Stop| [(stop.node, None), (stop.node, Some(stop.domain))];
    let (mut first, mut last_fixed) = (BTreeMap::new(), BTreeMap::new());
    for (index, stop) in stops.iter().enumerate() {
        for group in groups(stop) {
            first.entry(group).or_insert(index);
            if index < fixed {
                last_fixed.insert(group, index);
            }
        }
    }
    let mut ordered: Vec<_> = stops.iter().copied().enumerate().collect();
    ordered.sort_by_cached_key(|(index, stop)| {
        if *index < fixed {
            return (*index, None, None);
        }
        let [node, domain] = groups(stop);
        let after = last_fixed.get(&domain).or(last_fixed.get(&node)).copied().unwrap_or(fixed);
        (after, first.get(&node), first.get(&domain))
    });
    ordered.into_iter().map(|(_, stop)| stop).collect()
}

#[cfg(test)]
mod tests;
