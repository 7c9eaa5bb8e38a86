//! The chance that each candidate visits each unit on a future day.
//!
//! Every candidate has some chance nearly everywhere, so a plain table would be large and dense.
//! The chances of a candidate `c` are stored as two parts instead:
//!
//! ```text
//! chance[c][unit] = scale[c][kind of unit] * pattern[unit] + remainder[c][unit]
//! ```
//!
//! The *pattern* is that of the whole fleet. A *kind* is a group of units that are about equally
//! busy at about the same time of day. The *remainder* is sparse: it has only the units that the
//! candidate itself has visited.

use std::ops::Range;

use super::greedy::{GreedySet, rank};
use super::{Constraints, require_candidates};
use crate::error::{require, require_amounts};
use crate::lists::require_starts;
use crate::sparse_matrix::SparseMatrix;
use crate::{Result, Work, simd};

/// A residual below this is set to 0, which keeps slow subnormal floats out of the sums.
const MIN_RESIDUAL: f64 = 1e-200;

/// Each candidate's chance of visiting each unit. Every chance is below 1.
pub struct VisitChances {
    /// The value of each unit.
    pub(super) values: Vec<f64>,
    pattern: Vec<f64>,
    /// The units of each kind.
    kinds: Vec<Range<usize>>,
    /// A row-major table of candidates by kinds.
    scales: Vec<f64>,
    /// A matrix of candidates by units.
    pub(super) remainders: SparseMatrix,
}

/// The value of each unit that is still to be earned, in a form that gives any candidate's gain.
pub(super) struct Residuals {
    pub by_unit: Vec<f64>,
    /// For each kind, the sum of residual times pattern over its units.
    by_kind: Vec<f64>,
}

impl VisitChances {
    /// The units must be sorted by kind, and kind `k` has the units from `kind_starts[k]` up to
    /// `kind_starts[k + 1]`. The last argument is the CSR matrix of remainders.
    ///
    /// # Errors
    /// If the arrays do not match each other, or a chance is negative or not below 1.
    pub fn new(
        [values, pattern, scales]: [&[f64]; 3],
        kind_starts: &[i64],
        (starts, units, remainders): (&[i64], &[i64], &[f64]),
    ) -> Result<Self> {
        let arrays = [values, pattern, scales, remainders];
        arrays.iter().try_for_each(|array| require_amounts(array, "values and chances"))?;
        let remainders = SparseMatrix::new(starts, units, remainders, values.len())?;
        require(pattern.len() == values.len(), "the pattern needs one entry for each unit")?;
        require_starts(kind_starts, values.len())?;
        let kinds: Vec<_> = kind_starts.windows(2).map(|w| w[0] as usize..w[1] as usize).collect();
        let expected = remainders.len() * kinds.len();
        require(scales.len() == expected, "scales needs one entry for each candidate and kind")?;
        let [values, pattern, scales] = [values, pattern, scales].map(<[f64]>::to_vec);
        let chances = Self { values, pattern, kinds, scales, remainders };
        let is_valid = |candidate| simd::max(&chances.row(candidate)) < 1.0;
        require((0..chances.candidates()).all(is_valid), "chances must be below 1")?;
        Ok(chances)
    }

    /// The number of candidates.
    #[must_use]
    pub fn candidates(&self) -> usize {
        self.remainders.len()
    }

    fn scales(&self, candidate: usize) -> &[f64] {
        &self.scales[candidate * self.kinds.len()..][..self.kinds.len()]
    }

    /// One candidate's chance of visiting each unit.
    ///
    /// # Panics
    /// If the candidate is out of range.
    #[must_use]
    pub fn row(&self, candidate: usize) -> Vec<f64> {
        let mut row = Vec::with_capacity(self.pattern.len());
        for (kind, scale) in self.kinds.iter().zip(self.scales(candidate)) {
            row.extend(self.pattern[kind.clone()].iter().map(|pattern| scale * pattern));
        }
        self.remainders.entries(candidate).for_each(|(unit, remainder)| row[unit] += remainder);
        row
    }

