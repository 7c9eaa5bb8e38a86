//! The value that removing a chosen row would lose on each task of another block.

use super::Round;

use crate::gas::dense::gains::BlockGains;

/// The column of a task that is not in the block.
const NO_COLUMN: u32 = u32::MAX;

/// One thread's buffer for a chosen row's task losses, in the column order of some block.
pub struct TaskLosses {
    /// Each task's column in `block`.
    column_of: Vec<u32>,
    block: Option<usize>,
    /// The loss in each column. One extra column receives the tasks that are not in the block.
    losses: Vec<f64>,
}

impl TaskLosses {
    pub fn new(tasks: usize) -> Self {
        Self { column_of: vec![NO_COLUMN; tasks], block: None, losses: Vec::new() }
    }

    /// The task losses of the chosen row at `index`, in the columns of `block`. That block's
    /// `gains` must be up to date.
    pub fn of(&mut self, index: usize, block: usize, gains: &BlockGains, round: &Round) -> &[f64] {
        let chosen = &round.chosen.rows[index];
        let (losses, column_of) = (&mut self.losses, &mut self.column_of[..]);
        losses.clear();
        if chosen.block == block && chosen.certain.is_empty() {
            losses.extend(gains.residuals.iter().zip(&chosen.odds).map(|(r, odds)| r * odds));
            return losses;
        }
        if self.block != Some(block) {
            let tasks = |block: usize| round.blocks[block].tasks.iter().map(|&task| task as usize);
            if let Some(previous) = self.block.replace(block) {
                tasks(previous).for_each(|task| column_of[task] = NO_COLUMN);
            }
            tasks(block).zip(0..).for_each(|(task, column)| column_of[task] = column);
        }
        let (width, residuals) = (gains.residuals.len(), round.residuals);
        losses.resize(width + 1, 0.0);
        let losses = &mut losses[..];
        let mut store = |task: usize, loss| losses[width.min(column_of[task] as usize)] = loss;
        for (&task, odds) in round.blocks[chosen.block].tasks.iter().zip(&chosen.odds) {
            store(task as usize, residuals[task as usize] * odds);
        }
        for &(task, loss) in &chosen.certain {
            store(task, loss);
        }
        &losses[..width]
    }
}
