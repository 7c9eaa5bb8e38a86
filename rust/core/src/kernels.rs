//! The vector loops, compiled for several instruction sets and chosen at run time.
//!
//! Each spells out its lanes and never fuses a multiply with an add, so every instruction set
//! does the same operations in the same order and rounds alike.

#![expect(
    clippy::inline_always,
    reason = "parts must be compiled with their callers' instructions"
)]

use std::hint::black_box;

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

/// How many rows or seats a vector loop takes at once. Lists of them are padded to a multiple.
pub const STRIDE: usize = 8;

/// Some `numbers`, and then as much `filler` as makes whole strides.
pub fn padded(numbers: impl Iterator<Item = f64>, filler: f64) -> Vec<f64> {
    let mut list = Vec::with_capacity(numbers.size_hint().0.next_multiple_of(STRIDE));
    list.extend(numbers);
    list.resize(list.len().next_multiple_of(STRIDE), filler);
    list
}

/// `array::from_fn`, which isn't always inlined, and then loses its caller's instructions.
#[inline(always)]
pub fn lanes<T: Copy + Default, const N: usize>(mut lane: impl FnMut(usize) -> T) -> [T; N] {
    let mut all = [T::default(); N];
    for (index, entry) in all.iter_mut().enumerate() {
        *entry = lane(index);
    }
    all
}

/// Lowers each of `limits` to its entry of `bounds`, if that is less.
#[inline(always)]
pub fn lower(limits: &mut [f64; STRIDE], bounds: [f64; STRIDE]) {
    // Without the zero this becomes a masked store, which is very slow on AMD's processors.
    *limits = lanes(|lane| smaller(limits[lane], bounds[lane]) + 0.0);
}

/// Folds two lists of one length, `N` entries at a time. A loop over what is left would cost more
/// than all else, so the last `N` reach back, and `add` is given a 1 for each that is fresh, else 0.
#[inline(always)]
fn fold_lanes<const N: usize, T>(
    [numbers, weights]: [&[f64]; 2],
    mut sums: T,
    add: impl Fn(T, [f64; N], [f64; N], [f64; N]) -> T,
) -> T {
    const FRESH: [[f64; LANES]; 2] = [[0.0; LANES], [1.0; LANES]];
    let weights = &weights[..numbers.len()];
    let (Some(last), Some(last_weights)) = (numbers.last_chunk(), weights.last_chunk()) else {
        return add(sums, filled(numbers), filled(weights), [1.0; N]);
    };
    for (numbers, weights) in numbers.as_chunks().0.iter().zip(weights.as_chunks().0) {
        sums = add(sums, *numbers, *weights, [1.0; N]);
    }
    let fresh = &FRESH.as_flattened()[LANES - N + numbers.len() % N..][..N];
    add(sums, *last, *last_weights, lanes(|lane| fresh[lane]))
}

#[cold]
#[inline(never)]
fn filled<const N: usize>(short: &[f64]) -> [f64; N] {
    lanes(|lane| short.get(lane).copied().unwrap_or(0.0))
}

/// `sum_k a[k] * b[k]`, summed lane by lane and then across.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let sums = fold_lanes([a, b], [0.0; 8], |sums, a, b, fresh: [f64; 8]| {
        lanes(|lane| sums[lane] + a[lane] * fresh[lane] * b[lane])
    });
    across(lanes(|lane| sums[lane] + sums[lane + 4]), |a, b| a + b)
}

/// `sum w x`, `sum w x^2`, and the sum of the positive `x`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn moments(x: &[f64], w: &[f64]) -> [f64; 3] {
    let sums =
        fold_lanes::<8, _>([x, w], [[0.0; 8]; 3], |[first, second, positive], x, w, fresh| {
            let x: [f64; 8] = lanes(|lane| x[lane] * fresh[lane]);
            [
                lanes(|lane| first[lane] + w[lane] * x[lane]),
                lanes(|lane| second[lane] + w[lane] * x[lane] * x[lane]),
                lanes(|lane| positive[lane] + larger(0.0, x[lane])),
            ]
        });
    let total = |sums: [f64; 8]| across(lanes(|k| sums[k] + sums[k + 4]), |a, b| a + b);
    [total(sums[0]), total(sums[1]), total(sums[2])]
}

/// Joins the lanes of one vector.
#[inline]
fn across<T: Copy>(lanes: [T; 4], join: impl Fn(T, T) -> T) -> T {
    // A compiler that sees this step makes the loop before it one of pairs, not of whole vectors.
    let lanes = black_box(lanes);
    join(join(lanes[0], lanes[2]), join(lanes[1], lanes[3]))
}

/// The first `count` strides of a list.
#[inline]
pub fn strides(list: &[f64], count: usize) -> &[[f64; STRIDE]] {
    &list.as_chunks().0[..count]
}

/// The largest of 0 and the `terms` of `count` strides.
#[inline(always)]
pub fn most_of(count: usize, mut terms: impl FnMut(usize) -> [f64; STRIDE]) -> f64 {
    let mut highs = [0.0; STRIDE];
    for at in 0..count {
        let terms = terms(at);
        highs = lanes(|lane| larger(highs[lane], terms[lane]));
    }
    across(lanes(|lane| larger(highs[lane], highs[lane + 4])), larger)
}

