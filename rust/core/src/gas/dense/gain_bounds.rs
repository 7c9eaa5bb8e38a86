//! Upper bounds on the dot product of a weight vector with every row of a block, from one pass over
//! the weights.
//!
//! Forecasts converge over time, so most rows of a slot are close to a multiple of the mean row
//! `m`. Write a row as `p = scale * m + e`, where the entries of `e` sum to 0. For any weights `u`,
//! the Cauchy-Schwarz inequality gives
//!
//! ```text
//! u . p <= scale * (u . m) + sqrt(sum e^2 / m) * sqrt(sum m * (u - mean u)^2)
//! ```
//!
//! The first square root is the row's *spread*, and the second is the weights' spread. For a row
//! that is far from the mean, a second bound is often lower: its largest chance times the sum of
//! the positive weights.

use std::ops::Add;

use multiversion::multiversion;

use crate::simd::{
    self, STRIDE, fold_lanes, lanes, larger, moments, padded, reduce, smaller, strides,
};

/// The lower limit on an entry of the mean row, since the bounds divide by these entries.
const MIN_MEAN: f64 = 1e-100;

/// The numbers that the bounds need for the rows of a block. The lists by row are padded.
pub struct RowSummaries {
    mean_row: Vec<f64>,
    /// The sum of `mean_row`.
    total: f64,
    scale: Vec<f64>,
    spread: Vec<f64>,
    pub max_chance: Vec<f64>,
}

/// The numbers that the bounds need for a weight vector.
#[derive(Clone, Copy)]
pub struct WeightSummary {
    /// The dot product with the mean row.
    dot_mean: f64,
    spread: f64,
    positive_sum: f64,
}

impl WeightSummary {
    /// The bound for a row with this summary.
    #[inline]
    fn bound(self, scale: f64, spread: f64, max_chance: f64) -> f64 {
        smaller(scale * self.dot_mean + spread * self.spread, max_chance * self.positive_sum)
    }
}

/// `sqrt(squares - sum^2 / total)`, rounded up generously since the terms may cancel or underflow.
fn spread(squares: f64, sum: f64, total: f64) -> f64 {
    larger(0.0, squares * (1.0 + 1e-10) - sum * (sum / total)).sqrt() + 1e-140
}

impl RowSummaries {
    /// Summarises these `table_rows` of a row-major table.
    pub fn new(table: &[f64], width: usize, table_rows: &[u32]) -> Self {
        let rows = table.len() / width.max(1);
        let mut mean_row = simd::column_sums(table, width);
        for sum in &mut mean_row {
            *sum = larger(MIN_MEAN, *sum / rows as f64);
        }
        let total = larger(MIN_MEAN, mean_row.iter().sum());
        let inverse: Vec<f64> = mean_row.iter().map(|mean| 1.0 / mean).collect();
        let sums = summarise_rows(table, &inverse);
        let by_row = || table_rows.iter().map(|&row| sums.get(row as usize).unwrap_or(&[0.0; 3]));
        let scale = padded(by_row().map(|&[sum, ..]| sum / total), 0.0);
        let spread = padded(by_row().map(|&[sum, squares, _]| spread(squares, sum, total)), 0.0);
        let max_chance = padded(by_row().map(|&[.., max_chance]| max_chance), 0.0);
        Self { mean_row, total, scale, spread, max_chance }
    }

    pub fn summarise_weights(&self, weights: &[f64]) -> WeightSummary {
        let [dot_mean, squares, positive_sum] = moments(weights, &self.mean_row);
        WeightSummary { dot_mean, spread: spread(squares, dot_mean, self.total), positive_sum }
    }

    /// The first `count` strides of the scales, the spreads and the largest chances.
    #[inline]
    fn strides(&self, count: usize) -> [&[[f64; STRIDE]]; 3] {
        [
            strides(&self.scale, count),
            strides(&self.spread, count),
            strides(&self.max_chance, count),
        ]
    }
}

/// For each row of a table: its sum, the sum of its squares times `weights`, and its maximum.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn summarise_rows(table: &[f64], weights: &[f64]) -> Vec<[f64; 3]> {
    let mut summaries = Vec::with_capacity(table.len() / weights.len().max(1));
    for row in table.chunks(weights.len().max(1)) {
        let [sum, squares, max] =
            fold_lanes([row, weights], [[0.0; STRIDE]; 3], |[sum, squares, max], p, w, is_new| {
                let p: [f64; STRIDE] = lanes(|k| p[k] * is_new[k]);
                [
                    lanes(|k| sum[k] + p[k]),
                    lanes(|k| squares[k] + w[k] * p[k] * p[k]),
                    lanes(|k| larger(max[k], p[k])),
                ]
            });
        summaries.push([reduce(sum, f64::add), reduce(squares, f64::add), reduce(max, larger)]);
    }
    summaries
}

/// Adds each row's bound to its entry of `sums`. Returns the maximum of 0 and the bounds.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn add_bounds(rows: &RowSummaries, weights: WeightSummary, sums: &mut [f64]) -> f64 {
    let sums = sums.as_chunks_mut::<STRIDE>().0;
    let [scale, spread, max_chance] = rows.strides(sums.len());
    simd::max_over(sums.len(), |i| {
        let bounds = lanes(|k| weights.bound(scale[i][k], spread[i][k], max_chance[i][k]));
        sums[i] = lanes(|k| sums[i][k] + bounds[k]);
        bounds
    })
}

/// A cached overlap is stored as `overlap - max_chance * rounded_down(total_rise)`, and read back
/// by adding `max_chance * total_rise`. Rounding down ensures that the result is still an upper
/// bound.
pub fn rounded_down(total_rise: f64) -> f64 {
    total_rise * (1.0 - 4.0 * f64::EPSILON)
}

/// Lowers each row's cached overlap to its bound for these `task_losses`. Then sets `mask` to the
/// rows whose swap gain may be above `limit`, and returns the largest bound among the other rows.
///
/// The bound on a row's swap gain is `gain + cached overlap + max_chance * total_rise`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn bound_swap_gains(
    rows: &RowSummaries,
    task_losses: WeightSummary,
    (gains, overlaps, total_rise): (&[f64], &mut [f64], f64),
    limit: f64,
    mask: &mut Vec<u64>,
) -> f64 {
    let (overlaps, offset) = (overlaps.as_chunks_mut::<STRIDE>().0, rounded_down(total_rise));
    let count = overlaps.len();
    let (gains, [scale, spread, max_chance]) = (strides(gains, count), rows.strides(count));
    simd::mask_above(count, limit, mask, |i| {
        let (scale, spread, max) = (scale[i], spread[i], max_chance[i]);
        let bounds = lanes(|k| task_losses.bound(scale[k], spread[k], max[k]) - max[k] * offset);
        simd::min_assign(&mut overlaps[i], bounds);
        lanes(|k| gains[i][k] + overlaps[i][k] + max[k] * total_rise)
    })
}
