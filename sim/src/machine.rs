//! The CPUs of a simulated machine, and the latencies between them.

use std::sync::Arc;

use numalock_core::machine::{Place, Profile, Sanl, Topology};
use numalock_core::platform::WaitPolicy;

use crate::costs::{Picos, picos, share};
use crate::{Fault, Fitted};

/// Where threads start, and whether they stay there. Once each CPU has one, the order repeats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// As Linux places them: apart, over nodes, then domains, then cores. The scheduler may move them.
    Scheduled,
    /// Pinned, filling one node after another, and in each its cores before their SMT siblings.
    Packed,
}

/// A machine. Here a CPU is a position in the profile's list, and not the kernel's number.
#[derive(Clone, Debug)]
pub struct Machine {
    numbers: Vec<u16>,
    places: Vec<Place>,
    /// Each CPU's position among its core's.
    sibling_ranks: Vec<usize>,
    latencies: Arc<[u32]>,
    shortest_transfer: Picos,
    topology: Topology,
    sanl: Sanl,
    fitted: Fitted,
    /// [`Setup::waiting`](crate::Setup::waiting) keeps its policy here, since that struct cannot gain a field.
    pub(crate) wait: WaitPolicy,
}

impl Machine {
    /// The most CPUs. The table of latencies grows with the square.
    pub const MAX_CPUS: usize = 2048;
    /// The longest latency, in nanoseconds. Past this the unit must be wrong.
    const MAX_LATENCY: f64 = 100_000.0;

    /// The machine that a profile describes.
    pub fn from_profile(profile: &Profile) -> Result<Self, Fault> {
        let numbers = profile.cpus();
        let cpus = numbers.len();
        if cpus == 0 {
            return Err(Fault::Invalid("the profile names no CPU: add \"nodes\"".into()));
        } else if cpus > Self::MAX_CPUS {
            return Err(Fault::Invalid(format!(
                "{cpus} CPUs are too many to simulate; {} is the most",
                Self::MAX_CPUS
            )));
        }
        let matrix = profile.latencies();
        let nanos = (0..cpus * cpus).map(|pair| matrix.between(pair / cpus, pair % cpus));
        if let Some(long) = nanos.clone().find(|&nanos| nanos > Self::MAX_LATENCY) {
            return Err(Fault::Invalid(format!("a latency of {long} ns is too long to be a cache miss")));
        }
        let topology = Topology::from_profile(profile);
        let cores = profile.cores.as_deref().unwrap_or_default();
        let rank = |number| cores.iter().find_map(|core| core.iter().position(|cpu| cpu == number));
        let [same_core, between_cores @ ..] = profile.mean_by_level(&matrix);
        Ok(Self {
            places: numbers.iter().map(|&number| topology.place(number.into())).collect(),
            sibling_ranks: numbers.iter().map(|number| rank(number).unwrap_or(0)).collect(),
            latencies: nanos.map(|nanos| picos(nanos) as u32).collect(),
            shortest_transfer: picos(
                between_cores.into_iter().flatten().chain(same_core).next().unwrap_or(0.0),
            ),
            numbers,
            topology,
            sanl: profile.sanl,
            fitted: Fitted::default(),
            wait: WaitPolicy::Adaptive,
        })
    }

    /// The same machine, with other values of the fitted parameters.
    #[must_use]
    pub fn with_fitted(self, fitted: Fitted) -> Self {
        Self { fitted, ..self }
    }

    #[inline]
    pub(crate) fn fitted(&self) -> &Fitted {
        &self.fitted
    }

    /// The number of CPUs.
    pub fn cpus(&self) -> usize {
        self.numbers.len()
    }

    /// What the engines see of it.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    pub(crate) fn sanl(&self) -> Sanl {
        self.sanl
    }

    /// The kernel's number for `cpu`.
    pub(crate) fn number(&self, cpu: usize) -> usize {
        self.numbers[cpu].into()
    }

    #[inline]
    pub(crate) fn place(&self, cpu: usize) -> Place {
        self.places[cpu]
    }

    #[inline]
    pub(crate) fn latency(&self, a: usize, b: usize) -> Picos {
        self.latencies[a * self.numbers.len() + b].into()
    }

    /// The mean latency between the closest cores. A line that no other CPU has costs this.
    pub(crate) fn shortest_transfer(&self) -> Picos {
        self.shortest_transfer
    }

    /// How long a read keeps a shared line busy: the answer's way back, with no owner to ask first.
    pub(crate) fn clean_read(&self) -> Picos {
        share(self.shortest_transfer, self.fitted.shared_read)
    }

    /// All CPUs, in the order in which threads get them.
    pub(crate) fn seats(&self, placement: Placement) -> Vec<usize> {
        let mut seats: Vec<usize> = (0..self.cpus()).collect();
        let (place, rank) = (|cpu| self.place(cpu), |cpu: usize| self.sibling_ranks[cpu]);
        match placement {
            Placement::Packed => seats.sort_by_key(|&cpu| (place(cpu).node, rank(cpu), place(cpu).stop)),
            Placement::Scheduled => seats.sort_by_cached_key(|&cpu| {
                let Place { node, cache, .. } = place(cpu);
                let is_peer = |&other: &usize| place(other).cache == cache && rank(other) == rank(cpu);
                let is_in_node = |&other: &usize| self.topology.node_of_cache(other) == usize::from(node);
                (
                    rank(cpu),
                    (0..cpu).filter(is_peer).count(),
                    (0..cache.into()).filter(is_in_node).count(),
                    node,
                )
            }),
        }
        seats
    }
}
