//! What the shared object needs and what it exports, as `readelf` sees them.

use std::collections::BTreeSet;

use libtest_mimic::Trial;
use numalock_tests::process::{command, run};
use numalock_tests::product;

use crate::test;

/// The prefix of each family, and its interposed calls. Only a condvar's `destroy` has waiters to deal with.
const API: &[(&str, &str)] = &[
    ("pthread_mutex_", "lock trylock timedlock clocklock unlock"),
    ("pthread_spin_", "lock trylock unlock"),
    ("pthread_cond_", "wait timedwait clockwait signal broadcast destroy"),
    ("pthread_rwlock_", "rdlock tryrdlock timedrdlock clockrdlock unlock"),
    ("pthread_rwlock_", "wrlock trywrlock timedwrlock clockwrlock"),
    ("sem_", "wait trywait timedwait clockwait post"),
    ("pthread_barrier_", "wait"),
    ("mtx_", "lock trylock timedlock unlock"),
    ("cnd_", "wait timedwait signal broadcast destroy"),
];

pub fn trials() -> Vec<Trial> {
    vec![
        test("linkage::needs_only_libc_libgcc_and_the_loader", needs_only_the_basics),
        test("linkage::exports_the_whole_api_unversioned", exports_the_whole_api),
        test("linkage::leaves_init_and_attributes_to_glibc", leaves_init_to_glibc),
    ]
}

fn readelf(option: &str) -> String {
    run(command("readelf").env("LC_ALL", "C").args(["--wide", option]).arg(product::library())).clean_stdout()
}

/// The defined dynamic symbols. A versioned one reads `name@VERSION`.
fn exports() -> BTreeSet<String> {
    let table = readelf("--dyn-syms");
    let names = table.lines().filter_map(|line| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [_, _, _, _, "GLOBAL" | "WEAK", _, section, name, ..] if section != "UND" => Some(name.to_owned()),
        _ => None,
    });
    let names: BTreeSet<_> = names.collect();
    assert!(!names.is_empty(), "no exports in:\n{table}");
    names
}

fn needs_only_the_basics() {
    let section = readelf("--dynamic");
    let entries = section.lines().filter(|line| line.contains("(NEEDED)"));
    let needed: Vec<_> = entries.filter_map(|line| line.split(['[', ']']).nth(1)).collect();
    assert!(needed.contains(&"libc.so.6"), "{section}");
    for name in needed {
        assert!(["libc.so", "libgcc_s.so", "ld-linux"].iter().any(|ok| name.starts_with(ok)), "needs {name}");
    }
}

fn exports_the_whole_api() {
    let exports = exports();
    let api =
        API.iter().flat_map(|(prefix, calls)| calls.split(' ').map(move |call| format!("{prefix}{call}")));
    let missing: Vec<_> = api.filter(|name| !exports.contains(name)).collect();
    assert!(missing.is_empty(), "missing or versioned: {missing:?}");
}

fn leaves_init_to_glibc() {
    let mut taken = exports();
    taken.retain(|name| API.iter().any(|(prefix, _)| name.starts_with(prefix.trim_end_matches('_'))));
    taken.retain(|name| name.contains("_init") || name.contains("attr_"));
    // Exported only to send callers of its old version to the current one.
    taken.retain(|name| name != "pthread_cond_init");
    assert!(taken.is_empty(), "exported: {taken:?}");
}
