//! From each run's figure to ratios, intervals and a recommendation.
//!
//! An engine is set against glibc round by round, which cancels whatever slowed a whole round. The logarithms of those
//! ratios get Student's interval, widened by Bonferroni's rule: among twenty engines that are all as fast as glibc, one
//! would otherwise win by luck every other time.

use numalock_core::engines::{Auto, Engine};
use serde::Serialize;
use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::statistics::Statistics;

use super::trial::{Failure, Trial};

/// The chance that all the intervals hold their true ratios.
pub const CONFIDENCE: f64 = 0.95;

#[derive(Serialize)]
pub struct Contender {
    pub engine: &'static str,
    /// One figure for each round.
    pub samples: Vec<f64>,
    pub mean: Option<f64>,
    pub deviation: Option<f64>,
    /// How many times better than glibc.
    pub ratio: Option<Ratio>,
    pub failure: Option<Failure>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Ratio {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
}

#[derive(Serialize)]
pub struct Comparison {
    version: u32,
    pub command: String,
    client: Option<String>,
    /// The pattern, or `None` for seconds of wall-clock time.
    pub metric: Option<String>,
    pub higher_is_better: bool,
    confidence: f64,
    pub rounds: usize,
    /// The best first, glibc among them, and the failures last.
    pub results: Vec<Contender>,
    pub recommendation: Option<Recommendation>,
}

#[derive(Serialize)]
pub struct Recommendation {
    pub engine: &'static str,
    pub ratio: Ratio,
    pub line: String,
}

impl Contender {
    pub fn new(engine: &'static str) -> Self {
        Self { engine, samples: Vec::new(), mean: None, deviation: None, ratio: None, failure: None }
    }
}

/// How figures are judged.
#[derive(Clone, Copy)]
struct Judge {
    higher_is_better: bool,
    /// How many intervals must hold together.
    intervals: usize,
}

impl Judge {
    /// How many times better `ours` are than `theirs`, from two rounds or more.
    fn ratio(self, ours: &[f64], theirs: &[f64]) -> Ratio {
        let sign = if self.higher_is_better { 1.0 } else { -1.0 };
        let gains: Vec<_> =
            ours.iter().zip(theirs).map(|(ours, theirs)| sign * (ours / theirs).ln()).collect();
        let rounds = gains.len() as f64;
        let student = StudentsT::new(0.0, 1.0, rounds - 1.0).expect("there are two rounds");
        let t = student.inverse_cdf(1.0 - (1.0 - CONFIDENCE) / 2.0 / self.intervals as f64);
        let (mean, margin) = ((&gains).mean(), t * (&gains).std_dev() / rounds.sqrt());
        Ratio { estimate: mean.exp(), low: (mean - margin).exp(), high: (mean + margin).exp().min(f64::MAX) }
    }

    /// Fills in the figures of `contenders`, of which glibc is the first, and puts them in order.
    fn rank(self, contenders: &mut [Contender]) {
        let glibc = contenders[0].samples.clone();
        for (index, contender) in contenders.iter_mut().enumerate().filter(|(_, each)| each.failure.is_none())
        {
            contender.mean = Some((&contender.samples).mean());
            contender.deviation = Some((&contender.samples).std_dev());
            contender.ratio = (index != 0).then(|| self.ratio(&contender.samples, &glibc));
        }
        let score =
            |each: &Contender| each.mean.map_or(0.0, |_| each.ratio.map_or(1.0, |ratio| ratio.estimate));
        contenders.sort_by(|one, other| score(other).total_cmp(&score(one)));
    }

    /// The best of the `ranked` that surely beat glibc; but the default engine if it does too and is not surely worse.
    fn winner(self, ranked: &[Contender]) -> Option<&Contender> {
        let mut winners = ranked.iter().filter(|each| each.ratio.is_some_and(|ratio| ratio.low > 1.0));
        let best = winners.next()?;
        let default = winners.find(|each| each.engine == Auto::NAME);
        default.filter(|default| self.ratio(&best.samples, &default.samples).low <= 1.0).or(Some(best))
    }
}

impl Comparison {
    /// `contenders` start with glibc, which has two samples or more.
    pub fn new(trial: &Trial, mut contenders: Vec<Contender>) -> Self {
        let options = trial.options;
        let higher_is_better = options.metric.is_some() && !options.lower_is_better;
        let (judge, rounds) =
            (Judge { higher_is_better, intervals: contenders.len() - 1 }, contenders[0].samples.len());
        judge.rank(&mut contenders);
        let recommend = |winner: &Contender| {
            let line = options.program.line(&trial.environment(winner.engine));
            Some(Recommendation { engine: winner.engine, ratio: winner.ratio?, line })
        };
        Self {
            version: 1,
            command: options.program.line(&Vec::new()),
            client: options.client.clone(),
            metric: options.metric.as_ref().map(ToString::to_string),
            higher_is_better,
            confidence: CONFIDENCE,
            rounds,
            recommendation: judge.winner(&contenders).and_then(recommend),
            results: contenders,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn winner(samples: &[(&'static str, Vec<f64>)]) -> Option<&'static str> {
        let contender = |(engine, samples): &(&'static str, Vec<f64>)| Contender {
            samples: samples.clone(),
            ..Contender::new(engine)
        };
        let mut contenders: Vec<_> = samples.iter().map(contender).collect();
        let judge = Judge { higher_is_better: false, intervals: samples.len() - 1 };
        judge.rank(&mut contenders);
        judge.winner(&contenders).map(|winner| winner.engine)
    }

    #[test]
    fn the_interval_is_students() {
        // Logarithms 1, 2 and 3: mean 2, standard error 1/√3, and t = 4.3027 at two degrees of freedom.
        let ratio =
            Judge { higher_is_better: true, intervals: 1 }.ratio(&[1.0, 2.0, 3.0].map(f64::exp), &[1.0; 3]);
        let margin = 4.3027 / 3f64.sqrt();
        for (found, expected) in
            [(ratio.estimate, 2.0), (ratio.low, 2.0 - margin), (ratio.high, 2.0 + margin)]
        {
            assert!((found.ln() - expected).abs() < 1e-3, "{ratio:?}");
        }
    }

    #[test]
    fn noise_alone_seldom_finds_a_winner_among_twenty() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut noise = || (0..10).map(|_| 1.0 + 0.2 * random.f64()).collect();
        let wins = (0..400).filter_map(|_| winner(&[(); 21].map(|()| ("mcs", noise())))).count();
        assert!(wins <= 20, "{wins} false winners in 400");
    }

    #[test]
    fn a_small_gain_shows_through_a_large_drift() {
        let (glibc, mcs) = (vec![1.0, 2.0, 3.0, 4.0], vec![0.95, 1.91, 2.84, 3.81]);
        assert_eq!(winner(&[("glibc", glibc), ("mcs", mcs)]), Some("mcs"));
    }

    #[test]
    fn the_default_wins_a_tie_and_no_more() {
        let with_mcs = |mcs| winner(&[("glibc", vec![2.0; 4]), ("auto", vec![1.0; 4]), ("mcs", mcs)]);
        assert_eq!(with_mcs(vec![0.9, 1.05, 0.95, 1.0]), Some("auto"));
        assert_eq!(with_mcs(vec![0.8, 0.81, 0.8, 0.79]), Some("mcs"));
    }
}
