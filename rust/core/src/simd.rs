//! SIMD loops, compiled for AVX-512, AVX2 and the baseline, and selected at run time.
//!
//! Each loop is written lane by lane and never fuses a multiplication with an addition. So every
//! instruction set does the same operations in the same order, and gives the same bits.
//!
//! A *padded* list has a multiple of [`STRIDE`] entries. A *mask* is a bit set in 64-bit words.

#![expect(clippy::inline_always, reason = "helpers must use their caller's instruction set")]

use std::hint::black_box;

use multiversion::multiversion;

/// The number of tasks or states that a forecast processes at once.
pub const LANES: usize = 16;
/// The number of entries that the loops over padded lists process at once.
pub const STRIDE: usize = 8;

/// A vector with one number for each of [`LANES`] tasks or states.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    /// Adds `weight * other`, lane by lane.
    #[inline]
    pub fn add(&mut self, weight: f64, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(sum, entry)| *sum += weight * entry);
    }
}

/// The larger of two numbers. Unlike `f64::max` it does not handle NaN, so it is one instruction.
#[inline]
pub fn larger<T: PartialOrd>(a: T, b: T) -> T {
    if b > a { b } else { a }
}

/// The smaller of two numbers. Unlike `f64::min` it does not handle NaN, so it is one instruction.
#[inline]
pub fn smaller<T: PartialOrd>(a: T, b: T) -> T {
    if b < a { b } else { a }
}

/// Collects `numbers`, and appends `filler` up to a multiple of [`STRIDE`].
pub fn padded(numbers: impl Iterator<Item = f64>, filler: f64) -> Vec<f64> {
    let mut list = Vec::with_capacity(numbers.size_hint().0.next_multiple_of(STRIDE));
    list.extend(numbers);
    list.resize(list.len().next_multiple_of(STRIDE), filler);
    list
}

/// The same as `array::from_fn`, but always inlined, so that it uses its caller's instruction set.
#[inline(always)]
pub fn lanes<T: Copy + Default, const N: usize>(mut lane: impl FnMut(usize) -> T) -> [T; N] {
    let mut array = [T::default(); N];
    for (index, entry) in array.iter_mut().enumerate() {
        *entry = lane(index);
    }
    array
}

/// Sets each entry of `values` to the minimum of itself and the same entry of `bounds`.
#[inline(always)]
pub fn min_assign(values: &mut [f64; STRIDE], bounds: [f64; STRIDE]) {
    // Without `+ 0.0` this compiles to a masked store, which is very slow on AMD processors.
    *values = lanes(|lane| smaller(values[lane], bounds[lane]) + 0.0);
}

/// Folds two lists of the same length, [`STRIDE`] entries at a time.
///
/// A scalar loop over the remainder would take longer than all the rest. Instead, the last step
/// takes the last [`STRIDE`] entries, some of which have been seen already. The last argument of
/// `add` is 1 for each new entry and 0 for each repeated entry.
#[inline(always)]
pub fn fold_lanes<T>(
    [numbers, weights]: [&[f64]; 2],
    mut sums: T,
    add: impl Fn(T, [f64; STRIDE], [f64; STRIDE], [f64; STRIDE]) -> T,
) -> T {
    const ZEROS_THEN_ONES: [[f64; STRIDE]; 2] = [[0.0; STRIDE], [1.0; STRIDE]];
    let weights = &weights[..numbers.len()];
    let (Some(last), Some(last_weights)) = (numbers.last_chunk(), weights.last_chunk()) else {
        return add(sums, zero_padded(numbers), zero_padded(weights), [1.0; STRIDE]);
    };
    for (numbers, weights) in numbers.as_chunks().0.iter().zip(weights.as_chunks().0) {
        sums = add(sums, *numbers, *weights, [1.0; STRIDE]);
    }
    let is_new = &ZEROS_THEN_ONES.as_flattened()[numbers.len() % STRIDE..][..STRIDE];
    add(sums, *last, *last_weights, lanes(|lane| is_new[lane]))
}

#[cold]
#[inline(never)]
fn zero_padded(short: &[f64]) -> [f64; STRIDE] {
    lanes(|lane| short.get(lane).copied().unwrap_or(0.0))
}

