use std::collections::BTreeSet;

use super::super::test_tree::Random;
use super::super::topology::tests::{assert_consistent, sketch};
use super::*;

fn overlaid(machine: &Topology, keys: &str) -> String {
    sketch(&machine.with_profile(&Profile::parse(format!(r#"{{"version": 1, {keys}}}"#).as_bytes()).unwrap()))
}

#[test]
fn an_empty_profile_changes_nothing() {
    let machine = Topology::uniform(2, 2, 3);
    assert_eq!(machine.with_profile(&Profile::default()), machine);
    assert_eq!(overlaid(&machine, r#""nodes": [], "domains": [[]], "tsp_order": []"#), sketch(&machine));
}

#[test]
fn each_key_overrides_only_its_own_part() {
    let machine = Topology::uniform(2, 2, 2);
    assert_eq!(overlaid(&machine, r#""nodes": [[0,1,2,3,4,5,6,7]]"#), "0 1 | 2 3 | 4 5 | 6 7");
    assert_eq!(overlaid(&machine, r#""domains": [[0,2], [1,3], [4,5,6,7]]"#), "0 2 | 1 3 || 4 5 6 7");
    assert_eq!(overlaid(&machine, r#""tsp_order": [7,6,5,4,0,1,3,2]"#), "7 6 | 5 4 || 0 1 | 3 2");
}

#[test]
fn domains_are_split_at_node_borders() {
    assert_eq!(overlaid(&Topology::flat(4), r#""nodes": [[0,2], [1,3]]"#), "0 2 || 1 3");
    assert_eq!(overlaid(&Topology::uniform(2, 1, 2), r#""domains": [[0,1,2,3]]"#), "0 1 || 2 3");
}

#[test]
fn cpus_that_the_machine_lacks_are_kept() {
    let machine = Topology::flat(2);
    assert_eq!(overlaid(&machine, r#""nodes": [[0,1,2], [3,4]], "tsp_order": [0,2,1,4,3]"#), "0 2 1 || 4 3");
    assert_eq!(overlaid(&machine, r#""domains": [[0,1,2], [3,4]]"#), "0 1 2 | 3 4");
    assert_eq!(overlaid(&Topology::uniform(2, 1, 1), r#""tsp_order": [9,0,8,1,7]"#), "9 0 8 || 1 7");
}

#[test]
fn cpus_that_the_profile_lacks_stay_with_their_neighbours() {
    let machine = Topology::uniform(2, 2, 2);
    assert_eq!(overlaid(&machine, r#""nodes": [[0], [2]]"#), "0 1 || 2 3 || 4 5 | 6 7");
    assert_eq!(overlaid(&machine, r#""domains": [[0, 2]]"#), "0 1 2 3 || 4 5 | 6 7");
    assert_eq!(overlaid(&machine, r#""tsp_order": [7, 1]"#), "7 6 | 4 5 || 1 0 | 2 3");
    assert_eq!(overlaid(&machine, r#""tsp_order": [2, 0]"#), "2 3 | 0 1 || 4 5 | 6 7");
}

#[test]
fn any_profile_gives_a_consistent_tour_of_both_sets_of_cpus() {
    fn list(random: &mut Random) -> Vec<u16> {
        (0..random.below(8))
            .map(|_| if random.below(20) == 0 { u16::MAX } else { random.below(40) as u16 })
            .collect()
    }
    fn groups(random: &mut Random) -> Option<Vec<Vec<u16>>> {
        (random.below(3) > 0).then(|| (0..random.below(4)).map(|_| list(random)).collect())
    }
    for seed in 0..1000 {
        let random = &mut Random(seed);
        let machine = Topology::uniform(random.below(4), random.below(4), random.below(4));
        let (nodes, domains, order) = (groups(random), groups(random), list(random));
        let grouped = nodes.iter().chain(&domains).flatten().flatten();
        let mut expected: BTreeSet<u16> = grouped.chain(&order).chain(machine.tour()).copied().collect();
        expected.remove(&u16::MAX);

        let profile = Profile { nodes, domains, tsp_order: Some(order.clone()), ..Profile::default() };
        let topology = machine.with_profile(&profile);
        assert_consistent(&topology);
        assert_eq!(topology.tour().iter().copied().collect::<BTreeSet<_>>(), expected, "seed {seed}");
        let first_mentions = order.iter().filter(|cpu| expected.remove(cpu));
        assert!(first_mentions.map(|&cpu| topology.place(cpu.into()).stop).is_sorted(), "seed {seed}");
    }
}
