//! Dropping readings that another serves as well for no more money.

use crate::Lists;
use crate::kernels::ones;

/// The readings kept so far in one slot. They must be offered largest first, and cheapest first
/// among equals, so that only an earlier one can dominate.
#[derive(Default)]
pub struct Frontier {
    /// For each word of kept readings and each task, which of them serve it.
    holders: Vec<u64>,
    tasks: usize,
    costs: Vec<i64>,
}

impl Frontier {
    /// Starts again, with tasks numbered below `tasks`.
    pub fn reset(&mut self, tasks: usize) {
        self.holders.clear();
        self.costs.clear();
        self.tasks = tasks;
    }

    /// Keeps a reading of at least one task unless `rivals` kept ones dominate it.
    #[inline]
    pub fn admit(&mut self, serves: &[u32], cost: i64, rivals: usize) -> bool {
        let mut better = 0;
        for (holders, costs) in self.holders.chunks_exact(self.tasks).zip(self.costs.chunks(64)) {
            let supersets = serves.iter().fold(u64::MAX, |all, &task| all & holders[task as usize]);
            better += ones(&[supersets]).filter(|&kept| costs[kept] <= cost).take(rivals).count();
            if better >= rivals {
                return false;
            }
        }
        let (word, bit) = (self.costs.len() / 64, self.costs.len() % 64);
        self.holders.resize((word + 1) * self.tasks, 0);
        for &task in serves {
            self.holders[word * self.tasks + task as usize] |= 1 << bit;
        }
        self.costs.push(cost);
        true
    }
}

/// Those of `users` who serve something and whom fewer than `rivals` others dominate. Among
/// equals, the earlier in `users` is kept.
#[must_use]
pub fn undominated(
    serves: &Lists,
    costs: &[i64],
    mut users: Vec<usize>,
    rivals: usize,
) -> Vec<usize> {
    users.retain(|&user| !serves[user].is_empty());
    users.sort_by_key(|&user| (std::cmp::Reverse(serves[user].len()), costs[user]));
    let mut frontier = Frontier::default();
    frontier.reset(serves.items().iter().max().map_or(0, |&task| task as usize + 1));
    users.retain(|&user| frontier.admit(&serves[user], costs[user], rivals));
    users
}
