//! A seat's reliefs, laid out on the columns of the block that is being searched.

use super::challengers::Round;
use crate::gas::gains::Gains;

/// Stands for a task that a block doesn't touch.
const NO_COLUMN: u32 = u32::MAX;

/// One thread's working space.
pub struct Reliefs {
    /// Each task's column in the block `mapped`.
    column_of: Vec<u32>,
    mapped: Option<usize>,
    /// With one more column, which takes what the block doesn't touch.
    columns: Vec<f64>,
}

impl Reliefs {
    pub fn new(tasks: usize) -> Self {
        Self { column_of: vec![NO_COLUMN; tasks], mapped: None, columns: Vec::new() }
    }

    /// The reliefs of the seat `index` on `block`, whose `gains` have caught up.
    pub fn lay_out(&mut self, index: usize, block: usize, gains: &Gains, round: &Round) -> &[f64] {
        let (seat, width) = (&round.seats.all[index], gains.wanted.len());
        self.columns.clear();
        if seat.block == block && seat.certain.is_empty() {
            self.columns
                .extend(gains.wanted.iter().zip(&seat.odds).map(|(wanted, odds)| wanted * odds));
            return &self.columns;
        }
        if self.mapped != Some(block) {
            if let Some(other) = self.mapped.replace(block) {
                round.blocks[other]
                    .tasks
                    .iter()
                    .for_each(|&task| self.column_of[task as usize] = NO_COLUMN);
            }
            gains
                .block
                .tasks
                .iter()
                .zip(0..)
                .for_each(|(&task, at)| self.column_of[task as usize] = at);
        }
        self.columns.resize(width + 1, 0.0);
        let (columns, column_of, wanted) =
            (&mut self.columns[..], &self.column_of[..], round.wanted);
        let mut put = |task: usize, relief| columns[width.min(column_of[task] as usize)] = relief;
        for (&task, odds) in round.blocks[seat.block].tasks.iter().zip(&seat.odds) {
            put(task as usize, wanted[task as usize] * odds);
        }
        for &(task, relief) in &seat.certain {
            put(task, relief);
        }
        &self.columns[..width]
    }
}
