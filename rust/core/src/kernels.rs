//! The vector loops, compiled for several instruction sets and chosen at run time.
//!
//! Each spells out its lanes and never fuses a multiply with an add, so every instruction set
//! does the same operations in the same order and rounds alike.

use std::array::from_fn;

use multiversion::multiversion;

/// How many numbers a vector loop works on at once.
pub const LANES: usize = 16;

/// One number for each of several tasks, or of several states.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    /// Adds `weight` times `other`, lane by lane.
    #[inline]
    pub fn add(&mut self, weight: f64, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(sum, entry)| *sum += weight * entry);
    }
}

/// `f64::max` without its care for NaN, which keeps it from being one instruction.
#[inline]
pub fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

/// `f64::min`, likewise.
#[inline]
pub fn smaller(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}

/// `sum_k a[k] * b[k]`, summed lane by lane and then across.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        sums = from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    let mut sums: [f64; 4] = from_fn(|k| (sums[k] + sums[k + 4]) + (sums[k + 8] + sums[k + 12]));
    let ((a, a_rest), (b, b_rest)) = (a_rest.as_chunks::<4>(), b_rest.as_chunks::<4>());
    for (a, b) in a.iter().zip(b) {
        sums = from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    let rest = a_rest.iter().zip(b_rest).fold(0.0, |sum, (a, b)| sum + a * b);
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

/// `sum w x`, `sum w x^2`, and the sum of the positive `x`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn moments(x: &[f64], w: &[f64]) -> [f64; 3] {
    let ((x, x_rest), (w, w_rest)) = (x.as_chunks::<8>(), w.as_chunks::<8>());
    let [mut first, mut second, mut positive] = [[0.0; 8]; 3];
    for (x, w) in x.iter().zip(w) {
        first = from_fn(|lane| first[lane] + w[lane] * x[lane]);
        second = from_fn(|lane| second[lane] + w[lane] * x[lane] * x[lane]);
        positive = from_fn(|lane| positive[lane] + larger(x[lane], 0.0));
    }
    let across = |s: [f64; 8]| ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
    let add = |s: [f64; 3], (&x, &w): (&f64, &f64)| {
        [s[0] + w * x, s[1] + w * x * x, s[2] + larger(x, 0.0)]
    };
    x_rest.iter().zip(w_rest).fold([first, second, positive].map(across), add)
}

/// The largest of 0 and `term` of the `k`th entries of some lists of one length.
#[expect(clippy::inline_always, reason = "it must be compiled with its caller's instructions")]
#[inline(always)]
pub fn most_of<const N: usize>(lists: [&[f64]; N], term: impl Fn([f64; N]) -> f64) -> f64 {
    let count = lists[0].len();
    let chunks = lists.map(|list| &list.as_chunks::<8>().0[..count / 8]);
    let mut highs = [0.0; 8];
    for at in 0..count / 8 {
        highs = from_fn(|lane| larger(term(from_fn(|list| chunks[list][at][lane])), highs[lane]));
    }
    let half: [f64; 4] = from_fn(|lane| larger(highs[lane], highs[lane + 4]));
    let high = larger(larger(half[0], half[2]), larger(half[1], half[3]));
    (count / 8 * 8..count).map(|at| term(from_fn(|list| lists[list][at]))).fold(high, larger)
}

/// The largest of some numbers and 0.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn most(numbers: &[f64]) -> f64 {
    most_of([numbers], |[number]| number)
}

/// The largest `a[k] * b[k]`, or 0.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn most_product(a: &[f64], b: &[f64]) -> f64 {
    most_of([a, b], |[a, b]| a * b)
}

/// The largest `a[k] + b[k] + c[k] * scale`, or 0.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn most_sum(a: &[f64], b: &[f64], c: &[f64], scale: f64) -> f64 {
    most_of([a, b, c], |[a, b, c]| a + b + c * scale)
}

/// The first `k` at which `holds` of the `k`th entries of some lists, or else their length.
#[expect(clippy::inline_always, reason = "it must be compiled with its caller's instructions")]
#[inline(always)]
fn first_of<const N: usize>(lists: [&[f64]; N], holds: impl Fn([f64; N]) -> bool) -> usize {
    let count = lists[0].len();
    let chunks = lists.map(|list| &list.as_chunks::<8>().0[..count / 8]);
    let mut at = 0;
    while at < count / 8 {
        let found: [bool; 8] = from_fn(|lane| holds(from_fn(|list| chunks[list][at][lane])));
        if found.into_iter().fold(false, |any, found| any | found) {
            break;
        }
        at += 1;
    }
    (8 * at..count).find(|&at| holds(from_fn(|list| lists[list][at]))).unwrap_or(count)
}

/// The first `k` at which `a[k] - b[k]` is above `limit`, or else their length.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn first_difference(a: &[f64], b: &[f64], limit: f64) -> usize {
    first_of([a, b], |[a, b]| a - b > limit)
}

/// The first `k` at which `a[k] * b[k]` is at least `least`, or else their length.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn first_product(a: &[f64], b: &[f64], least: f64) -> usize {
    first_of([a, b], |[a, b]| a * b >= least)
}

/// The first `k` at which `a[k] + b[k] + c[k] * scale` is above `limit`, or else their length.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn first_sum(a: &[f64], b: &[f64], c: &[f64], scale: f64, limit: f64) -> usize {
    first_of([a, b, c], |[a, b, c]| a + b + c * scale > limit)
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
        sums.add(weight, &table[target as usize]);
    }
    sums
}

/// The smallest of some numbers, none of them NaN; infinity if there are none.
#[multiversion(targets("x86_64+avx2"))]
pub fn least(numbers: &[f32]) -> f32 {
    let smaller = |a: f32, b: f32| if b < a { b } else { a };
    // Four vectors at once hide the wait for each comparison.
    let (whole, rest) = numbers.as_chunks::<32>();
    let mut lows = [f32::INFINITY; 32];
    for chunk in whole {
        lows = from_fn(|lane| smaller(chunk[lane], lows[lane]));
    }
    let mut lows: [f32; 8] =
        from_fn(|k| smaller(smaller(lows[k], lows[k + 8]), smaller(lows[k + 16], lows[k + 24])));
    let (whole, rest) = rest.as_chunks::<8>();
    for chunk in whole {
        lows = from_fn(|lane| smaller(chunk[lane], lows[lane]));
    }
    lows.iter().chain(rest).copied().fold(f32::INFINITY, smaller)
}

/// Where `wanted` first is among some numbers.
#[multiversion(targets("x86_64+avx2"))]
pub fn position(numbers: &[f32], wanted: f32) -> Option<usize> {
    let lacks =
        |chunk: &&[f32; 16]| !chunk.iter().fold(false, |any, &number| any | (number == wanted));
    let from = 16 * numbers.as_chunks::<16>().0.iter().take_while(lacks).count();
    (from..numbers.len()).find(|&at| numbers[at] == wanted)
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
