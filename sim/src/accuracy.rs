//! How far the model is from real machines. `scripts/simulation validation` writes the figures to `accuracy.json`.

use std::fmt;

use serde::{Deserialize, Serialize};

/// An error is the factor between a simulated and a measured figure, less one. Each is of the machine where it is
/// largest.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Accuracy {
    /// The median error of a mutex's throughput.
    pub median: f64,
    /// The error that nine throughputs in ten stay within.
    pub p90: f64,
    /// The median error of the ratio between a lock's throughput and that of glibc's mutex.
    pub median_of_ratios: f64,
}

impl Accuracy {
    /// That of the model as it is shipped.
    pub fn measured() -> Self {
        serde_json::from_str(include_str!("../accuracy.json")).expect("accuracy.json has every error")
    }
}

impl fmt::Display for Accuracy {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [median, p90, ratios] = [self.median, self.p90, self.median_of_ratios].map(|error| error * 100.0);
        write!(
            out,
            "The model's median error is {median:.0}% for a mutex's throughput and {ratios:.0}% for a ratio of two; \
             one throughput in ten is off by more than {p90:.0}%."
        )
    }
}