/// Combines the lanes of one vector into one number.
#[inline(always)]
pub fn reduce<T: Copy + Default>(vector: [T; STRIDE], combine: impl Fn(T, T) -> T) -> T {
    // If the compiler sees the last step, it vectorises the caller's loop with only two lanes.
    let half: [T; 4] = black_box(lanes(|lane| combine(vector[lane], vector[lane + 4])));
    combine(combine(half[0], half[2]), combine(half[1], half[3]))
}

/// The dot product `sum_k a[k] * b[k]`. Each lane is summed first, and then the lanes are added.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let sums = fold_lanes([a, b], [0.0; STRIDE], |sums, a, b, is_new| {
        lanes(|lane| sums[lane] + a[lane] * is_new[lane] * b[lane])
    });
    reduce(sums, |a, b| a + b)
}

/// Returns `sum_k w[k] * x[k]`, `sum_k w[k] * x[k]^2`, and the sum of the positive `x[k]`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn moments(x: &[f64], w: &[f64]) -> [f64; 3] {
    let sums = fold_lanes([x, w], [[0.0; STRIDE]; 3], |[first, second, positive], x, w, is_new| {
        let x: [f64; STRIDE] = lanes(|lane| x[lane] * is_new[lane]);
        [
            lanes(|lane| first[lane] + w[lane] * x[lane]),
            lanes(|lane| second[lane] + w[lane] * x[lane] * x[lane]),
            lanes(|lane| positive[lane] + larger(0.0, x[lane])),
        ]
    });
    lanes(|moment| reduce(sums[moment], |a, b| a + b))
}

/// The sum of each column of a row-major table.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn column_sums(table: &[f64], width: usize) -> Vec<f64> {
    let mut sums = vec![0.0; width];
    let Some(last) = width.checked_sub(STRIDE) else {
        table.iter().zip((0..width).cycle()).for_each(|(entry, column)| sums[column] += entry);
        return sums;
    };
    // The last group of columns overlaps the one before it, and gives the same sums there.
    for first in (0..last).step_by(STRIDE).chain([last]) {
        let mut group = [0.0; STRIDE];
        for row in table.chunks_exact(width) {
            let entries = &row[first..][..STRIDE];
            group = lanes(|lane| group[lane] + entries[lane]);
        }
        sums[first..][..STRIDE].copy_from_slice(&group);
    }
    sums
}

/// The first `count` groups of [`STRIDE`] entries of a list.
#[inline]
pub fn strides(list: &[f64], count: usize) -> &[[f64; STRIDE]] {
    &list.as_chunks().0[..count]
}

/// The maximum of 0 and all the entries of `stride(0)` to `stride(count - 1)`.
#[inline(always)]
pub fn max_over(count: usize, mut stride: impl FnMut(usize) -> [f64; STRIDE]) -> f64 {
    let mut maxima = [0.0; STRIDE];
    for i in 0..count {
        let values = stride(i);
        maxima = lanes(|lane| larger(maxima[lane], values[lane]));
    }
    reduce(maxima, larger)
}

/// Overwrites `mask` with a bit for each entry of `stride(0)` to `stride(count - 1)`, which is set
/// if the entry is above `limit`. Returns the maximum of 0 and the other entries.
#[inline(always)]
pub fn mask_above(
    count: usize,
    limit: f64,
    mask: &mut Vec<u64>,
    mut stride: impl FnMut(usize) -> [f64; STRIDE],
) -> f64 {
    mask.clear();
    let mut maxima = [0.0; STRIDE];
    for first in (0..count).step_by(64 / STRIDE) {
        let (mut bits, mut word) = (lanes::<_, STRIDE>(|lane| 1_u64 << lane), [0; STRIDE]);
        for i in first..count.min(first + 64 / STRIDE) {
            let values = stride(i);
            let above: [u64; STRIDE] = lanes(|lane| if values[lane] > limit { !0 } else { 0 });
            word = lanes(|lane| word[lane] | bits[lane] & above[lane]);
            bits = lanes(|lane| bits[lane] << STRIDE);
            maxima = lanes(|k| larger(maxima[k], f64::from_bits(values[k].to_bits() & !above[k])));
        }
        mask.push(reduce(word, |a, b| a | b));
    }
    reduce(maxima, larger)
}

