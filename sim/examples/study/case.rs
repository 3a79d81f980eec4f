//! A measurement, with what it takes to simulate the same thing.

use anyhow::{Context, Result};
use numalock_sim::{Fitted, Operation, Setup, Workload};
use rayon::prelude::*;

use crate::host::median;

#[derive(Clone)]
pub struct Case {
    /// The machine's name, and the name of the group of cases whose error is reported together.
    pub machine: &'static str,
    pub series: String,
    pub lock: String,
    /// What was run. Cases of a machine with the same cell and operation differ only in their lock.
    pub cell: String,
    pub setup: Setup,
    pub workload: Workload,
    pub operation: Operation,
    /// Operations each second, on all of the workload's locks.
    pub measured: f64,
}

impl Case {
    fn simulate(&self, fitted: Fitted) -> Result<f64> {
        let setup = Setup { machine: self.setup.machine.clone().with_fitted(fitted), ..self.setup.clone() };
        let reports = setup.run_as(&self.lock, &self.workload, self.operation);
        let reports = reports.with_context(|| format!("{} on {}", self.lock, self.machine))?;
        Ok(reports.iter().map(|report| report.ops_per_s).sum())
    }
}

/// Each case's simulated rate over its measured one.
pub fn ratios(cases: &[Case], fitted: Fitted) -> Result<Vec<f64>> {
    cases.par_iter().with_max_len(1).map(|case| Ok(case.simulate(fitted)? / case.measured)).collect()
}

/// The factor by which a prediction is off, in either direction, less one.
pub fn error(ratio: f64) -> f64 {
    ratio.max(1.0 / ratio) - 1.0
}

pub fn median_error(ratios: &[f64]) -> f64 {
    median(ratios.iter().copied().map(error).collect())
}
