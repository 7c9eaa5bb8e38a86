//! The vector loops, compiled for several instruction sets and chosen at run time.
//!
//! Each spells out its lanes and never fuses a multiply with an add, so every instruction set
//! does the same operations in the same order and rounds alike.

use multiversion::multiversion;

/// How many numbers a vector loop works on at once.
pub const LANES: usize = 16;

/// One number for each of several tasks, or of several candidates.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    /// Combines two sets of lanes, one by one.
    #[inline]
    pub fn zip(&self, other: &Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self(std::array::from_fn(|lane| combine(self.0[lane], other.0[lane])))
    }

    /// The largest lane; none may be NaN.
    #[inline]
    pub fn max(&self) -> f64 {
        let half: [f64; 8] = std::array::from_fn(|lane| larger(self.0[lane], self.0[lane + 8]));
        let quarter: [f64; 4] = std::array::from_fn(|lane| larger(half[lane], half[lane + 4]));
        larger(larger(quarter[0], quarter[2]), larger(quarter[1], quarter[3]))
    }
}

/// `f64::max` without its care for NaN, which keeps it from being one instruction.
#[inline]
pub fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

/// Sets one bit for each entry that isn't zero. NaN isn't zero.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw", "x86_64+avx2"))]
pub fn mark_nonzero(row: &[f64], bits: &mut [u64]) {
    fn mark(entries: &[f64]) -> u64 {
        entries
            .iter()
            .enumerate()
            .fold(0, |word, (bit, &entry)| word | u64::from(entry != 0.0) << bit)
    }
    let (whole, rest) = row.as_chunks::<64>();
    for (word, entries) in bits.iter_mut().zip(whole) {
        *word = mark(entries);
    }
    if !rest.is_empty() {
        bits[whole.len()] = mark(rest);
    }
}

/// `sum_k weights[k] * table[targets[k]]`, lane by lane.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn mix(targets: &[u32], weights: &[f64], table: &[Lanes]) -> Lanes {
    let mut sums = Lanes::default();
    for (&target, &weight) in targets.iter().zip(weights) {
        for (sum, entry) in sums.0.iter_mut().zip(&table[target as usize].0) {
            *sum += weight * entry;
        }
    }
    sums
}

/// The smallest of some numbers, none of them NaN; infinity if there are none.
#[multiversion(targets("x86_64+avx2"))]
pub fn least(numbers: &[f32]) -> f32 {
    let smaller = |a: f32, b: f32| if b < a { b } else { a };
    let (whole, rest) = numbers.as_chunks::<8>();
    let mut lows = [f32::INFINITY; 8];
    for chunk in whole {
        lows = std::array::from_fn(|lane| smaller(lows[lane], chunk[lane]));
    }
    lows.iter().chain(rest).copied().fold(f32::INFINITY, smaller)
}

/// The positions of the set bits, in ascending order.
pub fn ones(words: &[u64]) -> impl Iterator<Item = usize> {
    words.iter().enumerate().flat_map(|(index, &word)| {
        let rest = |&word: &u64| Some(word & (word - 1)).filter(|&rest| rest != 0);
        std::iter::successors((word != 0).then_some(word), rest)
            .map(move |word| index * 64 + word.trailing_zeros() as usize)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mix_rounds_as_plain_scalar_code_does() {
        let weights: Vec<f64> = (1..=30).map(|n| 1.0 / f64::from(n)).collect();
        let table: Vec<Lanes> = weights.iter().map(|&entry| Lanes([entry; LANES])).collect();
        let targets: Vec<u32> = (0..30).collect();
        let expected = weights.iter().fold(0.0, |sum, x| sum + x * x);
        assert_eq!(mix(&targets, &weights, &table), Lanes([expected; LANES]));
    }

    #[test]
    fn nonzero_entries_are_marked_across_words() {
        let mut row = vec![0.0; 130];
        (row[0], row[1], row[64], row[129]) = (0.5, -0.0, f64::NAN, 1e-320);
        let mut bits = [0; 3];
        mark_nonzero(&row, &mut bits);
        assert_eq!(ones(&bits).collect::<Vec<_>>(), [0, 64, 129]);
    }
}
