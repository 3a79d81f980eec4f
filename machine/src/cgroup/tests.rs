use super::super::test_tree::Tree;
use super::*;

fn process_in(memberships: &str) -> Tree {
    let tree = Tree::new();
    tree.write("proc/self/cgroup", memberships);
    tree
}

fn v1(tree: &Tree, directory: &str, runtime: i64) {
    tree.write(&format!("{directory}/cgroup.procs"), "");
    tree.write(&format!("{directory}/cpu.cfs_quota_us"), format!("{runtime}\n"));
    tree.write(&format!("{directory}/cpu.cfs_period_us"), "100000\n");
}

fn v2(tree: &Tree, directory: &str, max: &str) {
    tree.write(&format!("{directory}/cgroup.procs"), "");
    tree.write(&format!("{directory}/cpu.max"), format!("{max}\n"));
}

#[test]
fn the_tightest_ancestor_binds() {
    let tree = process_in("0::/a/b:c/d/leaf\n");
    v2(&tree, "sys/fs/cgroup/a", "400000 100000");
    v2(&tree, "sys/fs/cgroup/a/b:c", "75000 50000");
    v2(&tree, "sys/fs/cgroup/a/b:c/d", "max 100000");
    v2(&tree, "sys/fs/cgroup/a/other", "1000 100000");
    tree.write("sys/fs/cgroup/a/b:c/d/leaf/cgroup.procs", "");
    assert_eq!(quota(tree.root()), Some(1.5));
}

#[test]
fn in_a_namespace_the_top_of_the_mount_has_the_quota() {
    let tree = process_in("0::/\n");
    v2(&tree, "sys/fs/cgroup", "50000 100000");
    assert_eq!(quota(tree.root()), Some(0.5));
}

#[test]
fn a_hybrid_system_keeps_its_quota_in_v1() {
    let tree = process_in("5:cpuset:/x\n4:cpu,cpuacct:/a/b\n0::/y\n");
    v1(&tree, "sys/fs/cgroup/cpu", -1);
    v1(&tree, "sys/fs/cgroup/cpu/a", 250_000);
    v1(&tree, "sys/fs/cgroup/cpu/a/b", -1);
    assert_eq!(quota(tree.root()), Some(2.5));
}

#[test]
fn without_a_namespace_only_the_tail_of_the_path_is_mounted() {
    let tree = process_in("4:cpu,cpuacct:/docker/abc/job\n");
    tree.write(
        "proc/self/mountinfo",
        "30 20 0:1 /docker/abc /sys/fs/cgroup/cpuset ro - cgroup cgroup rw,cpuset\n\
         31 20 0:2 /docker/abc /sys/fs/cgroup/cpu,cpuacct ro master:9 - cgroup cgroup rw,cpu,cpuacct\n",
    );
    v1(&tree, "sys/fs/cgroup/cpu,cpuacct", 300_000);
    v1(&tree, "sys/fs/cgroup/cpu,cpuacct/job", 200_000);
    assert_eq!(quota(tree.root()), Some(2.0));
}

#[test]
fn the_mount_that_shows_most_ancestors_is_used() {
    let tree = process_in("0::/a\\x2db/c\n");
    tree.write(
        "proc/self/mountinfo",
        "broken\n\
         31 20 0:2 /a\\134x2db /my\\040groups rw - cgroup2 none rw\n\
         32 20 0:2 /a\\134x2db/c /leaf rw - cgroup2 none rw\n",
    );
    v2(&tree, "my groups", "100000 100000");
    v2(&tree, "my groups/c", "300000 100000");
    v2(&tree, "leaf", "300000 100000");
    assert_eq!(quota(tree.root()), Some(1.0));
}

#[test]
fn the_usual_mount_is_the_last_resort() {
    for tree in [Tree::new(), process_in("1:cpu:/docker/abc\n")] {
        v1(&tree, "sys/fs/cgroup/cpu", 200_000);
        assert_eq!(quota(tree.root()), Some(2.0));
    }
}

#[test]
fn a_process_outside_its_namespace_is_not_bound_by_it() {
    let tree = process_in("0::/../other\n");
    v2(&tree, "sys/fs/cgroup", "50000 100000");
    v2(&tree, "sys/fs/other", "50000 100000");
    assert_eq!(quota(tree.root()), None);
}

#[test]
fn nonsense_is_no_quota() {
    assert_eq!(quota(Tree::new().root()), None);
    assert_eq!(quota(process_in("garbage\n::\n").root()), None);
    let tree = process_in("0::/\n");
    for max in ["", "max 100000", "0 100000", "100000 0", "-5 100000", "NaN 1", "100000"] {
        v2(&tree, "sys/fs/cgroup", max);
        assert_eq!(quota(tree.root()), None, "{max}");
    }
}
