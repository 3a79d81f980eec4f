use std::convert::Infallible;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use super::*;
use crate::machine::Random;
use crate::platform::{Linux, MILLISECOND};

const PLAN: Plan = Plan { threads: 8, nodes: 2, window: MILLISECOND, repeats: 5 };

/// Calibrates a made-up machine, on which `cost` gives a section's time from the settings and the level.
fn calibrate(plan: Plan, mut cost: impl FnMut(&Sanl, f64) -> f64) -> Calibration {
    let mut trials = 0;
    let run = |trial: &Trial| {
        trials += 1;
        let level = 5000.0 / (5000.0 + trial.interval as f64);
        let nanos = (1e6 * cost(&trial.sanl, level)) as Nanos;
        Ok::<_, Infallible>(vec![Tally { sections: 1, nanos, contended: 1, delegated: 0, levels: level }])
    };
    let Ok(calibration) = plan.calibrate(run);
    assert!(trials <= plan.most_trials());
    calibration
}

/// A machine whose crossovers are at these levels.
fn crossing_at(theta_l: f64, theta_f: f64) -> impl Fn(&Sanl, f64) -> f64 {
    move |sanl, level| match (sanl.theta_l, sanl.policy) {
        (Some(1.0), _) => level / theta_l,
        (_, Some(SanlPolicy::DistanceFirst)) => theta_f / level,
        _ => 1.0,
    }
}

#[track_caller]
fn assert_near(found: Option<f64>, wanted: f64, tolerance: f64) {
    assert!(found.is_some_and(|found| (found - wanted).abs() <= tolerance), "{found:?} is not {wanted}");
}

#[test]
fn finds_the_levels_at_which_the_rivals_are_equal() {
    for (theta_l, theta_f) in [(0.17, 0.56), (0.06, 0.4), (0.7, 0.2)] {
        let found = calibrate(PLAN, crossing_at(theta_l, theta_f));
        assert_near(found.sanl.theta_l, theta_l, 0.03);
        assert_near(found.sanl.theta_f, theta_f, 0.03);
        assert_eq!(found.no_crossover, NoCrossover::default());
    }
}

#[test]
fn noise_and_stalls_hardly_move_a_threshold() {
    for seed in 0..50 {
        let (mut random, cost) = (Random(seed), crossing_at(0.17, 0.56));
        let mut noise = || if random.below(30) == 0 { 9.0 } else { 1.0 + random.below(40) as f64 / 1000.0 };
        let found = calibrate(PLAN, |sanl, level| cost(sanl, level) * noise()).sanl;
        assert_near(found.theta_l, 0.17, 0.03);
        assert_near(found.theta_f, 0.56, 0.06);
    }
}

#[test]
fn no_threshold_is_invented() {
    let reasons = |found: Calibration| {
        assert_eq!((found.sanl.theta_l, found.sanl.theta_f), (None, None));
        [found.no_crossover.theta_l, found.no_crossover.theta_f].map(Option::unwrap)
    };
    assert_eq!(
        reasons(calibrate(PLAN, crossing_at(2.0, 0.001))),
        [
            "delegation does not overtake MCS as contention grows to 0.99",
            "distance-first beats NUMA-blind delegation at every contention level down to 0.02"
        ]
    );
    let one_lucky_win =
        |sanl: &Sanl, level| if sanl.theta_l == Some(1.0) && level > 0.985 { 2.0 } else { 1.0 };
    assert_eq!(
        reasons(calibrate(Plan { nodes: 1, ..PLAN }, one_lucky_win))[1],
        "one node: no client is remote"
    );
    let alone = calibrate(Plan { threads: 1, ..PLAN }, |_, _| unreachable!("one thread needs no trial"));
    assert_eq!(reasons(alone), ["one CPU: nothing contends"; 2]);
}

#[test]
fn the_limit_follows_the_best_one_at_each_level() {
    let cost = |sanl: &Sanl, level: f64| match sanl.l_s {
        Some([limit, 0.0, 0.0]) => 1.0 + ((limit + 0.1) * level).ln().abs(),
        _ => 1.0,
    };
    let [c0, c1, c2] = calibrate(PLAN, cost).sanl.l_s.unwrap();
    for x in [1.0, 3.0, 10.0, 20.0] {
        let limit = c0 + c1 * x + c2 * x * x;
        assert!((x / 2.0..x * 2.0).contains(&limit), "{limit} at {x}");
    }
}

#[test]
fn mere_noise_makes_no_threshold() {
    for seed in 0..50 {
        let mut random = Random(seed);
        let found = calibrate(PLAN, |_, _| 1.0 + random.below(200) as f64 / 1000.0).sanl;
        assert_eq!((found.theta_l, found.theta_f), (None, None), "seed {seed}");
    }
}

#[test]
fn a_fit_has_as_many_terms_as_its_points_bear() {
    let on_curve = |xs: &[f64]| xs.iter().map(|&x| (x, 2.0 - 3.0 * x + 0.5 * x * x)).collect::<Vec<_>>();
    assert_eq!(fit::quadratic(&on_curve(&[1.0, 1.01, 2.0, 7.0, 30.0])), Some([2.0, -3.0, 0.5]));
    assert_eq!(fit::quadratic(&[(1.0, 3.0), (2.0, 5.0)]), Some([1.0, 2.0, 0.0]));
    assert_eq!(fit::quadratic(&[(1.0, 0.0), (1.001, 9.0), (1.002, 3.0)]), Some([4.0, 0.0, 0.0]));
    assert_eq!(fit::quadratic(&[]), None);
}

#[test]
fn a_failed_trial_ends_the_calibration() {
    assert_eq!(PLAN.calibrate(|trial| Err(trial.parameter)), Err("θ_l"));
}

#[test]
fn each_thread_counts_sections_that_ran() {
    let trial =
        Trial { parameter: "", sanl: Sanl::default(), threads: 3, interval: 50, duration: MILLISECOND };
    let (done, tallies) = std::sync::mpsc::channel();
    let bench: &Bench<Linux> = Box::leak(Box::default());
    for index in 0..trial.threads {
        let done = done.clone();
        thread::spawn(move || done.send(bench.work(&trial, index)));
    }
    let next = |_| tallies.recv_timeout(std::time::Duration::from_secs(60)).unwrap();
    let tallies: Vec<Tally> = (0..trial.threads).map(next).collect();
    assert!(tallies.iter().all(|tally| tally.sections > 0 && tally.contended <= tally.sections));
    assert!(tallies.iter().map(|tally| tally.sections).sum::<u64>() <= bench.data.load(Relaxed));
}
