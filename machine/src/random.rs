//! Seeded random numbers, the same on every machine and in every release.

/// A linear congruential generator with Knuth's MMIX constants. The field is the seed.
pub struct Random(pub u64);

impl Random {
    /// A number from 0 to one less than `bound`.
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % bound
    }

    /// The numbers below `count`, shuffled.
    pub fn permutation(&mut self, count: usize) -> Vec<usize> {
        let mut numbers: Vec<usize> = (0..count).collect();
        (1..count).for_each(|index| numbers.swap(index, self.below(index + 1)));
        numbers
    }
}
