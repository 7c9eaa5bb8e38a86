//! GAS on candidates that each serve a few of many tasks. Memory is proportional to the number of
//! nonzero chances. A candidate is a row of a sparse matrix.

mod max_tree;
mod selection;
mod swap;

use std::sync::OnceLock;

use super::{Caps, require_chance, rounds, validate};
use crate::error::require;
use crate::sparse_matrix::SparseMatrix;
use crate::{Result, Work, simd};
use selection::SparseSelection;
use swap::SparseGas;

/// Candidates as the rows of a sparse matrix.
pub struct SparseCandidates {
    /// The chances, as candidates by tasks.
    by_row: SparseMatrix,
    /// The transpose of `by_row`. Only swaps need it.
    by_task: OnceLock<SparseMatrix>,
    values: Vec<f64>,
    /// The largest task value. Tolerances are relative to it.
    max_value: f64,
    costs: Vec<i64>,
}

impl SparseCandidates {
    /// Makes candidates from a CSR matrix of chances with `tasks` columns. Values and costs are 1
    /// by default.
    ///
    /// # Errors
    /// If the matrix is malformed, or a chance, value or cost is out of range.
    pub fn new(
        (starts, columns, chances): (&[i64], &[i64], &[f64]),
        tasks: usize,
        values: Option<&[f64]>,
        costs: Option<&[i64]>,
    ) -> Result<Self> {
        let mut by_row = SparseMatrix::new(starts, columns, chances, tasks)?;
        let count = by_row.len();
        require(count < u32::MAX as usize, "there are too many rows")?;
        validate(count, tasks, values, costs)?;
        let max_value = values.map_or(1.0, simd::max);
        let value = |task: usize| values.map_or(1.0, |values| values[task]);
        // If there are more tasks than entries, keep only the tasks that have an entry.
        let values: Vec<f64> = if tasks > columns.len() {
            by_row.columns.renumber().into_iter().map(|task| value(task as usize)).collect()
        } else {
            (0..tasks).map(value).collect()
        };
        let mut last_row = vec![u32::MAX; values.len()];
        for row in 0..count {
            for (entry, &task) in by_row.columns.span(row).zip(&by_row.columns[row]) {
                require_chance(chances[entry], row, columns[entry] as usize)?;
                let last = std::mem::replace(&mut last_row[task as usize], row as u32);
                require(last != row as u32, "a row has two entries in the same column")?;
            }
        }
        let costs = costs.map_or_else(|| vec![1; count], <[i64]>::to_vec);
        Ok(Self { by_row, by_task: OnceLock::new(), values, max_value, costs })
    }

    /// Runs GAS. Returns the chosen rows in the order of addition, and their value.
    ///
    /// # Errors
    /// If `caps` does not have one vehicle for each row, or on an interrupt.
    pub fn select(
        &self,
        budget: i64,
        caps: Option<Caps>,
        substitute: bool,
        work: &Work,
    ) -> Result<(Vec<usize>, f64)> {
        let valid = caps.as_ref().is_none_or(|caps| caps.vehicle.len() == self.costs.len());
        require(valid, "the caps need a vehicle for each row")?;
        let transpose = || self.by_row.transposed(self.values.len());
        let by_task = substitute.then(|| self.by_task.get_or_init(transpose));
        let selection = SparseSelection::new(self, budget, caps);
        rounds::run(SparseGas::new(selection, by_task), substitute, work)
    }
}
