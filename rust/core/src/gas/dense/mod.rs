//! GAS on candidates that are stored as a few dense blocks.
//!
//! A *block* is a table of chances for candidates that serve the same few tasks, such as the
//! candidates of one slot. Choosing a candidate changes the gains only in the blocks that share a
//! task with it, and a gain is computed exactly only when its upper bound could be the best.

mod add;
mod block;
mod from_array;
mod gain_bounds;
mod gains;
mod selection;
mod swap;

pub(crate) use block::{Block, BlockRows};

use super::{Caps, rounds};
use crate::error::require;
use crate::{Lists, Result, Work};
use selection::{Candidate, DenseSelection};
use swap::DenseGas;

/// Candidates in dense blocks, each of which has only the columns of the tasks that it can serve.
pub struct DenseCandidates {
    blocks: Vec<Block>,
    values: Vec<f64>,
    /// For each task, the blocks that have a column for it.
    task_blocks: Lists,
    /// For each task, the first task of its run. A run is consecutive tasks with the same blocks.
    run_start: Vec<u32>,
}

impl DenseCandidates {
    pub(crate) fn new(blocks: Vec<Block>, values: Vec<f64>) -> Self {
        let pairs = blocks.iter().zip(0..).flat_map(|(b, i)| b.tasks.iter().map(move |&t| (t, i)));
        let task_blocks = Lists::group(values.len(), pairs);
        let mut run_start: Vec<u32> = (0..values.len() as u32).collect();
        for task in (1..values.len()).filter(|&task| task_blocks[task] == task_blocks[task - 1]) {
            run_start[task] = run_start[task - 1];
        }
        Self { blocks, values, task_blocks, run_start }
    }

    /// Calls `visit` at least once for each block that shares a task with the candidate.
    fn overlapping_blocks(&self, candidate: Candidate, mut visit: impl FnMut(usize)) {
        let mut last_run = u32::MAX;
        for (task, _) in self.blocks[candidate.block].entries(candidate.row) {
            if std::mem::replace(&mut last_run, self.run_start[task]) != last_run {
                self.task_blocks[task].iter().for_each(|&block| visit(block as usize));
            }
        }
    }

    /// Runs GAS. Returns the chosen (block, id) pairs in the order of addition, and their value.
    ///
    /// # Errors
    /// If `caps` has no vehicle for some id, or on an interrupt.
    pub fn select(
        &self,
        budget: i64,
        caps: Option<Caps>,
        substitute: bool,
        work: &Work,
    ) -> Result<(Vec<(usize, usize)>, f64)> {
        let mut limits = self.blocks.iter().map(|block| block.rows.ids.item_limit());
        let valid = caps.as_ref().is_none_or(|caps| limits.all(|ids| ids <= caps.vehicle.len()));
        require(valid, "the caps need a vehicle for each row")?;
        let selection = DenseSelection::new(self, budget, caps);
        let (chosen, value) = rounds::run(DenseGas::new(selection), substitute, work)?;
        Ok((chosen.iter().map(|chosen| (chosen.block, chosen.id as usize)).collect(), value))
    }
}