/// Sets a bit of `marks` for each of the `terms` that is above `limit`. Returns the largest of the
/// others, or 0.
#[inline(always)]
pub fn mark_above(
    count: usize,
    limit: f64,
    marks: &mut Vec<u64>,
    mut terms: impl FnMut(usize) -> [f64; STRIDE],
) -> f64 {
    marks.clear();
    let mut highs = [0.0; STRIDE];
    for first in (0..count).step_by(64 / STRIDE) {
        let (mut bits, mut set) = (lanes::<_, STRIDE>(|lane| 1_u64 << lane), [0; STRIDE]);
        for at in first..count.min(first + 64 / STRIDE) {
            let terms = terms(at);
            let above: [u64; STRIDE] = lanes(|lane| if terms[lane] > limit { !0 } else { 0 });
            set = lanes(|lane| set[lane] | bits[lane] & above[lane]);
            bits = lanes(|lane| bits[lane] << STRIDE);
            highs = lanes(|k| larger(highs[k], f64::from_bits(terms[k].to_bits() & !above[k])));
        }
        marks.push(across(lanes(|lane| set[lane] | set[lane + 4]), |a, b| a | b));
    }
    across(lanes(|lane| larger(highs[lane], highs[lane + 4])), larger)
}

/// The largest of some numbers and 0.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn most(numbers: &[f64]) -> f64 {
    let highs = fold_lanes([numbers; 2], [0.0; 8], |highs, numbers: [f64; 8], _, _| {
        lanes(|lane| larger(highs[lane], numbers[lane]))
    });
    across(lanes(|lane| larger(highs[lane], highs[lane + 4])), larger)
}

/// The largest `a[k] * b[k]` of padded lists, or 0.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn most_product(a: &[f64], b: &[f64]) -> f64 {
    let count = a.len() / STRIDE;
    let (a, b) = (strides(a, count), strides(b, count));
    most_of(count, |at| lanes(|lane| a[at][lane] * b[at][lane]))
}

/// The largest `a[k] + b[k] + c[k] * scale` of padded lists, or 0.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn most_sum(a: &[f64], b: &[f64], c: &[f64], scale: f64) -> f64 {
    let count = a.len() / STRIDE;
    let (a, b, c) = (strides(a, count), strides(b, count), strides(c, count));
    most_of(count, |at| lanes(|lane| a[at][lane] + b[at][lane] + c[at][lane] * scale))
}

/// The same, but those above `limit` are marked and left out.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn mark_sums(lists: [&[f64]; 3], scale: f64, limit: f64, marks: &mut Vec<u64>) -> f64 {
    let count = lists[0].len() / STRIDE;
    let [a, b, c] = lists.map(|list| strides(list, count));
    mark_above(count, limit, marks, |at| lanes(|k| a[at][k] + b[at][k] + c[at][k] * scale))
}

/// Marks the `gains` above `limit`, of those whose `per_cost` is at least `least`. Returns the
/// largest of the rest of those, or 0. Both lists are padded.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn mark_cheap(
    gains: &[f64],
    per_cost: &[f64],
    least: f64,
    limit: f64,
    marks: &mut Vec<u64>,
) -> f64 {
    let count = gains.len() / STRIDE;
    let (gains, per_cost) = (strides(gains, count), strides(per_cost, count));
    mark_above(count, limit, marks, |at| {
        let (gains, per_cost) = (gains[at], per_cost[at]);
        lanes(|k| if per_cost[k] >= least { gains[k] } else { 0.0 })
    })
}

/// Marks each `k` of padded lists at which `a[k] * b[k]` is above `limit`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn mark_products(a: &[f64], b: &[f64], limit: f64, marks: &mut Vec<u64>) {
    let count = a.len() / STRIDE;
    let (a, b) = (strides(a, count), strides(b, count));
    mark_above(count, limit, marks, |at| lanes(|lane| a[at][lane] * b[at][lane]));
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
        lows = lanes(|lane| smaller(chunk[lane], lows[lane]));
    }
    let mut lows: [f32; 8] =
        lanes(|k| smaller(smaller(lows[k], lows[k + 8]), smaller(lows[k + 16], lows[k + 24])));
    let (whole, rest) = rest.as_chunks::<8>();
    for chunk in whole {
        lows = lanes(|lane| smaller(chunk[lane], lows[lane]));
    }
    lows.iter().chain(rest).copied().fold(f32::INFINITY, smaller)
}

/// Where `wanted` first is among some numbers.
#[multiversion(targets("x86_64+avx2"))]
pub fn position(numbers: &[f32], wanted: f32) -> Option<usize> {
    #[expect(clippy::needless_bitwise_bool, reason = "an early exit would keep it from vectors")]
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
    fn sums_count_each_entry_once_at_any_length() {
        for length in 0..70 {
            let x: Vec<f64> = (0..length).map(|k| f64::from(k - 3)).collect();
            let w: Vec<f64> = (0..length).map(|k| f64::from(k % 5 + 1)).collect();
            let sum = |term: fn(f64, f64) -> f64| x.iter().zip(&w).map(|(&x, &w)| term(x, w)).sum();
            let sums = [sum(|x, w| w * x), sum(|x, w| w * x * x), sum(|x, _| x.max(0.0))];
            assert_eq!((dot(&x, &w), moments(&x, &w)), (sums[0], sums));
            assert_eq!(most(&x), f64::from(length - 4).max(0.0));
        }
    }

    #[test]
    fn terms_above_a_limit_are_marked_across_words() {
        let (terms, mut marks) = (padded((0..150).map(|k| f64::from(k % 70)), 0.0), vec![!0; 9]);
        let rest = mark_above(19, 67.0, &mut marks, |at| strides(&terms, 19)[at]);
        assert_eq!((rest, ones(&marks).collect()), (67.0, vec![68, 69, 138, 139]));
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
