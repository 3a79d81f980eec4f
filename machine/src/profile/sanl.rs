//! The `sanl` object of a profile.

use super::super::ProfileError;
use super::super::json::Value;

/// The calibration of the SANL engine. What is `None` is left to the engine's default.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sanl {
    /// The threshold θ_l, from 0 to 1.
    pub theta_l: Option<f64>,
    /// The threshold θ_f, from 0 to 1.
    pub theta_f: Option<f64>,
    /// The finite coefficients of L_s = c0 + c1 x + c2 x², where x = 1 / C_l.
    pub l_s: Option<[f64; 3]>,
    /// How the server treats requests from other nodes.
    pub policy: Option<SanlPolicy>,
}

/// How SANL's server treats requests from other nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SanlPolicy {
    /// `"serving-first"` in a profile.
    ServingFirst,
    /// `"distance-first"` in a profile.
    DistanceFirst,
    /// `"numa-blind"` in a profile.
    NumaBlind,
}

impl SanlPolicy {
    const ALL: [SanlPolicy; 3] = [Self::ServingFirst, Self::DistanceFirst, Self::NumaBlind];

    /// The policy's name in a profile.
    pub fn name(self) -> &'static str {
        match self {
            Self::ServingFirst => "serving-first",
            Self::DistanceFirst => "distance-first",
            Self::NumaBlind => "numa-blind",
        }
    }
}

/// Why calibration left a threshold out: what it saw in place of a crossover.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NoCrossover {
    /// For θ_l.
    pub theta_l: Option<String>,
    /// For θ_f.
    pub theta_f: Option<String>,
}

/// Reads the object, and adds its unknown keys to `unknown`.
pub(super) fn parse(value: Value, unknown: &mut Vec<String>) -> Result<(Sanl, NoCrossover), ProfileError> {
    let mut keys = value.object()?;
    let sanl = Sanl {
        theta_l: keys.take("theta_l").map(threshold).transpose()?,
        theta_f: keys.take("theta_f").map(threshold).transpose()?,
        l_s: keys.take("l_s").map(quadratic).transpose()?,
        policy: keys.take("policy").map(policy).transpose()?,
    };
    let mut reasons = keys.take("no_crossover").and_then(|reasons| reasons.object().ok());
    let mut reason = |key| reasons.as_mut()?.take(key)?.string();
    unknown.extend(keys.other_keys().map(|key| format!("sanl.{key}")));
    Ok((sanl, NoCrossover { theta_l: reason("theta_l"), theta_f: reason("theta_f") }))
}

fn threshold(value: Value) -> Result<f64, ProfileError> {
    value
        .number()
        .filter(|theta| (0.0..=1.0).contains(theta))
        .ok_or_else(|| value.expected("a number from 0 to 1"))
}

fn quadratic(value: Value) -> Result<[f64; 3], ProfileError> {
    let what = "a list of three numbers";
    let coefficients =
        value.list(what)?.map(|item| item.number().ok_or_else(|| item.expected("a finite number")));
    coefficients.collect::<Result<Vec<_>, _>>()?.try_into().map_err(|_| value.expected(what))
}

fn policy(value: Value) -> Result<SanlPolicy, ProfileError> {
    let name = value.string().unwrap_or_default();
    let known = SanlPolicy::ALL.into_iter().find(|policy| policy.name() == name);
    known.ok_or_else(|| value.expected(format_args!("one of {:?}", SanlPolicy::ALL.map(SanlPolicy::name))))
}
