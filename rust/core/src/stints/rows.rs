//! Stints as rows of chances.

use crate::error::{require, require_costs};
use crate::lists::Matrix;
use crate::{Lists, Result};

pub fn require_chances(chances: &[f64]) -> Result<()> {
    require(chances.iter().all(|p| (0.0..=1.0).contains(p)), "a chance isn't from 0 to 1")
}

/// Stints, each with its cost and its chances of some pieces.
#[derive(Clone)]
pub struct Rows {
    pieces: Lists,
    chances: Vec<f64>,
    costs: Vec<i64>,
    width: usize,
}

impl Rows {
    /// From the arrays of a compressed sparse matrix with `width` columns.
    ///
    /// # Errors
    /// If the arrays don't fit, a row names a piece twice, or a chance or a cost is out of range.
    pub fn new(
        starts: &[i64],
        pieces: &[i64],
        chances: &[f64],
        costs: &[i64],
        width: usize,
    ) -> Result<Self> {
        let lists = Lists::new(starts, pieces, width)?;
        require(chances.len() == pieces.len() && costs.len() == lists.len(), "the rows don't fit")?;
        let rising = (0..lists.len()).all(|row| lists[row].is_sorted_by(|a, b| a < b));
        require(rising, "a row's pieces must rise")?;
        require_chances(chances).and(require_costs(costs))?;
        Ok(Self { pieces: lists, chances: chances.to_vec(), costs: costs.to_vec(), width })
    }

    pub(super) fn empty(width: usize) -> Self {
        Self { pieces: Lists::default(), chances: Vec::new(), costs: Vec::new(), width }
    }

    pub(super) fn push(&mut self, entries: impl Iterator<Item = (usize, f64)>, cost: i64) {
        let chances = &mut self.chances;
        self.pieces.push(entries.map(|(piece, chance)| {
            chances.push(chance);
            piece as u32
        }));
        self.costs.push(cost);
    }

    pub(super) fn len(&self) -> usize {
        self.costs.len()
    }

    pub(super) fn width(&self) -> usize {
        self.width
    }

    pub(super) fn cost(&self, row: usize) -> i64 {
        self.costs[row]
    }

    /// A row's pieces and chances.
    pub(super) fn entries(
        &self,
        row: usize,
    ) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone {
        let chances = &self.chances[self.pieces.span(row)];
        self.pieces[row].iter().zip(chances).map(|(&piece, &chance)| (piece as usize, chance))
    }

    /// A row for each piece, of the stints that may serve it.
    pub(super) fn transposed(&self) -> Self {
        let Matrix { lists, chances } = Matrix::columns_of(&self.pieces, &self.chances, self.width);
        Self { pieces: lists, chances, costs: vec![1; self.width], width: self.len() }
    }
}
