use super::*;
use crate::Random;

/// A machine with these numbers of threads in a core, a domain, a node and all, numbered at random. Its latencies
/// are off by up to a tenth.
fn machine(sizes: [usize; 4], nanos: [f64; 4], seed: u64) -> (Groups, Latencies) {
    let mut random = Random(seed);
    let seats = random.permutation(sizes[3]);
    let cpus: Vec<u16> = (0..seats.len() as u16).collect();
    let [cores, domains, nodes, _] = sizes.map(|size| partition(&cpus, |cpu| seats[usize::from(cpu)] / size));
    let latencies = Latencies::from_fn(cpus, |a, b| {
        let level = sizes.iter().position(|size| seats[a] / size == seats[b] / size).unwrap();
        nanos[level] * (0.9 + random.below(200) as f64 / 1000.0)
    });
    (Groups { nodes, domains, cores }, latencies)
}

#[test]
fn cores_domains_and_nodes_are_found_however_cpus_are_numbered() {
    for seed in 0..20 {
        for (sizes, nanos) in [
            ([2, 8, 32, 64], [8.0, 22.0, 100.0, 220.0]),
            ([2, 6, 24, 24], [7.0, 24.0, 90.0, 0.0]),
            ([2, 16, 16, 32], [8.0, 48.0, 0.0, 135.0]),
            ([1, 10, 10, 40], [0.0, 50.0, 0.0, 140.0]),
            ([1, 16, 16, 16], [0.0, 45.0, 0.0, 0.0]),
            ([1, 2, 2, 2], [0.0, 45.0, 0.0, 0.0]),
            ([1, 1, 1, 1], [0.0; 4]),
        ] {
            let (groups, latencies) = machine(sizes, nanos, seed);
            assert_eq!(latencies.groups(), groups, "{sizes:?}, seed {seed}");
        }
    }
}

#[test]
fn latencies_reveal_domains_that_a_hypervisor_hides() {
    let (real, latencies) = machine([2, 8, 16, 32], [8.0, 22.0, 100.0, 220.0], 1);
    for domains in [&real.nodes, &real.cores] {
        let shown = Groups { domains: domains.clone(), ..real.clone() };
        assert_eq!(shown.pooled().split_by(&latencies), real);
    }
}

#[test]
fn known_borders_stand_when_latencies_do_not_show_them() {
    let (known, _) = machine([2, 4, 8, 16], [1.0; 4], 1);
    let flat = Latencies::from_fn(known.cpus(), |_, _| 50.0);
    assert_eq!(known.clone().split_by(&flat), known);
}

#[test]
fn one_fast_pair_does_not_leave_the_other_cores_each_alone() {
    let (known, _) = machine([1, 6, 6, 6], [1.0; 4], 1);
    let latencies = Latencies::from_fn(known.cpus(), |a, _| if a == 1 { 20.0 } else { 50.0 });
    assert_eq!(known.split_by(&latencies).domains, [vec![0, 1], vec![2, 3, 4, 5]]);
}
