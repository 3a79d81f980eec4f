//! What the locks know of the machine, and what the user has chosen.

use core::str::FromStr;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use crate::machine::{CpuBudget, Sanl, Topology};

/// How a named engine's waiters wait. All but the first keep the engine's exact order, so a waiter that is not running
/// holds up everyone behind it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WaitPolicy {
    /// They spin while that pays, and running threads may pass the others for a bounded time.
    #[default]
    Adaptive,
    /// They never sleep.
    Spin,
    /// They spin for a bounded time, and then sleep.
    SpinThenPark,
    /// They sleep at once.
    Park,
}

impl WaitPolicy {
    /// Every policy. The first is the default.
    pub const ALL: &[Self] = &[Self::Adaptive, Self::Spin, Self::SpinThenPark, Self::Park];

    /// The value of `NUMALOCK_WAIT` that selects it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Adaptive => "adaptive",
            Self::Spin => "spin",
            Self::SpinThenPark => "spin-then-park",
            Self::Park => "park",
        }
    }
}

impl FromStr for WaitPolicy {
    type Err = String;

    /// Letter case, `_` for `-` and surrounding spaces make no difference.
    fn from_str(spelling: &str) -> Result<Self, String> {
        let name = spelling.trim().to_ascii_lowercase().replace('_', "-");
        Self::ALL.iter().copied().find(|policy| policy.name() == name).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|policy| policy.name()).collect();
            format!("{spelling:?} is not one of {}", names.join(", "))
        })
    }
}

/// The machine's shape and the user's choices.
#[derive(Debug)]
pub struct Settings {
    /// Where each CPU is.
    pub topology: Topology,
    /// Turns an adaptive `wait` into [`WaitPolicy::SpinThenPark`].
    pub strict: bool,
    /// How waiters wait.
    pub wait: WaitPolicy,
    /// SANL's thresholds.
    pub sanl: Sanl,
    /// The cgroup's quota in whole CPUs, or `usize::MAX`.
    quota: usize,
    /// CPUs that the process's threads may run on.
    allowed: AtomicUsize,
}

impl Settings {
    /// What holds before start-up has looked at the machine: enough CPUs to make a short spin worthwhile.
    #[expect(clippy::declare_interior_mutable_const, reason = "it initialises a static")]
    pub(crate) const EARLY: Self = Self {
        topology: Topology::UNKNOWN,
        strict: false,
        wait: WaitPolicy::Adaptive,
        sanl: Sanl { theta_l: None, theta_f: None, l_s: None, policy: None },
        quota: usize::MAX,
        allowed: AtomicUsize::new(2),
    };

    /// Default settings for a process that has all of `topology` to itself.
    pub fn new(topology: Topology) -> Self {
        let budget = CpuBudget { allowed: topology.stops(), quota: None };
        Self::within(topology, &budget)
    }

    /// Default settings for a process that has only `budget`.
    pub fn within(topology: Topology, budget: &CpuBudget) -> Self {
        Self {
            topology,
            strict: false,
            wait: WaitPolicy::Adaptive,
            sanl: Sanl::default(),
            quota: budget.quota.map_or(usize::MAX, |cpus| (cpus.ceil() as usize).max(1)),
            allowed: AtomicUsize::new(budget.allowed.max(1)),
        }
    }

    /// Whether an engine's order holds even when the next waiter is not running.
    #[inline]
    pub fn keeps_order(&self) -> bool {
        self.strict || self.wait != WaitPolicy::Adaptive
    }

    /// How many of the process's threads can run at the same moment.
    #[inline]
    pub fn allowed_cpus(&self) -> usize {
        self.allowed.load(Relaxed)
    }

    /// Records a change of affinity.
    pub fn set_allowed_cpus(&self, cpus: usize) {
        self.allowed.store(cpus.max(1), Relaxed);
    }

    /// Records that the process has been seen on this many CPUs.
    pub(crate) fn raise_allowed_cpus(&self, cpus: usize) {
        self.allowed.fetch_max(cpus, Relaxed);
    }

    /// How many threads can keep running for long: the affinity mask, cut to the cgroup's quota.
    #[inline]
    pub fn cpus(&self) -> usize {
        self.allowed_cpus().min(self.quota)
    }

    /// Whether the quota is what limits the process, so that spinning spends time that work would get.
    #[inline]
    pub fn is_rationed(&self) -> bool {
        self.quota < self.allowed_cpus()
    }
}
