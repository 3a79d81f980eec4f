use super::*;

fn matrix(count: usize, nanos: impl FnMut(usize, usize) -> f64) -> Latencies {
    Latencies::from_fn((0..count as u16).collect(), nanos)
}

fn length(latencies: &Latencies) -> f64 {
    latencies.mean_hop(&latencies.tour()) * latencies.cpus().len() as f64
}

/// The shortest way from `from` through all of `rest` to index 0, by trying every order.
fn shortest(latencies: &Latencies, from: usize, rest: &mut [usize]) -> f64 {
    let through = |first: usize| {
        let mut rest = rest.to_vec();
        let next = rest.swap_remove(first);
        latencies.between(from, next) + shortest(latencies, next, &mut rest)
    };
    (0..rest.len()).map(through).min_by(f64::total_cmp).unwrap_or(latencies.between(from, 0))
}

#[test]
fn a_tour_has_each_cpu_once_and_is_the_same_each_time() {
    for seed in 0..40 {
        let mut random = Random(seed);
        let cpus: Vec<u16> = (0..seed as u16).map(|index| 3 * index + 1).collect();
        // Few distinct latencies make many ties.
        let spread = [1, 3, 300][random.below(3)];
        let latencies = Latencies::from_fn(cpus.clone(), |_, _| 1.0 + random.below(spread) as f64);
        let mut tour = latencies.tour();
        assert_eq!(tour, latencies.tour(), "seed {seed}");
        tour.sort_unstable();
        assert_eq!(tour, cpus, "seed {seed}");
    }
}

#[test]
fn a_small_tour_is_the_shortest() {
    for seed in 0..200 {
        let mut random = Random(seed);
        let count = 4 + random.below(5);
        let latencies = matrix(count, |_, _| 1.0 + random.below(300) as f64);
        let best = shortest(&latencies, 0, &mut (1..count).collect::<Vec<_>>());
        assert_eq!(length(&latencies).round(), best, "seed {seed}");
    }
}

#[test]
fn a_hidden_ring_of_domains_is_found() {
    for seed in 0..10 {
        let mut random = Random(seed);
        let (domains, size) = (3 + random.below(8), 2 + random.below(5));
        let seats = random.permutation(domains * size);
        let latencies = matrix(seats.len(), |a, b| {
            let apart = (seats[a] / size).abs_diff(seats[b] / size);
            20.0 + 50.0 * apart.min(domains - apart) as f64
        });
        assert_eq!(length(&latencies).round() as usize, 20 * seats.len() + 50 * domains, "seed {seed}");
    }
}
