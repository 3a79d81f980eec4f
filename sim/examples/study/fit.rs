//! Finding the values of `sim/fitted.json`.
//!
//! It looks at the Graviton2, and at the baselines on the two-CPU machine. It never looks at the Xeon, at `auto` or
//! at the papers' engines, so their errors show how the model does on what it has not seen.

use std::path::Path;

use anyhow::Result;
use numalock_sim::Fitted;

use crate::case::{Case, ratios};
use crate::{local, published};

/// The locks that are looked at on the two-CPU machine.
const BASELINES: [&str; 6] = ["glibc", "ttas", "ticket", "mcs", "flat-combining", "cc-synch"];
/// The numbers of threads that are looked at on the Graviton2.
const THREADS: [usize; 7] = [1, 2, 4, 6, 8, 12, 16];
/// How often each parameter is revisited.
const PASSES: usize = 2;

type Field = fn(&mut Fitted) -> &mut f64;

/// Each parameter, with the values that real hardware could have. A finer grid would fit noise.
const GRID: [(Field, &[f64]); 7] = [
    (|fitted| &mut fitted.instructions, &[4.0, 6.0, 8.0, 10.0, 12.0]),
    (|fitted| &mut fitted.tenure, &[0.2, 0.3, 0.4, 0.5, 0.6]),
    (|fitted| &mut fitted.native_syscall, &[0.3, 0.5, 0.75, 1.0]),
    (|fitted| &mut fitted.run_ahead, &[0.0, 40.0, 80.0, 120.0]),
    (|fitted| &mut fitted.kernel_lock, &[1.0, 2.0, 3.0]),
    (|fitted| &mut fitted.shared_read, &[0.25, 0.5, 0.75]),
    (|fitted| &mut fitted.delegation, &[10.0, 20.0, 40.0, 80.0]),
];

pub fn is_fitted(case: &Case) -> bool {
    let threads = case.workload.groups[0].threads;
    match case.machine {
        published::GRAVITON => THREADS.contains(&threads),
        local::HERE => BASELINES.contains(&&*case.lock) && threads <= case.setup.machine.cpus(),
        _ => false,
    }
}

/// Changes one parameter at a time, to lower the mean distance of the ratios' logarithms from zero.
pub fn search(samples: &str, folder: &Path) -> Result<Fitted> {
    let mut cases = [local::cases(samples)?, published::graviton(folder)?].concat();
    cases.retain(is_fitted);
    let loss = |fitted| -> Result<f64> {
        Ok(ratios(&cases, fitted)?.iter().map(|ratio| ratio.ln().abs()).sum::<f64>() / cases.len() as f64)
    };
    let mut best = (Fitted::default(), loss(Fitted::default())?);
    for (field, values) in (0..PASSES).flat_map(|_| GRID) {
        for &value in values {
            let mut trial = best.0;
            *field(&mut trial) = value;
            if trial != best.0
                && let lost = loss(trial)?
                && lost < best.1
            {
                eprintln!("{lost:.3} with {trial:?}");
                best = (trial, lost);
            }
        }
    }
    Ok(best.0)
}
