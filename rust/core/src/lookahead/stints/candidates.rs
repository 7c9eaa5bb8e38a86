//! Stints as candidates: rows of chances, each with a cost.

use crate::Result;
use crate::error::{require, require_chances, require_costs};
use crate::sparse_matrix::SparseMatrix;

/// Stints, each with a cost and a chance of serving each of some pieces.
#[derive(Clone, Default)]
pub struct StintCandidates {
    /// A matrix of stints by pieces.
    pub(super) chances: SparseMatrix,
    pub(super) costs: Vec<i64>,
}

/// One stint of a matrix of chances, with a cost. Several rows may share their entries.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    pub chances: &'a SparseMatrix,
    pub stint: usize,
    pub cost: i64,
}

impl Row<'_> {
    /// The (piece, chance) pairs.
    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        self.chances.entries(self.stint)
    }
}

impl StintCandidates {
    /// Makes candidates from the three arrays of a CSR matrix of stints by pieces, and their costs.
    ///
    /// # Errors
    /// If the matrix is malformed, a row's pieces do not ascend, or a chance or cost is out of
    /// range.
    pub fn new(starts: &[i64], pieces: &[i64], chances: &[f64], costs: &[i64]) -> Result<Self> {
        require_chances(chances).and(require_costs(costs))?;
        let chances = SparseMatrix::new(starts, pieces, chances, i32::MAX as usize)?;
        require(costs.len() == chances.len(), "costs needs one entry for each row")?;
        let ascend = (0..chances.len()).all(|row| chances.columns[row].is_sorted_by(|a, b| a < b));
        require(ascend, "each row's pieces must be in ascending order")?;
        Ok(Self { chances, costs: costs.to_vec() })
    }

    /// Appends a row of (piece, chance) pairs.
    pub(super) fn push(&mut self, entries: impl IntoIterator<Item = (usize, f64)>, cost: i64) {
        self.chances.push(entries);
        self.costs.push(cost);
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        let chances = &self.chances;
        self.costs.iter().enumerate().map(move |(stint, &cost)| Row { chances, stint, cost })
    }

    pub(super) fn len(&self) -> usize {
        self.costs.len()
    }
}
