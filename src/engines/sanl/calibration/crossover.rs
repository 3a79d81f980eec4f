//! Where one setting, the *challenger*, starts to beat another as contention grows.

use super::Reading;
use crate::platform::Nanos;

/// The fewest intervals at which a challenger must win. One may be luck.
const LEAST_WINS: usize = 2;
/// A threshold is rounded to one part in this many, which is finer than two calibrations agree.
const THRESHOLD_STEPS: f64 = 100.0;

/// Two settings at one interval.
#[derive(Clone, Copy, Debug)]
pub(super) struct Duel {
    pub interval: Nanos,
    /// Whether the challenger beat the holder.
    pub is_won: bool,
    /// How many times faster the challenger is.
    speed_up: f64,
    /// The mean of their contention levels.
    level: f64,
}

impl Duel {
    pub fn new(interval: Nanos, [holder, challenger]: [Reading; 2]) -> Duel {
        Duel {
            interval,
            is_won: challenger.beats(&holder),
            speed_up: holder.nanos / challenger.nanos,
            level: holder.level.midpoint(challenger.level),
        }
    }
}

pub(super) enum Crossover {
    At(f64),
    /// The challenger does not win as contention grows, up to this level.
    NeverWins(f64),
    /// It wins down to this level.
    AlwaysWins(f64),
}

impl Crossover {
    /// The threshold, or a sentence on why there is none.
    pub fn threshold(self, challenger: &str, holder: &str) -> Result<f64, String> {
        match self {
            // Exactly 0 and 1 would mean "always" and "never".
            Self::At(level) => {
                Ok((level * THRESHOLD_STEPS).round().clamp(1.0, THRESHOLD_STEPS - 1.0) / THRESHOLD_STEPS)
            }
            Self::NeverWins(level) => {
                Err(format!("{challenger} does not overtake {holder} as contention grows to {level:.2}"))
            }
            Self::AlwaysWins(level) => {
                Err(format!("{challenger} beats {holder} at every contention level down to {level:.2}"))
            }
        }
    }
}

/// The last win and the duel after it, in a sweep from high contention to low.
///
/// The line is drawn where wins lead losses by the most, so a stray result on either side does not move it.
pub(super) fn bracket(duels: &[Duel]) -> Result<[Duel; 2], Crossover> {
    let wins = |count: usize| duels[..count].iter().filter(|duel| duel.is_won).count();
    let lead = |count: usize| 2 * wins(count) as isize - count as isize;
    let line = (0..=duels.len()).rev().max_by_key(|&count| lead(count)).unwrap_or(0);
    let levels = duels.iter().map(|duel| duel.level);
    if wins(line) < LEAST_WINS {
        Err(Crossover::NeverWins(levels.fold(0.0, f64::max)))
    } else if line == duels.len() {
        Err(Crossover::AlwaysWins(levels.fold(1.0, f64::min)))
    } else {
        Ok([duels[line - 1], duels[line]])
    }
}

/// The level between two close duels at which both settings are equally fast, or as near to that as they come.
pub(super) fn between(won: Duel, lost: Duel) -> Crossover {
    let share = ((won.speed_up - 1.0) / (won.speed_up - lost.speed_up)).clamp(0.0, 1.0);
    Crossover::At(won.level + share * (lost.level - won.level))
}
