use super::super::Topology;
use super::super::test_tree::{Random, Tree};
use super::super::topology::tests::{assert_consistent, sketch};
use super::*;

const L2: &str = "cache/index2/shared_cpu_list";
const L3: &str = "cache/index3/shared_cpu_list";
const CORE: &str = "topology/thread_siblings_list";

/// A tree with the given online CPUs and nodes.
fn machine(online: &str, nodes: &[&str]) -> Tree {
    let tree = Tree::new();
    tree.write("devices/system/cpu/online", format!("{online}\n"));
    for (id, cpus) in nodes.iter().enumerate() {
        tree.write(&format!("devices/system/node/node{id}/cpulist"), format!("{cpus}\n"));
    }
    tree
}

fn write_for_cpu(tree: &Tree, cpu: u16, file: &str, list: &str) {
    tree.write(&format!("devices/system/cpu/cpu{cpu}/{file}"), format!("{list}\n"));
}

/// Writes each list for each of its CPUs, as the kernel does.
fn share(tree: &Tree, file: &str, lists: &[&str]) {
    for list in lists {
        cpu_list::parse(list).unwrap().into_iter().for_each(|cpu| write_for_cpu(tree, cpu, file, list));
    }
}

fn seen(tree: &Tree) -> String {
    sketch(&Topology::from_sysfs(tree.root()))
}

#[test]
fn tours_by_node_then_cache_then_core() {
    let tree = machine("0-15", &["0-3,8-11", "4-7,12-15"]);
    share(&tree, L3, &["0-1,8-9", "2-3,10-11", "4-5,12-13", "6-7,14-15"]);
    share(&tree, CORE, &["0,8", "1,9", "2,10", "3,11", "4,12", "5,13", "6,14", "7,15"]);
    assert_eq!(seen(&tree), "0 8 1 9 | 2 10 3 11 || 4 12 5 13 | 6 14 7 15");
}

#[test]
fn sockets_may_be_interleaved() {
    let tree = machine("0-7", &["0,2,4,6", "1,3,5,7"]);
    share(&tree, L3, &["0,2,4,6", "1,3,5,7"]);
    share(&tree, CORE, &["0,4", "1,5", "2,6", "3,7"]);
    assert_eq!(seen(&tree), "0 4 2 6 || 1 5 3 7");
}

#[test]
fn a_regular_machine_needs_one_file_a_cache_and_two_for_its_cores() {
    let tree = machine("0-255", &["0-63,128-191", "64-127,192-255"]);
    for first in (0..128).step_by(4) {
        write_for_cpu(&tree, first, L3, &format!("{first}-{},{}-{}", first + 3, first + 128, first + 131));
    }
    write_for_cpu(&tree, 0, CORE, "0,128");
    write_for_cpu(&tree, 3, CORE, "3,131");
    let topology = Topology::from_sysfs(tree.root());
    assert_eq!((topology.nodes(), topology.caches()), (2, 32));
    assert_eq!(topology.tour(), (0..128).flat_map(|cpu| [cpu, cpu + 128]).collect::<Vec<_>>());
}

#[test]
fn a_pattern_that_only_the_first_core_follows_is_not_trusted() {
    let tree = machine("0-7", &["0-7"]);
    share(&tree, L3, &["0-7"]);
    share(&tree, CORE, &["0,4", "1-2", "3,5", "6", "7"]);
    assert_eq!(seen(&tree), "0 4 1 2 3 5 6 7");
}

#[test]
fn offline_cpus_and_nodes_without_cpus_are_dropped() {
    let tree = machine("0-1,3-4,6-7,4000-4001", &["0-7", "", "8-9", "4000-4001"]);
    share(&tree, L3, &["0-7", "4000-4001"]);
    share(&tree, CORE, &["0,4", "1", "6", "3,7"]);
    assert_eq!(seen(&tree), "0 4 1 3 7 6 || 4000 4001");
}

#[test]
fn node_numbers_may_be_sparse() {
    let tree = machine("0-3", &["0-1"]);
    tree.write("devices/system/node/node252/cpulist", "2\n");
    tree.write("devices/system/node/node8/cpulist", "3\n");
    assert_eq!(seen(&tree), "0 1 || 3 || 2");
    tree.write("devices/system/node/has_cpu", "0,8,252\n");
    assert_eq!(seen(&tree), "0 1 || 3 || 2");
}

#[test]
fn a_cache_that_spans_nodes_is_split() {
    let tree = machine("0-3", &["0-1", "2-3"]);
    share(&tree, L3, &["0-3"]);
    assert_eq!(seen(&tree), "0 1 || 2 3");
}

#[test]
fn the_l2_is_the_last_level_where_there_is_no_l3() {
    let tree = machine("0-5", &[]);
    share(&tree, L2, &["0-1", "2-3", "4-5"]);
    share(&tree, L3, &["0-3"]);
    assert_eq!(seen(&tree), "0 1 2 3 | 4 5");
}

#[test]
fn cores_with_private_caches_form_one_domain() {
    let tree = machine("0-11", &["0-11"]);
    for file in [L2, CORE] {
        share(&tree, file, &["0,6", "1,7", "2,8", "3,9", "4,10", "5,11"]);
    }
    assert_eq!(seen(&tree), "0 6 1 7 2 8 3 9 4 10 5 11");
}

#[test]
fn one_lone_core_does_not_hide_the_caches_after_it() {
    let tree = machine("0,2-5", &["0-5"]);
    share(&tree, L3, &["0", "2-3", "4-5"]);
    assert_eq!(seen(&tree), "2 3 | 4 5 | 0");
}

#[test]
fn partial_trees_give_what_they_can() {
    assert_eq!(Topology::from_sysfs(&Tree::new().root().join("absent")), Topology::UNKNOWN);
    assert_eq!(seen(&machine("0-2", &[])), "0 1 2");
    assert_eq!(seen(&machine("garbage", &["0-1", "2"])), "0 1 || 2");
    assert_eq!(seen(&machine("0-3", &["0-1", "garbage"])), "0 1 || 2 3");
    let only_cpus = Tree::new();
    share(&only_cpus, CORE, &["0,2", "1,10"]);
    assert_eq!(seen(&only_cpus), "0 2 1 10");
}

#[test]
fn allowed_cpus_count_as_online() {
    let places = |tree: &Tree| tour(tree.root(), &[5, 6]).iter().map(|s| (s.cpu, s.node)).collect::<Vec<_>>();
    assert_eq!(places(&Tree::new()), [(5, 0), (6, 0)]);
    assert_eq!(places(&machine("0-1", &["0-3", "4-7"])), [(0, 0), (1, 0), (5, 1), (6, 1)]);
}

#[test]
fn contradictory_files_still_give_each_cpu_once() {
    let mut random = Random(1);
    let mut list =
        || (0..12).filter(|_| random.below(3) == 0).map(|cpu| format!("{cpu},")).collect::<String>();
    for _ in 0..40 {
        let tree = machine("0-9", &[&list(), &list()]);
        for cpu in 0..10 {
            write_for_cpu(&tree, cpu, L3, &list());
            write_for_cpu(&tree, cpu, CORE, &list());
        }
        let topology = Topology::from_sysfs(tree.root());
        assert_consistent(&topology);
        assert_eq!(topology.tour().iter().copied().collect::<CpuSet>(), (0..10).collect());
    }
}
