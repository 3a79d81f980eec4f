//! SANL's profiler (sections 3.4.3 and 4.1 of its paper): θ_l, the quadratic for L_s, and θ_f, in that order.
//!
//! A [`Plan`] asks for one [`Trial`] after another. Its caller owns the machine: it puts [`Trial::sanl`] into the
//! platform's settings, and has each of its threads [work](Bench::work) on a fresh [`Bench`]. That machine may be
//! Linux or a simulated one.
//!
//! Departures:
//!
//! - A trial lasts milliseconds, and the sweep stops at the interval at which contention has gone.
//! - L_s is tried up to T_s and not to 1,000, since a server never makes more passes than that.

mod bench;
mod crossover;
mod fit;

pub use self::bench::{Bench, Tally};
use self::crossover::{Crossover, Duel};
use crate::engines::T_S;
use crate::machine::{NoCrossover, Sanl, SanlPolicy};
use crate::platform::Nanos;

/// The shortest pause between a thread's sections: the paper's 100 cycles. Each next one is twice as long.
const SHORTEST_INTERVAL: Nanos = 50;
/// The number of intervals. The last is 0.8 ms, near the paper's 2,000,000 cycles.
const INTERVALS: usize = 15;
/// The contention level at which a sweep ends: half the lowest threshold in the paper.
const LOWEST_LEVEL: f64 = 0.03;
/// The fewest intervals that a trial lasts, so that each thread's level has settled.
const INTERVALS_PER_TRIAL: Nanos = 20;
/// Halvings of the step that holds a crossover. They narrow it to a tenth of its interval.
const BISECTIONS: usize = 3;
/// The values of L_s that are tried.
const LIMITS: [u32; 6] = [0, 1, 3, 10, 30, T_S];
/// How many times faster one setting must be to beat another. Repeats of a trial differ by nearly this.
const MARGIN: f64 = 1.05;

/// The machine to calibrate, and how much time to spend on it.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    /// The threads that contend, each on a CPU of its own.
    pub threads: usize,
    /// The nodes that they are on.
    pub nodes: usize,
    /// The least length of a trial.
    pub window: Nanos,
    /// How often each trial is made. The median counts.
    pub repeats: usize,
}

/// One run of the micro-benchmark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Trial {
    /// The name of the parameter that it is for.
    pub parameter: &'static str,
    /// The settings that it needs.
    pub sanl: Sanl,
    /// The number of threads that must take part.
    pub threads: usize,
    /// The mean pause between a thread's sections.
    pub interval: Nanos,
    /// How long it lasts.
    pub duration: Nanos,
}

/// What goes into a profile.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Calibration {
    /// The parameters that were found.
    pub sanl: Sanl,
    /// Why the others were not.
    pub no_crossover: NoCrossover,
}

/// What a trial showed.
#[derive(Clone, Copy, Debug)]
struct Reading {
    /// The mean time from asking for the lock to having released it.
    nanos: f64,
    /// The mean of C_l.
    level: f64,
    /// The least `nanos` of any repeat of the trial.
    least_nanos: f64,
}

impl Reading {
    /// Whether it is clearly faster than even the other's best repeat.
    fn beats(&self, other: &Reading) -> bool {
        self.nanos * MARGIN < other.least_nanos
    }
}

impl Plan {
    /// The most trials that [`Plan::calibrate`] asks for.
    pub fn most_trials(&self) -> usize {
        let thresholds = if self.nodes > 1 { 2 } else { 1 };
        (thresholds * 2 * (INTERVALS + BISECTIONS) + LIMITS.len() * INTERVALS) * self.repeats.max(1)
    }

    /// Finds the parameters. `run` makes a trial, and returns each thread's tally.
    pub fn calibrate<E>(&self, run: impl FnMut(&Trial) -> Result<Vec<Tally>, E>) -> Result<Calibration, E> {
        if self.threads < 2 {
            let reason = Some("one CPU: nothing contends".to_owned());
            let no_crossover = NoCrossover { theta_l: reason.clone(), theta_f: reason };
            return Ok(Calibration { no_crossover, ..Calibration::default() });
        }
        let mut profiler = Profiler { plan: self, run };
        // A threshold of 0 always delegates, and one of 1 never does.
        let blind = Sanl { theta_l: Some(0.0), policy: Some(SanlPolicy::NumaBlind), ..Sanl::default() };
        let in_place = Sanl { theta_l: Some(1.0), ..blind };
        let theta_l = profiler.crossover("θ_l", [in_place, blind])?.threshold("delegation", "MCS");
        let l_s = profiler.limit(blind)?;
        let theta_f = if self.nodes > 1 {
            let blind = Sanl { l_s, ..blind };
            let local = Sanl { policy: Some(SanlPolicy::DistanceFirst), ..blind };
            profiler.crossover("θ_f", [blind, local])?.threshold("distance-first", "NUMA-blind delegation")
        } else {
            Err("one node: no client is remote".to_owned())
        };
        Ok(Calibration {
            sanl: Sanl { theta_l: theta_l.clone().ok(), theta_f: theta_f.clone().ok(), l_s, policy: None },
            no_crossover: NoCrossover { theta_l: theta_l.err(), theta_f: theta_f.err() },
        })
    }
}

