//! Seeded random numbers, and sampling from discrete distributions.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{RngCore, SeedableRng};

/// A random number generator. Each seed has many independent streams, so that parallel jobs can
/// have one each.
#[derive(Clone)]
pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64, stream: usize) -> Self {
        let offset = (stream as u64).wrapping_mul(0xd134_2543_de82_ef95);
        Self(Xoshiro256PlusPlus::seed_from_u64(seed.wrapping_add(offset)))
    }

    /// A uniform number in `0..count`, and 32 further random bits.
    fn below_with_bits(&mut self, count: usize) -> (usize, u32) {
        let bits = self.0.next_u64();
        ((((bits >> 32) * count as u64) >> 32) as usize, bits as u32)
    }

    /// A uniform number in `0..count`.
    pub fn below(&mut self, count: usize) -> usize {
        self.below_with_bits(count).0
    }
}

/// Discrete distributions that are sampled in constant time, by Walker's alias method.
#[derive(Default)]
pub struct AliasTables {
    /// For each distribution, the index of its first bucket and the number of its buckets.
    tables: Vec<(u32, u32)>,
    buckets: Vec<Bucket>,
}

/// Gives its first outcome if 32 random bits are below `threshold`, and otherwise its second.
struct Bucket {
    threshold: u32,
    outcomes: [u32; 2],
}

impl AliasTables {
    /// Appends a distribution over at least one outcome. The `chances` must sum to 1.
    pub fn push(&mut self, (outcomes, chances): (&[u32], &[f64])) {
        let first = self.buckets.len();
        self.tables.push((first as u32, outcomes.len() as u32));
        let certain = |&outcome| Bucket { threshold: u32::MAX, outcomes: [outcome; 2] };
        self.buckets.extend(outcomes.iter().map(certain));
        let mut mass: Vec<f64> = chances.iter().map(|p| p * chances.len() as f64).collect();
        let (mut small, mut large): (Vec<_>, Vec<_>) =
            (0..mass.len()).partition(|&k| mass[k] < 1.0);
        while let (Some(index), Some(&alias)) = (small.pop(), large.last()) {
            let bucket = &mut self.buckets[first + index];
            bucket.threshold = (mass[index] * f64::from(u32::MAX)) as u32;
            bucket.outcomes[1] = outcomes[alias];
            mass[alias] -= 1.0 - mass[index];
            if mass[alias] < 1.0 {
                small.extend(large.pop());
            }
        }
    }

    /// Draws an outcome of the distribution with the index `table`.
    #[inline]
    pub fn sample(&self, table: u32, random: &mut Random) -> u32 {
        let (first, count) = self.tables[table as usize];
        let (index, bits) = random.below_with_bits(count as usize);
        let bucket = &self.buckets[first as usize + index];
        bucket.outcomes[usize::from(bits >= bucket.threshold)]
    }
}
