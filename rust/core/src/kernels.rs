//! The vector loops, compiled for several instruction sets and chosen at run time.
//!
//! Each spells out its lanes and never fuses a multiply with an add, so every instruction set
//! does the same operations in the same order and rounds alike.

use multiversion::multiversion;

/// Rows given to [`dot`] are padded with zeros to a multiple of this.
pub const DOT_LANES: usize = 8;

/// One number for each of the tasks that a forecast advances together.
pub type Lanes = [f64; 16];

/// The inner product of two padded rows.
#[multiversion(targets("x86_64+avx2"))]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    let mut sums = [0.0; DOT_LANES];
    for (a, b) in left.as_chunks::<DOT_LANES>().0.iter().zip(right.as_chunks::<DOT_LANES>().0) {
        for lane in 0..DOT_LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let half: [f64; 4] = std::array::from_fn(|lane| sums[lane] + sums[lane + 4]);
    (half[0] + half[2]) + (half[1] + half[3])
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
        for (sum, entry) in sums.iter_mut().zip(&table[target as usize]) {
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

    fn awkward(count: usize) -> Vec<f64> {
        (1..=count).map(|n| 1.0 / n as f64).collect()
    }

    #[test]
    fn dot_rounds_as_plain_scalar_code_does() {
        let row = awkward(40);
        let lane = |k: usize| row[k..].iter().step_by(8).fold(0.0, |sum, x| sum + x * x);
        let pair = |k: usize| lane(k) + lane(k + 4);
        assert_eq!(dot(&row, &row), (pair(0) + pair(2)) + (pair(1) + pair(3)));
    }

    #[test]
    fn mix_rounds_as_plain_scalar_code_does() {
        let weights = awkward(30);
        let table: Vec<Lanes> = weights.iter().map(|&entry| [entry; 16]).collect();
        let targets: Vec<u32> = (0..30).collect();
        let expected = weights.iter().fold(0.0, |sum, x| sum + x * x);
        assert_eq!(mix(&targets, &weights, &table), [expected; 16]);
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
