//! Bounds on a weighted sum of every row of a table, from one pass over the weights.
//!
//! Forecasts converge, so a slot's rows are mostly multiples of one `pattern`, their mean. Write a
//! row as `p = size * pattern + e`, where `e` sums to 0. By Cauchy and Schwarz, for any weights `u`,
//!
//! `u . p <= size * (u . pattern) + sqrt(sum e^2 / pattern) * sqrt(sum pattern * (u - mean u)^2)`.
//!
//! Rows that follow no pattern fall back on their largest chance times the positive weights.

use multiversion::multiversion;

use crate::kernels::{
    STRIDE, lanes, larger, lower, mark_above, moments, most, most_of, padded, smaller, strides,
};

/// The least entry of a pattern, which is divided by.
const FAINTEST: f64 = 1e-100;

pub struct Outline {
    pattern: Vec<f64>,
    total: f64,
    /// For each row: its `size`, the first of the roots, and its largest chance. Padded.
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
        for sum in &mut pattern {
            *sum = larger(FAINTEST, *sum / rows.len() as f64);
        }
        let total = larger(FAINTEST, pattern.iter().sum());
        let inverse: Vec<f64> = pattern.iter().map(|entry| 1.0 / entry).collect();
        let describe = |row| {
            let [_, squares, sum] = moments(row, &inverse);
            [sum, squares, most(row)]
        };
        let described: Vec<_> = rows.map(describe).collect();
        let of_lines = || lines.iter().map(|&at| described.get(at as usize).unwrap_or(&[0.0; 3]));
        let size = padded(of_lines().map(|&[sum, ..]| sum / total), 0.0);
        let scatter =
            padded(of_lines().map(|&[sum, squares, _]| scatter(squares, sum, total)), 0.0);
        let largest = padded(of_lines().map(|&[.., largest]| largest), 0.0);
        Self { pattern, total, size, scatter, largest }
    }

    pub fn gist(&self, weights: &[f64]) -> Gist {
        let [along, squares, positive] = moments(weights, &self.pattern);
        Gist { along, scatter: scatter(squares, along, self.total), positive }
    }

    /// The first `count` strides of what is known of the rows.
    #[inline]
    fn strides(&self, count: usize) -> [&[[f64; STRIDE]]; 3] {
        [strides(&self.size, count), strides(&self.scatter, count), strides(&self.largest, count)]
    }
}

/// Adds each row's bound to its entry of `sums`. Returns the largest bound, or 0.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn add_bounds(outline: &Outline, gist: Gist, sums: &mut [f64]) -> f64 {
    let sums = sums.as_chunks_mut::<STRIDE>().0;
    let [size, scatter, largest] = outline.strides(sums.len());
    most_of(sums.len(), |at| {
        let bounds: [f64; STRIDE] =
            lanes(|k| gist.bound([size[at][k], scatter[at][k], largest[at][k]]));
        sums[at] = lanes(|lane| sums[at][lane] + bounds[lane]);
        bounds
    })
}

/// What a row's `shared` is kept less of, for each unit of its largest chance: a little less than
/// the `risen` that will be added again, to allow for rounding.
pub fn discount(risen: f64) -> f64 {
    risen * (1.0 - 4.0 * f64::EPSILON)
}

/// Lowers each row's `shared` to its bound, and marks the rows whose worth, which is
/// `gain + shared + largest * risen`, may be above `needed`. Returns the most that another's is.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn sift(
    outline: &Outline,
    gist: Gist,
    (gains, shared, risen): (&[f64], &mut [f64], f64),
    needed: f64,
    marks: &mut Vec<u64>,
) -> f64 {
    let (shared, discount) = (shared.as_chunks_mut::<STRIDE>().0, discount(risen));
    let count = shared.len();
    let (gains, [size, scatter, largest]) = (strides(gains, count), outline.strides(count));
    mark_above(count, needed, marks, |at| {
        let (size, scatter, largest) = (size[at], scatter[at], largest[at]);
        let bounds =
            lanes(|k| gist.bound([size[k], scatter[k], largest[k]]) - largest[k] * discount);
        lower(&mut shared[at], bounds);
        lanes(|k| gains[at][k] + shared[at][k] + largest[k] * risen)
    })
}