struct Profiler<'a, F> {
    plan: &'a Plan,
    run: F,
}

impl<E, F: FnMut(&Trial) -> Result<Vec<Tally>, E>> Profiler<'_, F> {
    /// The contention level above which the second of `rivals` beats the first.
    fn crossover(&mut self, parameter: &'static str, rivals: [Sanl; 2]) -> Result<Crossover, E> {
        let sweep = self.sweep(parameter, rivals)?;
        let duels: Vec<_> =
            sweep.into_iter().map(|(interval, readings)| Duel::new(interval, readings)).collect();
        let [mut won, mut lost] = match crossover::bracket(&duels) {
            Ok(bracket) => bracket,
            Err(none) => return Ok(none),
        };
        for _ in 0..BISECTIONS {
            let interval = (won.interval * lost.interval).isqrt();
            let duel = Duel::new(interval, self.read(parameter, rivals, interval)?);
            *(if duel.is_won { &mut won } else { &mut lost }) = duel;
        }
        Ok(crossover::between(won, lost))
    }

    /// The quadratic in 1 / C_l that comes closest to the best L_s at each level.
    fn limit(&mut self, base: Sanl) -> Result<Option<[f64; 3]>, E> {
        let rivals = LIMITS.map(|limit| Sanl { l_s: Some([limit.into(), 0.0, 0.0]), ..base });
        let best = |(_, readings): (Nanos, [Reading; LIMITS.len()])| {
            // Of limits that do equally well, the lowest keeps a server from its own work the least.
            let is_unbeaten = |own: &Reading| !readings.iter().any(|other| other.beats(own));
            let (reading, limit) = readings.iter().zip(LIMITS).find(|(own, _)| is_unbeaten(own))?;
            (reading.level >= LOWEST_LEVEL).then(|| (1.0 / reading.level, f64::from(limit)))
        };
        let points: Vec<_> = self.sweep("L_s", rivals)?.into_iter().filter_map(best).collect();
        Ok(fit::quadratic(&points))
    }

    /// Readings from the highest contention to the lowest.
    fn sweep<const N: usize>(
        &mut self,
        parameter: &'static str,
        rivals: [Sanl; N],
    ) -> Result<Vec<(Nanos, [Reading; N])>, E> {
        let mut sweep = Vec::new();
        for interval in (0..INTERVALS).map(|step| SHORTEST_INTERVAL << step) {
            let readings = self.read(parameter, rivals, interval)?;
            sweep.push((interval, readings));
            if readings.iter().all(|reading| reading.level < LOWEST_LEVEL) {
                break;
            }
        }
        Ok(sweep)
    }

    /// The median reading of each rival. They alternate, so that a disturbance hits them alike.
    fn read<const N: usize>(
        &mut self,
        parameter: &'static str,
        rivals: [Sanl; N],
        interval: Nanos,
    ) -> Result<[Reading; N], E> {
        let Plan { threads, window, repeats, .. } = *self.plan;
        let duration = window.max(INTERVALS_PER_TRIAL * interval);
        let mut readings = [const { Vec::new() }; N];
        for _ in 0..repeats.max(1) {
            for (&sanl, readings) in rivals.iter().zip(&mut readings) {
                let tallies = (self.run)(&Trial { parameter, sanl, threads, interval, duration })?;
                readings.push(Tally::reading(&tallies));
            }
        }
        Ok(readings.map(|mut readings| {
            readings.sort_by(|a, b| a.nanos.total_cmp(&b.nanos));
            Reading { least_nanos: readings[0].nanos, ..readings[readings.len() / 2] }
        }))
    }
}

#[cfg(test)]
mod tests;