    pub(super) fn residuals(&self, by_unit: Vec<f64>) -> Residuals {
        let sum = |kind: &Range<usize>| dot(&by_unit[kind.clone()], &self.pattern[kind.clone()]);
        Residuals { by_kind: self.kinds.iter().map(sum).collect(), by_unit }
    }

    /// The residuals after adding a candidate whose chances are `row`.
    pub(super) fn after_adding(&self, residuals: &Residuals, row: &[f64]) -> Residuals {
        let after = residuals.by_unit.iter().zip(row).map(|(residual, p)| residual * (1.0 - p));
        self.residuals(after.map(|r| if r < MIN_RESIDUAL { 0.0 } else { r }).collect())
    }

    /// The sum of residual times chance over all units.
    pub(super) fn gain(&self, candidate: usize, residuals: &Residuals) -> f64 {
        self.remainder_gain(candidate, residuals) + self.pattern_gain(candidate, residuals)
    }

    /// The pattern's part of the gain. It is cheap, with one term for each kind.
    pub(super) fn pattern_gain(&self, candidate: usize, residuals: &Residuals) -> f64 {
        dot(self.scales(candidate), &residuals.by_kind)
    }

    /// The remainder's part of the gain. It takes nearly all the time.
    pub(super) fn remainder_gain(&self, candidate: usize, residuals: &Residuals) -> f64 {
        let (units, remainders) = self.remainders.row(candidate);
        let (units, last_units) = units.as_chunks::<4>();
        let (remainders, last_remainders) = remainders.as_chunks::<4>();
        let term = |unit: u32, remainder: f64| residuals.by_unit[unit as usize] * remainder;
        let mut sums = [0.0; 4];
        for (units, remainders) in units.iter().zip(remainders) {
            sums = std::array::from_fn(|lane| sums[lane] + term(units[lane], remainders[lane]));
        }
        let rest = last_units.iter().zip(last_remainders).map(|(&unit, &r)| term(unit, r));
        sums.into_iter().chain(rest).sum()
    }

    /// The expected gain of each candidate in `order`, when it is added after those before it.
    ///
    /// # Errors
    /// If a candidate is out of range.
    pub fn gains(&self, order: &[usize]) -> Result<Vec<f64>> {
        require_candidates(order, self.candidates())?;
        let mut residuals = self.residuals(self.values.clone());
        let add = |&candidate: &usize| {
            let gain = self.gain(candidate, &residuals);
            residuals = self.after_adding(&residuals, &self.row(candidate));
            gain
        };
        Ok(order.iter().map(add).collect())
    }

    /// Returns up to `limit` candidates in the order in which greedy adding chooses them.
    ///
    /// # Errors
    /// If the constraints are invalid, or on an interrupt.
    pub fn rank(&self, constraints: &Constraints, limit: usize, work: &Work) -> Result<Vec<usize>> {
        constraints.validate(self.candidates())?;
        let residuals = self.residuals(self.values.clone());
        rank(ExpectedCoverage { chances: self, residuals }, constraints, limit, work)
    }
}

/// A set of candidates, represented by the residuals that it leaves.
struct ExpectedCoverage<'a> {
    chances: &'a VisitChances,
    residuals: Residuals,
}

impl GreedySet for ExpectedCoverage<'_> {
    fn gain(&mut self, candidate: usize) -> f64 {
        self.chances.gain(candidate, &self.residuals)
    }

    fn add(&mut self, candidate: usize) {
        self.residuals = self.chances.after_adding(&self.residuals, &self.chances.row(candidate));
    }
}

/// The dot product, summed in eight lanes that are then added from first to last. It rounds
/// differently from [`crate::simd::dot`], so using that one here would change results.
pub(super) fn dot(left: &[f64], right: &[f64]) -> f64 {
    let ((left, last_left), (right, last_right)) = (left.as_chunks::<8>(), right.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (left, right) in left.iter().zip(right) {
        sums = std::array::from_fn(|lane| sums[lane] + left[lane] * right[lane]);
    }
    sums.into_iter().chain(last_left.iter().zip(last_right).map(|(a, b)| a * b)).sum()
}
