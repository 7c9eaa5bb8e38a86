//! Candidates that touch the same few tasks, such as those of one slot.

use std::hash::Hash;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::Lists;
use crate::kernels::{LANES, Lanes, larger, mix};

/// Rows of interchangeable users: same cost, same chances. A row's gain is worked out once, yet
/// each of its users can be chosen.
pub struct Offers {
    /// Each row's users, in ascending order.
    pub users: Lists,
    pub cost: Vec<i64>,
    /// One over each row's cost, by panel.
    pub per_cost: Vec<Lanes>,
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
        let inverse = |costs: &[i64]| {
            Lanes(std::array::from_fn(|lane| {
                costs.get(lane).map_or(0.0, |&cost| 1.0 / cost as f64)
            }))
        };
        let per_cost = cost.chunks(LANES).map(inverse).collect();
        Self { users: Lists::group(cost.len(), pairs.into_iter()), cost, per_cost }
    }

    pub fn first_users(&self) -> impl Iterator<Item = usize> {
        (0..self.cost.len()).map(|row| self.users[row][0] as usize)
    }
}

/// A table of rows by `tasks`, stored in *panels* of [`LANES`] rows. A vector lane holds one row,
/// so each row's sum runs over its tasks in order, whatever the processor's vector width.
pub struct Block {
    /// In ascending order.
    pub tasks: Vec<u32>,
    pub offers: Arc<Offers>,
    /// By panel, then by column.
    chances: Vec<Lanes>,
    /// Each column's largest chance.
    pub peak: Vec<f64>,
}

/// Weights on some of a block's columns.
#[derive(Default)]
pub struct Weights {
    columns: Vec<u32>,
    amounts: Vec<f64>,
    /// How many of these are in use.
    count: usize,
}

/// Stands for a task that a block doesn't touch.
pub const NO_COLUMN: u32 = u32::MAX;

impl Weights {
    /// Takes the (column, weight) pairs that matter, with no branch to mispredict.
    #[inline]
    pub fn set(&mut self, pairs: impl ExactSizeIterator<Item = (u32, f64)>) {
        if self.columns.len() < pairs.len() {
            self.columns.resize(pairs.len(), 0);
            self.amounts.resize(pairs.len(), 0.0);
        }
        let (columns, amounts) = (&mut self.columns[..], &mut self.amounts[..]);
        let mut count = 0;
        for (column, weight) in pairs {
            (columns[count], amounts[count]) = (column, weight);
            count += usize::from(weight != 0.0) & usize::from(column != NO_COLUMN);
        }
        self.count = count;
    }
}

impl Block {
    /// `fill(rows, column, lanes)` writes the chances of one panel's rows, over zeros.
    pub fn new(
        tasks: Vec<u32>,
        offers: Arc<Offers>,
        fill: impl Fn(Range<usize>, usize, &mut [f64]),
    ) -> Self {
        let rows = offers.cost.len();
        let mut chances = Vec::with_capacity(offers.per_cost.len() * tasks.len());
        let mut peak = vec![0.0; tasks.len()];
        for first in (0..rows).step_by(LANES) {
            let count = LANES.min(rows - first);
            for (column, peak) in peak.iter_mut().enumerate() {
                let mut lanes = Lanes::default();
                fill(first..first + count, column, &mut lanes.0[..count]);
                *peak = larger(*peak, lanes.max());
                chances.push(lanes);
            }
        }
        Self { tasks, offers, chances, peak }
    }

    pub fn panels(&self) -> usize {
        self.offers.per_cost.len()
    }

    fn panel(&self, panel: usize) -> &[Lanes] {
        &self.chances[panel * self.tasks.len()..][..self.tasks.len()]
    }

    /// A row's (task, chance) pairs, without the zeros.
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let columns = self.tasks.iter().zip(self.panel(row / LANES));
        let pairs = columns.map(move |(&task, lanes)| (task as usize, lanes.0[row % LANES]));
        pairs.filter(|&(_, chance)| chance != 0.0)
    }

    /// Takes this block's nonzero weights out of a vector over all tasks.
    pub fn gather(&self, of_task: &[f64], into: &mut Weights) {
        into.set(
            (0..self.tasks.len())
                .map(|column| (column as u32, of_task[self.tasks[column] as usize])),
        );
    }

    /// The weighted sum of each row of a panel.
    #[inline]
    pub fn weigh(&self, panel: usize, by: &Weights) -> Lanes {
        mix(&by.columns[..by.count], &by.amounts, self.panel(panel))
    }
}
