//! Candidates that touch the same few tasks, such as those of one slot.

use std::hash::Hash;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::Lists;
use crate::kernels::DOT_LANES;

/// Rows of interchangeable users: same cost, same chances. A row's gain is worked out once, yet
/// each of its users can be chosen.
pub struct Offers {
    /// Each row's users, in ascending order.
    pub users: Lists,
    pub cost: Vec<i64>,
    pub per_cost: Vec<f64>,
}

impl Offers {
    /// Groups (user, cost, key) by cost and key. Users must come in ascending order.
    pub fn group<K: Hash + Eq>(users: impl Iterator<Item = (usize, i64, K)>) -> Self {
        let expected = users.size_hint().1.unwrap_or(0);
        let mut rows = FxHashMap::with_capacity_and_hasher(expected, FxBuildHasher);
        let mut cost = Vec::new();
        let place = |(user, price, key)| {
            let row = *rows.entry((price, key)).or_insert_with(|| {
                cost.push(price);
                cost.len() as u32 - 1
            });
            (row, user as u32)
        };
        let pairs: Vec<(u32, u32)> = users.map(place).collect();
        let per_cost = cost.iter().map(|&cost| 1.0 / cost as f64).collect();
        Self { users: Lists::group(cost.len(), pairs.into_iter()), cost, per_cost }
    }

    pub fn first_users(&self) -> impl Iterator<Item = usize> {
        (0..self.cost.len()).map(|row| self.users[row][0] as usize)
    }
}

/// A dense table of rows by `tasks`, each row padded with zeros to `width`.
pub struct Block {
    /// In ascending order.
    pub tasks: Vec<u32>,
    pub offers: Arc<Offers>,
    pub width: usize,
    chances: Vec<f64>,
    /// Each column's largest chance.
    pub peak: Vec<f64>,
}

impl Block {
    /// `fill(row, chances)` writes a row's chances, one for each of `tasks`, over zeros.
    pub fn new(tasks: Vec<u32>, offers: Arc<Offers>, fill: impl Fn(usize, &mut [f64])) -> Self {
        let width = tasks.len().max(1).next_multiple_of(DOT_LANES);
        let mut chances = vec![0.0; width * offers.cost.len()];
        let mut peak = vec![0.0; width];
        for (row, chances) in chances.chunks_exact_mut(width).enumerate() {
            fill(row, &mut chances[..tasks.len()]);
            for (peak, &chance) in peak.iter_mut().zip(&*chances) {
                *peak = if chance > *peak { chance } else { *peak };
            }
        }
        Self { tasks, offers, width, chances, peak }
    }

    pub fn rows(&self) -> usize {
        self.offers.cost.len()
    }

    pub fn row(&self, row: usize) -> &[f64] {
        &self.chances[row * self.width..][..self.width]
    }

    /// The largest chance of serving `task`.
    pub fn peak_of(&self, task: u32) -> f64 {
        self.tasks.binary_search(&task).map_or(0.0, |column| self.peak[column])
    }

    /// A row's (task, chance) pairs, without the zeros.
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let pairs = self.tasks.iter().zip(self.row(row));
        pairs.filter(|&(_, &chance)| chance > 0.0).map(|(&task, &chance)| (task as usize, chance))
    }

    /// Copies this block's columns out of a vector over all tasks, padded like a row.
    pub fn gather(&self, of_task: &[f64], columns: &mut Vec<f64>) {
        columns.clear();
        columns.extend(self.tasks.iter().map(|&task| of_task[task as usize]));
        columns.resize(self.width, 0.0);
    }
}
