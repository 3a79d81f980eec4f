//! Everything about a run but its lock and its workload.

use numalock_core::engines::{Auto, Engine, is_spelling_of};
use numalock_core::machine::Sanl;
use numalock_core::platform::WaitPolicy;
use numalock_core::process::Settings;

use crate::mutex::Protocol;
use crate::{Costs, Fault, Machine, Operation, Report, Scenario, Waits, Workload, bench, scenario};

fn protocol(lock: &str) -> Result<Protocol, Fault> {
    Protocol::find(lock).ok_or_else(|| Fault::Invalid(format!("no engine is named {lock}")))
}

/// A machine, and how the library is set up on it.
#[derive(Clone, Debug)]
pub struct Setup {
    /// The CPUs, and the latencies between them.
    pub machine: Machine,
    /// What everything else costs.
    pub costs: Costs,
    /// Whether wake-ups cost what they do under a hypervisor.
    pub guest: bool,
    /// Whether the CPUs have hardware transactions.
    pub transactions: bool,
    /// `NUMALOCK_STRICT`.
    pub strict: bool,
    /// SANL's thresholds.
    pub sanl: Sanl,
    /// Runs with the same seed are the same.
    pub seed: u64,
}

impl Setup {
    /// Bare metal without transactions, the measured costs and the library's defaults.
    pub fn new(machine: Machine) -> Self {
        let (costs, sanl) = (Costs::measured(), machine.sanl());
        Self { machine, costs, guest: false, transactions: false, strict: false, sanl, seed: 1 }
    }

    /// The same setup with `NUMALOCK_WAIT` set to `policy`, in place of `strict`. It lasts as long as `machine` does.
    pub fn waiting(&self, policy: WaitPolicy) -> Self {
        let mut setup = Self { strict: false, ..self.clone() };
        setup.machine.wait = policy;
        setup
    }

    /// What holds for `lock`: `auto` has no paper whose order it could keep.
    fn of(&self, lock: &str) -> Self {
        if is_spelling_of(Auto::NAME, lock) { self.waiting(WaitPolicy::Adaptive) } else { self.clone() }
    }

    /// Runs `workload` on the engine named `lock`, or on a model of glibc's mutex. There is a report for each group.
    pub fn run(&self, lock: &str, workload: &Workload) -> Result<Vec<Report>, Fault> {
        self.run_as(lock, workload, Operation::default())
    }

    /// [`Setup::run`], on another primitive or with computation under the lock.
    pub fn run_as(
        &self,
        lock: &str,
        workload: &Workload,
        operation: Operation,
    ) -> Result<Vec<Report>, Fault> {
        bench::run(&self.of(lock), protocol(lock)?, workload, operation)
    }

    /// Runs `scenario` on the engine named `lock`. The model of glibc has only a mutex.
    pub fn play(&self, lock: &str, scenario: &Scenario) -> Result<Waits, Fault> {
        scenario::run(&self.of(lock), protocol(lock)?, scenario)
    }

    pub(crate) fn settings(&self) -> Settings {
        let mut settings = Settings::new(self.machine.topology().clone());
        (settings.strict, settings.wait, settings.sanl) = (self.strict, self.machine.wait, self.sanl);
        settings
    }
}
