//! Bounds on a weighted sum of every row of a table, from one pass over the weights.
//!
//! Forecasts converge, so a slot's rows are mostly multiples of one `pattern`, their mean. Write a
//! row as `p = size * pattern + e`, where `e` sums to 0. By Cauchy and Schwarz, for any weights `u`,
//!
//! `u . p <= size * (u . pattern) + sqrt(sum e^2 / pattern) * sqrt(sum pattern * (u - mean u)^2)`.
//!
//! Rows that follow no pattern fall back on their largest chance times the positive weights.

use multiversion::multiversion;

use crate::kernels::{larger, moments, most, most_of, smaller};

/// The least entry of a pattern, which is divided by.
const FAINTEST: f64 = 1e-100;

pub struct Outline {
    pattern: Vec<f64>,
    total: f64,
    /// For each row: its `size`, the first of the roots, and its largest chance.
    size: Vec<f64>,
    scatter: Vec<f64>,
    pub largest: Vec<f64>,
}

/// All that the bounds need to know of some weights.
#[derive(Clone, Copy)]
pub struct Gist {
    along: f64,
    scatter: f64,
    positive: f64,
}

impl Gist {
    #[inline]
    fn bound(self, [size, scatter, largest]: [f64; 3]) -> f64 {
        smaller(size * self.along + scatter * self.scatter, largest * self.positive)
    }
}

/// The root of `squares - sum^2 / total`, rounded well up: the terms may cancel or underflow.
fn scatter(squares: f64, sum: f64, total: f64) -> f64 {
    larger(0.0, squares * (1.0 + 1e-10) - sum * (sum / total)).sqrt() + 1e-140
}

impl Outline {
    /// For the rows that are these `lines` of a table.
    pub fn new(table: &[f64], width: usize, lines: &[u32]) -> Self {
        let rows = table.chunks(width.max(1));
        let mut pattern = vec![0.0; width];
        for row in rows.clone() {
            pattern.iter_mut().zip(row).for_each(|(sum, chance)| *sum += chance);
        }
        pattern.iter_mut().for_each(|sum| *sum = larger(FAINTEST, *sum / rows.len() as f64));
        let total = larger(FAINTEST, pattern.iter().sum());
        let inverse: Vec<f64> = pattern.iter().map(|entry| 1.0 / entry).collect();
        let describe = |row| {
            let [_, squares, sum] = moments(row, &inverse);
            (sum / total, scatter(squares, sum, total), most(row))
        };
        let described: Vec<_> = rows.map(describe).collect();
        let of_line = |&line: &u32| described.get(line as usize).copied().unwrap_or_default();
        let (size, scatter, largest) = lines.iter().map(of_line).collect();
        Self { pattern, total, size, scatter, largest }
    }

    pub fn gist(&self, weights: &[f64]) -> Gist {
        let [along, squares, positive] = moments(weights, &self.pattern);
        Gist { along, scatter: scatter(squares, along, self.total), positive }
    }

    fn rows(&self) -> impl Iterator<Item = [f64; 3]> {
        let rows = self.size.iter().zip(&self.scatter).zip(&self.largest);
        rows.map(|((&size, &scatter), &largest)| [size, scatter, largest])
    }
}

/// Adds each row's bound to its entry of `sums`. Returns the largest bound, or 0.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn add_bounds(outline: &Outline, gist: Gist, sums: &mut [f64]) -> f64 {
    for (sum, row) in sums.iter_mut().zip(outline.rows()) {
        *sum += gist.bound(row);
    }
    if gist.positive == 0.0 {
        return 0.0;
    }
    most_of([&outline.size, &outline.scatter, &outline.largest], |row| gist.bound(row))
}

/// Lowers each of `limits` to its row's bound, less its largest chance times `discount`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn lower_to_bounds(outline: &Outline, gist: Gist, discount: f64, limits: &mut [f64]) {
    for (limit, row) in limits.iter_mut().zip(outline.rows()) {
        *limit = smaller(*limit, gist.bound(row) - row[2] * discount);
    }
}
