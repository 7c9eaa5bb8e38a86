//! Removes dominated rows. A row *dominates* another in the same slot if it serves all the other
//! row's tasks and costs no more.

use crate::Lists;
use crate::simd::set_bits;

/// The rows of one slot that have been kept so far.
///
/// Rows must arrive in descending order of their number of tasks, and then in ascending order of
/// cost, so that a row can be dominated only by an earlier one.
#[derive(Default)]
pub struct DominanceFilter {
    /// For each group of 64 kept rows, and then for each task, a mask of the rows that serve it.
    masks: Vec<u64>,
    tasks: usize,
    /// The cost of each kept row.
    costs: Vec<i64>,
}

impl DominanceFilter {
    /// Empties the filter, for rows whose tasks are numbered below `tasks`.
    pub fn reset(&mut self, tasks: usize) {
        self.masks.clear();
        self.costs.clear();
        self.tasks = tasks;
    }

    /// Keeps a row unless `limit` kept rows dominate it, and returns whether it was kept. The row
    /// must serve at least one task.
    #[inline]
    pub fn keep(&mut self, serves: &[u32], cost: i64, limit: usize) -> bool {
        let mut dominating = 0;
        for (masks, costs) in self.masks.chunks_exact(self.tasks).zip(self.costs.chunks(64)) {
            let supersets = [serves.iter().fold(u64::MAX, |all, &task| all & masks[task as usize])];
            dominating +=
                set_bits(&supersets).filter(|&row| costs[row] <= cost).take(limit).count();
            if dominating >= limit {
                return false;
            }
        }
        let (group, bit) = (self.costs.len() / 64, self.costs.len() % 64);
        self.masks.resize((group + 1) * self.tasks, 0);
        for &task in serves {
            self.masks[group * self.tasks + task as usize] |= 1 << bit;
        }
        self.costs.push(cost);
        true
    }
}

/// Keeps those of `rows` that serve a task and that fewer than `limit` other rows dominate, and
/// puts the rows with the most tasks first. Of two equal rows, the earlier one dominates.
#[must_use]
pub fn undominated(
    serves: &Lists,
    costs: &[i64],
    mut rows: Vec<usize>,
    limit: usize,
) -> Vec<usize> {
    rows.retain(|&row| !serves[row].is_empty());
    rows.sort_by_key(|&row| (std::cmp::Reverse(serves[row].len()), costs[row]));
    let mut filter = DominanceFilter { tasks: serves.item_limit(), ..DominanceFilter::default() };
    rows.retain(|&row| filter.keep(&serves[row], costs[row], limit));
    rows
}
