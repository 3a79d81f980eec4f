//! What each step costs, apart from the transfers that a [`Machine`](crate::Machine) prices.
//!
//! The figures are in `costs.json`, which `scripts/simulation costs` measures. They are the same for every engine.

use serde::{Deserialize, Deserializer};

/// A time or a duration, in picoseconds: a cache hit takes less than a nanosecond.
pub type Picos = u64;

/// One nanosecond.
pub(crate) const NANOSECOND: Picos = 1_000;
/// A time that no run reaches: about 280 s.
pub(crate) const NEVER: Picos = (1 << 48) - 1;

pub(crate) fn picos(nanos: f64) -> Picos {
    (nanos * NANOSECOND as f64).round() as Picos
}

#[inline]
pub(crate) fn share(duration: Picos, factor: f64) -> Picos {
    (duration as f64 * factor) as Picos
}

fn nanos<'de, D: Deserializer<'de>>(source: D) -> Result<Picos, D::Error> {
    f64::deserialize(source).map(picos)
}

/// The costs that do not depend on how CPUs interrupt each other.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Costs {
    /// A load or a store that hits the cache.
    #[serde(deserialize_with = "nanos")]
    pub access: Picos,
    /// A read-modify-write or a fence that hits the cache.
    #[serde(deserialize_with = "nanos")]
    pub atomic: Picos,
    /// The rest of an uncontended lock and unlock.
    #[serde(deserialize_with = "nanos")]
    pub call: Picos,
    /// Reading the clock.
    #[serde(deserialize_with = "nanos")]
    pub clock: Picos,
    /// One round of a spin loop.
    #[serde(deserialize_with = "nanos")]
    pub pause: Picos,
    /// What each further miss adds to a burst of independent ones.
    #[serde(deserialize_with = "nanos")]
    pub overlapped_miss: Picos,
    /// One level of a search tree that is in the cache.
    #[serde(deserialize_with = "nanos")]
    pub search_step: Picos,
    /// A futex call that finds nothing to do.
    #[serde(deserialize_with = "nanos")]
    pub syscall: Picos,
    /// From one thread to another on a CPU.
    #[serde(deserialize_with = "nanos")]
    pub switch: Picos,
    /// How long a thread keeps a CPU that another wants.
    #[serde(deserialize_with = "nanos")]
    pub time_slice: Picos,
    /// Wake-ups on bare metal.
    pub native: Wakeups,
    /// Wake-ups of an idle CPU under a hypervisor.
    pub guest: Wakeups,
}

/// What it takes to end a sleep.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Wakeups {
    /// A futex call that wakes one sleeper.
    #[serde(deserialize_with = "nanos")]
    pub call: Picos,
    /// From the start of that call until the sleeper runs.
    #[serde(deserialize_with = "nanos")]
    pub latency: Picos,
    /// How much later than asked a timed sleep returns.
    #[serde(deserialize_with = "nanos")]
    pub lateness: Picos,
}

impl Costs {
    /// The measured costs.
    pub fn measured() -> Self {
        serde_json::from_str(include_str!("../costs.json")).expect("costs.json has every cost")
    }
}
