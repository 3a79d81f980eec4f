use super::*;

/// Checks everything that an engine may rely on.
pub fn assert_consistent(topology: &Topology) {
    let (mut node_sizes, mut caches) = (Vec::new(), 0);
    for (stop, &cpu) in topology.tour().iter().enumerate() {
        let place = topology.place(cpu.into());
        let (node, cache) = (usize::from(place.node), usize::from(place.cache));
        assert_eq!(usize::from(place.stop), stop);
        assert!(node <= node_sizes.len() && cache <= caches, "numbered by first appearance");
        assert_eq!(topology.node_of_cache(cache), node);
        node_sizes.resize(node_sizes.len().max(node + 1), 0);
        node_sizes[node] += 1;
        caches = caches.max(cache + 1);
    }
    assert_eq!(caches, topology.caches());
    assert_eq!(node_sizes, (0..topology.nodes()).map(|node| topology.cpus_in_node(node)).collect::<Vec<_>>());
    for cpu in (0..300).chain([MAX_CPUS - 1, MAX_CPUS, usize::MAX]) {
        let place = topology.place(cpu);
        assert_eq!(place, topology.place(topology.tour()[usize::from(place.stop)].into()));
    }
}

/// The tour of a consistent topology, with `|` where the cache changes and `||` where the node does.
pub fn sketch(topology: &Topology) -> String {
    assert_consistent(topology);
    let mut words = Vec::new();
    let mut previous = Place::default();
    for &cpu in topology.tour() {
        let place = topology.place(cpu.into());
        if place.cache != previous.cache {
            words.push(if place.node == previous.node { "|" } else { "||" }.to_string());
        }
        words.push(cpu.to_string());
        previous = place;
    }
    words.join(" ")
}

#[test]
fn the_unknown_machine_has_one_of_everything() {
    static UNKNOWN: Topology = Topology::UNKNOWN;
    assert_eq!(sketch(&UNKNOWN), "0");
    assert_eq!(UNKNOWN, Topology::flat(1));
    assert_eq!((UNKNOWN.cpus_in_node(1), UNKNOWN.node_of_cache(1)), (0, 0));
}

#[test]
fn virtual_machines_are_numbered_consecutively() {
    assert_eq!(sketch(&Topology::flat(3)), "0 1 2");
    assert_eq!(sketch(&Topology::uniform(2, 2, 2)), "0 1 | 2 3 || 4 5 | 6 7");
}

#[test]
fn absurd_sizes_are_clamped() {
    assert_eq!(Topology::uniform(0, 0, 0), Topology::UNKNOWN);
    assert_eq!(Topology::uniform(usize::MAX, usize::MAX, usize::MAX), Topology::flat(MAX_CPUS));
    let many_nodes = Topology::uniform(usize::MAX, 1, 1);
    assert_consistent(&many_nodes);
    assert_eq!(many_nodes.nodes(), MAX_CPUS);
}

#[test]
fn cpus_plugged_in_later_are_spread_over_the_tour() {
    let topology = Topology::flat(4);
    assert_eq!([4, 5, 6, 7].map(|cpu| topology.place(cpu).stop), [0, 1, 2, 3]);
}

#[test]
fn this_machine_has_every_allowed_cpu() {
    let topology = Topology::discover();
    assert_consistent(&topology);
    assert!(allowed_cpus().iter().all(|&cpu| topology.tour().contains(&(cpu as u16))));
}
