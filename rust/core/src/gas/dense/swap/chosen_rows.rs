//! The rows that have a chosen candidate, and the value that removing each would lose.

use crate::gas::dense::selection::{Candidate, DenseSelection};
use crate::simd::{self, STRIDE, dot, larger};

/// The chosen candidates of one row. They are interchangeable, except for their caps.
#[derive(Default)]
pub struct ChosenRow {
    pub block: usize,
    pub row: usize,
    /// The ids of the chosen candidates, in ascending order. Empty if this entry is unused.
    pub ids: Vec<u32>,
    /// `p / (1 - p)` for each column of the block, or 0 where `p` is 1. The odds times a task's
    /// residual give the task loss.
    pub odds: Vec<f64>,
    /// The (task, task loss) pairs of the tasks where `p` is 1.
    pub certain: Vec<(usize, f64)>,
    /// The sum of all the increases in the task losses so far. An overlap cannot have risen by more
    /// than the growth of this sum times the other row's largest chance.
    pub total_rise: f64,
}

/// The chosen rows of one block.
#[derive(Default, Clone)]
struct ChosenInBlock {
    /// Indices into [`ChosenRows::rows`].
    indices: Vec<usize>,
    /// The residual of each column at this `version` of the block.
    residuals: Vec<f64>,
    version: u32,
}

/// All the chosen rows. Each keeps its index for as long as it is chosen.
#[derive(Default)]
pub struct ChosenRows {
    pub rows: Vec<ChosenRow>,
    /// The loss of each chosen row. Infinite for an unused entry, and padded with unused entries.
    pub losses: Vec<f64>,
    /// For each chosen row, the sum of the increases in its task losses in the latest update.
    pub rises: Vec<f64>,
    /// The cost of each chosen row. Costs are at most 2^53, so these floats are exact.
    pub costs: Vec<f64>,
    by_block: Vec<ChosenInBlock>,
    unused: Vec<usize>,
    /// A buffer for the increases in a block's residuals.
    increases: Vec<f64>,
}

impl ChosenRows {
    pub fn new(blocks: usize) -> Self {
        Self { by_block: vec![ChosenInBlock::default(); blocks], ..Self::default() }
    }

    fn find(&self, Candidate { block, row, .. }: Candidate) -> Option<usize> {
        self.by_block[block].indices.iter().copied().find(|&index| self.rows[index].row == row)
    }

    /// Inserts a chosen candidate. Returns the index of its row, and whether that row is new.
    pub fn insert(&mut self, set: &DenseSelection, candidate: Candidate) -> (usize, bool) {
        let Candidate { block, id, row } = candidate;
        if let Some(index) = self.find(candidate) {
            let ids = &mut self.rows[index].ids;
            ids.insert(ids.partition_point(|&other| other < id), id);
            return (index, false);
        }
        let index = self.unused.pop().unwrap_or_else(|| {
            self.rows.push(ChosenRow::default());
            self.losses.resize(self.rows.len().next_multiple_of(STRIDE), f64::INFINITY);
            self.rises.resize(self.losses.len(), 0.0);
            self.costs.resize(self.losses.len(), 0.0);
            self.rows.len() - 1
        });
        self.costs[index] = set.cost(candidate) as f64;
        let (chosen, table) = (&mut self.rows[index], &set.candidates.blocks[block]);
        (chosen.block, chosen.row, chosen.total_rise) = (block, row, 0.0);
        chosen.ids.push(id);
        chosen.odds.clear();
        let odds = |&p: &f64| if p < 1.0 { p / (1.0 - p) } else { 0.0 };
        chosen.odds.extend(table.chances(row).iter().map(odds));
        chosen.certain.clear();
        if table.summaries.max_chance[row] == 1.0 {
            let certain = table.entries(row).filter(|&(_, chance)| chance == 1.0);
            chosen.certain.extend(certain.map(|(task, _)| (task, 0.0)));
        }
        self.by_block[block].indices.push(index);
        (index, true)
    }

    pub fn remove(&mut self, candidate: Candidate) {
        let Some(index) = self.find(candidate) else { return };
        self.rows[index].ids.retain(|&id| id != candidate.id);
        if self.rows[index].ids.is_empty() {
            self.by_block[candidate.block].indices.retain(|&other| other != index);
            self.losses[index] = f64::INFINITY;
            self.unused.push(index);
        }
    }

    /// Recomputes the losses of the chosen rows in the blocks whose residuals have changed.
    pub fn update_losses(&mut self, set: &DenseSelection) {
        self.rises.fill(0.0);
        let increases = &mut self.increases;
        for (block, gains) in self.by_block.iter_mut().zip(&set.gains) {
            if block.indices.is_empty() || block.version == gains.version {
                continue;
            }
            block.version = gains.version;
            block.residuals.resize(gains.block.tasks.len(), f64::INFINITY);
            increases.clear();
            let columns = block.residuals.iter_mut().zip(&gains.block.tasks);
            increases.extend(columns.map(|(residual, &task)| {
                let before = std::mem::replace(residual, set.residuals[task as usize]);
                larger(0.0, *residual - before)
            }));
            let has_risen = simd::max(increases) > 0.0;
            for &index in &block.indices {
                let chosen = &mut self.rows[index];
                let mut loss = dot(&chosen.odds, &block.residuals);
                let mut rise = if has_risen { dot(&chosen.odds, increases) } else { 0.0 };
                for (task, task_loss) in &mut chosen.certain {
                    let new = set.candidates.values[*task] * set.misses.miss_without(*task, 1.0);
                    rise += larger(0.0, new - std::mem::replace(task_loss, new));
                    loss += new;
                }
                chosen.total_rise += rise;
                (self.losses[index], self.rises[index]) = (loss, rise);
            }
        }
    }
}