/// The maximum of 0 and `numbers`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn max(numbers: &[f64]) -> f64 {
    let maxima = fold_lanes([numbers; 2], [0.0; STRIDE], |maxima, numbers, _, _| {
        lanes(|lane| larger(maxima[lane], numbers[lane]))
    });
    reduce(maxima, larger)
}

/// The maximum of 0 and all `a[k] * b[k]`, for padded lists.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn max_product(a: &[f64], b: &[f64]) -> f64 {
    let count = a.len() / STRIDE;
    let (a, b) = (strides(a, count), strides(b, count));
    max_over(count, |i| lanes(|lane| a[i][lane] * b[i][lane]))
}

/// The maximum of 0 and all `a[k] + b[k] + c[k] * scale`, for padded lists.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn max_sum(a: &[f64], b: &[f64], c: &[f64], scale: f64) -> f64 {
    let count = a.len() / STRIDE;
    let (a, b, c) = (strides(a, count), strides(b, count), strides(c, count));
    max_over(count, |i| lanes(|lane| a[i][lane] + b[i][lane] + c[i][lane] * scale))
}

/// [`mask_above`] for `a[k] + b[k] + c[k] * scale`, where `[a, b, c]` are the padded `lists`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn mask_sums(lists: [&[f64]; 3], scale: f64, limit: f64, mask: &mut Vec<u64>) -> f64 {
    let count = lists[0].len() / STRIDE;
    let [a, b, c] = lists.map(|list| strides(list, count));
    mask_above(count, limit, mask, |i| lanes(|k| a[i][k] + b[i][k] + c[i][k] * scale))
}

/// [`mask_above`] for the `a[k]` where `b[k] >= min_b`, for padded lists.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn mask_where(a: &[f64], b: &[f64], min_b: f64, limit: f64, mask: &mut Vec<u64>) -> f64 {
    let count = a.len() / STRIDE;
    let (a, b) = (strides(a, count), strides(b, count));
    mask_above(count, limit, mask, |i| {
        let (a, b) = (a[i], b[i]);
        lanes(|k| if b[k] >= min_b { a[k] } else { 0.0 })
    })
}

/// [`mask_above`] for `a[k] * b[k]`, for padded lists.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn mask_products(a: &[f64], b: &[f64], limit: f64, mask: &mut Vec<u64>) {
    let count = a.len() / STRIDE;
    let (a, b) = (strides(a, count), strides(b, count));
    mask_above(count, limit, mask, |i| lanes(|lane| a[i][lane] * b[i][lane]));
}

/// Overwrites `mask` with a bit for each entry, which is set unless the entry is zero. The bit of a
/// NaN is set.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw", "x86_64+avx2"))]
pub fn mask_nonzero(row: &[f64], mask: &mut [u64]) {
    fn to_word(entries: &[f64]) -> u64 {
        entries.iter().enumerate().fold(0, |word, (bit, &x)| word | u64::from(x != 0.0) << bit)
    }
    let (chunks, rest) = row.as_chunks::<64>();
    for (word, entries) in mask.iter_mut().zip(chunks) {
        *word = to_word(entries);
    }
    if !rest.is_empty() {
        mask[chunks.len()] = to_word(rest);
    }
}

/// The positions of the set bits of a mask, in ascending order.
pub fn set_bits(mask: &[u64]) -> impl Iterator<Item = usize> {
    mask.iter().enumerate().flat_map(|(index, &word)| {
        let clear_lowest = |&word: &u64| Some(word & (word - 1)).filter(|&rest| rest != 0);
        std::iter::successors((word != 0).then_some(word), clear_lowest)
            .map(move |word| index * 64 + word.trailing_zeros() as usize)
    })
}

/// For each row of (indices, weights), appends `sum_k weights[k] * table[indices[k]]` to `sums`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn weighted_sums<'a, Rows>(rows: Rows, table: &[Lanes], sums: &mut Vec<Lanes>)
where
    Rows: Iterator<Item = (&'a [u32], &'a [f64])>,
{
    for (indices, weights) in rows {
        let mut sum = Lanes::default();
        for (&index, &weight) in indices.iter().zip(weights) {
            sum.add(weight, &table[index as usize]);
        }
        sums.push(sum);
    }
}

