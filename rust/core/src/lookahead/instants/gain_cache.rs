//! A cache of the gain of every row in one scenario, for finding the best row to add.

use super::coverage::Coverage;
use crate::Lists;
use crate::lookahead::selection::Selection;
use crate::simd::larger;

/// The number of consecutive rows that share an upper bound.
const GROUP: usize = 64;

/// The gains as of the last query. Most moves between two queries are undone, and those moves cost
/// the cache nothing.
pub struct GainCache {
    pub gains: Vec<i64>,
    /// For each task, whether it was unserved at the last query.
    was_unserved: Vec<bool>,
    /// For each group of rows, an upper bound on their gains per cost.
    bounds: Vec<f32>,
}

impl GainCache {
    /// Makes the cache for a solution with no rows chosen.
    pub fn new(coverage: &Coverage) -> Self {
        let count = coverage.rows.len();
        Self {
            gains: (0..count).map(|row| coverage.gain(row)).collect(),
            was_unserved: vec![true; coverage.tasks.len()],
            bounds: vec![f32::INFINITY; count.div_ceil(GROUP)],
        }
    }

    /// The row with the highest gain per cost, among those that are not fixed and that the budget
    /// and the caps allow. The first row wins a tie. `task_rows` lists the rows that serve each
    /// task.
    pub fn best(&mut self, coverage: &mut Coverage, task_rows: &Lists) -> Option<usize> {
        self.update(coverage, task_rows);
        let (mut best, mut best_rate) = (None, 0.0);
        for (group, bound) in self.bounds.iter_mut().enumerate() {
            if *bound <= best_rate {
                continue;
            }
            *bound = 0.0;
            for row in coverage.fixed.max(group * GROUP)..self.gains.len().min((group + 1) * GROUP)
            {
                let gain = self.gains[row];
                let rate = if gain > 0 { coverage.rate(row, gain) } else { 0.0 };
                *bound = larger(*bound, rate);
                if rate > best_rate && coverage.can_afford(row) && coverage.asks_left(row) > 0 {
                    (best, best_rate) = (Some(row), rate);
                }
            }
        }
        best
    }

    /// Applies the changes to the solution since the last query.
    fn update(&mut self, coverage: &mut Coverage, task_rows: &Lists) {
        while let Some(changed) = coverage.next_changed() {
            for task in coverage.rows.serves[changed].iter().map(|&task| task as usize) {
                let value = coverage.tasks[task].value;
                let unserved = coverage.tasks[task].count == 0;
                if std::mem::replace(&mut self.was_unserved[task], unserved) == unserved {
                    continue;
                }
                for row in task_rows[task].iter().map(|&row| row as usize) {
                    self.gains[row] += if unserved { value } else { -value };
                    if unserved && row >= coverage.fixed {
                        let bound = &mut self.bounds[row / GROUP];
                        *bound = bound.max(coverage.rate(row, self.gains[row]));
                    }
                }
            }
        }
    }
}
