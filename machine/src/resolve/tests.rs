use super::super::test_tree::Tree;
use super::*;

const XEON: &str = "Intel(R) Xeon(R) CPU E5-2670 0 @ 2.60GHz";
const KEY: &str = "intel-xeon-cpu-e5-2670-0-2-60ghz-32cpu-2node.json";
const NODES: [&str; 2] = ["0-7,16-23", "8-15,24-31"];

/// A machine of 32 CPUs with an L3 for each node, on which `sibling` gives the other thread of a core.
fn host(tree: &Tree, model: &str, nodes: [&str; 2], sibling: fn(u16) -> u16) -> Host {
    for (node, list) in nodes.into_iter().enumerate() {
        tree.write(&format!("sys/devices/system/node/node{node}/cpulist"), list);
        for cpu in super::super::cpu_list::parse(list).unwrap() {
            let directory = format!("sys/devices/system/cpu/cpu{cpu}");
            let core = format!("{},{}", cpu.min(sibling(cpu)), cpu.max(sibling(cpu)));
            tree.write(&format!("{directory}/cache/index3/shared_cpu_list"), list);
            tree.write(&format!("{directory}/topology/thread_siblings_list"), core);
        }
    }
    let sysfs = tree.root().join("sys");
    Host {
        discovered: Topology::from_sysfs(&sysfs),
        sysfs,
        model: model.to_owned().into(),
        user_directory: Some(tree.root().join("user")),
        system_directory: tree.root().join("etc"),
    }
}

fn source(host: &Host, named: Option<&str>) -> Source {
    host.resolve(named.map(OsStr::new), Detail::ForEngines).source
}

#[test]
fn a_shipped_profile_needs_the_model_and_the_numbering() {
    let found = |model, nodes, sibling| source(&host(&Tree::new(), model, nodes, sibling), None);
    assert_eq!(found(XEON, NODES, |cpu| cpu ^ 16), Source::Matched("xeon-e5-2670"));
    assert_eq!(found("Intel(R) Xeon(R) CPU E5-2670 v2 @ 2.50GHz", NODES, |cpu| cpu ^ 16), Source::Sysfs);
    assert_eq!(found(XEON, NODES, |cpu| cpu ^ 1), Source::Sysfs);
    assert_eq!(found(XEON, ["0-3,8-11,16-19,24-27", "4-7,12-15,20-23,28-31"], |cpu| cpu ^ 16), Source::Sysfs);
}

#[test]
fn each_source_outranks_the_one_before() {
    let tree = Tree::new();
    let host = host(&tree, XEON, NODES, |cpu| cpu ^ 16);
    let write = |path: &str| tree.write(path, r#"{"version": 1}"#);
    write("user/another-machine-32cpu-2node.json");
    assert_eq!(source(&host, Some(" ")), Source::Matched("xeon-e5-2670"));
    assert_eq!(write(&format!("etc/{KEY}")), host.system_path());
    assert_eq!(source(&host, None), Source::System(host.system_path()));
    let saved = write(&format!("user/{KEY}"));
    assert_eq!(host.saved_path().as_ref(), Some(&saved));
    assert_eq!(source(&host, None), Source::Saved(saved));
    assert_eq!(source(&host, Some(" Opteron_6274")), Source::Named("opteron-6274"));
    let file = write("box.json");
    assert_eq!(source(&host, file.to_str()), Source::File(file));
}

#[test]
fn a_bad_profile_is_reported_and_the_next_one_used() {
    let tree = Tree::new();
    let host = host(&tree, XEON, NODES, |cpu| cpu ^ 16);
    tree.write(&format!("user/{KEY}"), "{");
    let resolved = host.resolve(Some("opteron".as_ref()), Detail::ForEngines);
    assert_eq!(resolved.source, Source::Matched("xeon-e5-2670"));
    assert!(resolved.refused.unwrap().to_string().contains("nor a shipped profile (opteron-6274, "));
    assert!(matches!(&resolved.damaged[..], [error] if error.to_string().contains(KEY)));
}

#[test]
fn the_users_directory_follows_the_xdg_rules() {
    let directory = |config: &'static str, home: &'static str| {
        Host::with_environment(|name| Some(if name == "HOME" { home } else { config }.into())).user_directory
    };
    assert_eq!(directory("/config", "/home"), Some("/config/numalock".into()));
    assert_eq!(directory("relative", "/home"), Some("/home/.config/numalock".into()));
    assert_eq!(directory("", ""), None);
}