/// The minimum of `numbers`, or infinity if there are none. No number may be NaN.
#[multiversion(targets("x86_64+avx2"))]
pub fn min(numbers: &[f32]) -> f32 {
    // Working on four vectors at once hides the latency of each comparison.
    let (chunks, rest) = numbers.as_chunks::<32>();
    let mut wide = [f32::INFINITY; 32];
    for chunk in chunks {
        wide = lanes(|lane| smaller(chunk[lane], wide[lane]));
    }
    let mut minima: [f32; 8] =
        lanes(|k| smaller(smaller(wide[k], wide[k + 8]), smaller(wide[k + 16], wide[k + 24])));
    let (chunks, rest) = rest.as_chunks::<8>();
    for chunk in chunks {
        minima = lanes(|lane| smaller(chunk[lane], minima[lane]));
    }
    minima.iter().chain(rest).copied().fold(f32::INFINITY, smaller)
}

/// The index of the first number that equals `target`.
#[multiversion(targets("x86_64+avx2"))]
pub fn position(numbers: &[f32], target: f32) -> Option<usize> {
    #[expect(clippy::needless_bitwise_bool, reason = "an early exit would prevent vectorisation")]
    let lacks_target =
        |chunk: &&[f32; 16]| !chunk.iter().fold(false, |any, &x| any | (x == target));
    let start = 16 * numbers.as_chunks::<16>().0.iter().take_while(lacks_target).count();
    (start..numbers.len()).find(|&index| numbers[index] == target)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weighted_sum_rounds_like_scalar_code() {
        let weights: Vec<f64> = (1..=30).map(|n| 1.0 / f64::from(n)).collect();
        let table: Vec<Lanes> = weights.iter().map(|&entry| Lanes([entry; LANES])).collect();
        let indices: Vec<u32> = (0..30).collect();
        let expected = weights.iter().fold(0.0, |sum, x| sum + x * x);
        let mut sums = Vec::new();
        weighted_sums(std::iter::once((&indices[..], &weights[..])), &table, &mut sums);
        assert_eq!(sums, [Lanes([expected; LANES])]);
    }

    #[test]
    fn sums_count_each_entry_once_at_any_length() {
        for length in 0..70 {
            let x: Vec<f64> = (0..length).map(|k| f64::from(k - 3)).collect();
            let w: Vec<f64> = (0..length).map(|k| f64::from(k % 5 + 1)).collect();
            let sum = |term: fn(f64, f64) -> f64| x.iter().zip(&w).map(|(&x, &w)| term(x, w)).sum();
            let sums = [sum(|x, w| w * x), sum(|x, w| w * x * x), sum(|x, _| x.max(0.0))];
            assert_eq!((dot(&x, &w), moments(&x, &w)), (sums[0], sums));
            assert_eq!(max(&x), f64::from(length - 4).max(0.0));
        }
    }

    #[test]
    fn each_column_is_summed_once_at_any_width() {
        for width in 0..30 {
            let table: Vec<f64> = (0..3 * width).map(f64::from).collect();
            let sums: Vec<f64> = (0..width).map(|column| f64::from(3 * (column + width))).collect();
            assert_eq!(column_sums(&table, width as usize), sums);
        }
    }

    #[test]
    fn the_mask_of_entries_above_a_limit_spans_several_words() {
        let (values, mut mask) = (padded((0..150).map(|k| f64::from(k % 70)), 0.0), vec![!0; 9]);
        let rest = mask_above(19, 67.0, &mut mask, |i| strides(&values, 19)[i]);
        assert_eq!((rest, set_bits(&mask).collect()), (67.0, vec![68, 69, 138, 139]));
    }

    #[test]
    fn the_mask_of_nonzero_entries_spans_several_words() {
        let mut row = vec![0.0; 130];
        (row[0], row[1], row[64], row[129]) = (0.5, -0.0, f64::NAN, 1e-320);
        let mut mask = [0; 3];
        mask_nonzero(&row, &mut mask);
        assert_eq!(set_bits(&mask).collect::<Vec<_>>(), [0, 64, 129]);
    }
}
