//! Core-to-core latencies, and what follows from them: latency domains and a short tour.

mod csv;
mod groups;
mod tsp;

pub use groups::Groups;

/// The one-way latency between each two CPUs, in nanoseconds. It is the same in both directions.
///
/// An *index* is a position in [`Latencies::cpus`], which holds the kernel's numbers.
#[derive(Clone, Debug, PartialEq)]
pub struct Latencies {
    cpus: Vec<u16>,
    /// The lower triangle without the diagonal, row by row.
    nanos: Vec<f32>,
}

impl Latencies {
    /// The longest latency that a file may state, in nanoseconds. Past a second, the unit must be wrong.
    pub const MAX_NANOS: f64 = 1e9;

    /// Asks `nanos` for each pair of indexes into `cpus`, the higher first. The CPUs must be distinct.
    pub fn from_fn(cpus: Vec<u16>, mut nanos: impl FnMut(usize, usize) -> f64) -> Latencies {
        let nanos = pairs(cpus.len()).map(|(a, b)| nanos(a, b) as f32).collect();
        Latencies { cpus, nanos }
    }

    /// The kernel's number of the CPU at each index.
    pub fn cpus(&self) -> &[u16] {
        &self.cpus
    }

    /// The latency between the CPUs at two indexes; zero from one to itself.
    #[inline]
    pub fn between(&self, a: usize, b: usize) -> f64 {
        if a == b { 0.0 } else { self.nanos[slot(a, b)].into() }
    }

    /// A short round trip through all CPUs, as their numbers. The same matrix always gives the same tour.
    pub fn tour(&self) -> Vec<u16> {
        tsp::solve(self).into_iter().map(|index| self.cpus[index]).collect()
    }

    /// The mean hop of a round trip, given as CPU numbers. CPUs that are not in the matrix are passed over.
    pub fn mean_hop(&self, tour: &[u16]) -> f64 {
        let stops = self.indexes(tour);
        let hops = stops.iter().zip(stops.iter().cycle().skip(1));
        hops.fold(0.0, |sum, (&a, &b)| sum + self.between(a, b)) / stops.len().max(1) as f64
    }

    /// The mean over all pairs, which is also the mean hop of a tour in random order.
    pub fn mean(&self) -> f64 {
        self.nanos.iter().fold(0.0, |sum, &nanos| sum + f64::from(nanos)) / self.nanos.len().max(1) as f64
    }

    /// The indexes of those of `cpus` that are in the matrix.
    pub fn indexes(&self, cpus: &[u16]) -> Vec<usize> {
        let indexes: std::collections::BTreeMap<_, _> = self.cpus.iter().zip(0..).collect();
        cpus.iter().filter_map(|cpu| indexes.get(cpu).copied()).collect()
    }

    /// Whether a number can be a latency.
    pub(super) fn is_plausible(nanos: f64) -> bool {
        nanos as f32 > 0.0 && nanos <= Self::MAX_NANOS
    }
}

/// Each pair of indexes below `count`, the higher first, in the order of the triangle.
pub(super) fn pairs(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(|a| (0..a).map(move |b| (a, b)))
}

/// Where two different indexes meet in a triangle.
#[inline]
fn slot(a: usize, b: usize) -> usize {
    let (high, low) = (a.max(b), a.min(b));
    high * (high - 1) / 2 + low
}
