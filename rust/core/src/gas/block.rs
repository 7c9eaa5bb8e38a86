//! Candidates that touch the same few tasks, such as those of one slot.

use std::hash::Hash;
use std::sync::{Arc, OnceLock};

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::outline::Outline;
use crate::Lists;
use crate::kernels::padded;

const ABSENT: (u32, u32) = (u32::MAX, u32::MAX);

/// Rows of interchangeable users: same cost, same chances. A row's gain is worked out once, yet
/// each of its users can be chosen.
pub struct Offers {
    /// Each row's users, in ascending order.
    pub users: Lists,
    /// From the lowest user on, each one's row and place among the items of `users`, once needed.
    lowest: u32,
    whereabouts: OnceLock<Vec<(u32, u32)>>,
    pub cost: Vec<i64>,
    /// Their one cost, if they are all alike.
    pub even_cost: Option<i64>,
    /// One over each row's cost, padded.
    pub per_cost: Vec<f64>,
    /// Where a table holds each row's chances. Rows that differ only in cost may share them.
    pub line: Vec<u32>,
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
        Self::new(cost, &pairs)
    }

    /// From each row's cost, and (row, user) pairs in ascending order of user.
    pub fn new(cost: Vec<i64>, pairs: &[(u32, u32)]) -> Self {
        let even_cost = cost.first().copied().filter(|first| cost.iter().all(|c| c == first));
        let per_cost = padded(cost.iter().map(|&cost| 1.0 / cost as f64), 0.0);
        Self {
            users: Lists::group(cost.len(), pairs.iter().copied()),
            line: (0..cost.len() as u32).collect(),
            cost,
            lowest: pairs.first().map_or(0, |&(_, user)| user),
            whereabouts: OnceLock::new(),
            even_cost,
            per_cost,
        }
    }

    /// The same for (user, cost), where the key is each user's `line`.
    pub fn on_lines(
        users: impl Iterator<Item = (usize, i64)>,
        line: impl Fn(usize) -> u32,
    ) -> Self {
        let offers = Self::group(users.map(|(user, cost)| (user, cost, line(user))));
        Self { line: offers.first_users().map(line).collect(), ..offers }
    }

    /// The row and place of each of these `users` who is here.
    #[inline]
    pub fn find(&self, users: &[u32]) -> impl Iterator<Item = (usize, usize)> {
        let whereabouts = self.whereabouts.get_or_init(|| self.list_whereabouts());
        let find = |&user: &u32| {
            whereabouts.get(user.wrapping_sub(self.lowest) as usize).filter(|&&at| at != ABSENT)
        };
        users.iter().filter_map(find).map(|&(row, place)| (row as usize, place as usize))
    }

    fn list_whereabouts(&self) -> Vec<(u32, u32)> {
        let offsets = || self.users.items().iter().map(|user| (user - self.lowest) as usize);
        let rows =
            (0..self.cost.len()).flat_map(|row| self.users.span(row).map(move |at| (row, at)));
        let mut whereabouts = vec![ABSENT; offsets().max().map_or(0, |last| last + 1)];
        for (offset, (row, place)) in offsets().zip(rows) {
            whereabouts[offset] = (row as u32, place as u32);
        }
        whereabouts
    }

    /// Where a row's user is among the items of `users`.
    pub fn place(&self, row: usize, user: u32) -> usize {
        self.users.span(row).start + self.users[row].partition_point(|&other| other < user)
    }

    pub fn first_users(&self) -> impl Iterator<Item = usize> {
        (0..self.cost.len()).map(|row| self.users[row][0] as usize)
    }
}

/// A table of rows by `tasks`.
pub struct Block {
    pub tasks: Vec<u32>,
    pub offers: Arc<Offers>,
    chances: Vec<f64>,
    pub outline: Outline,
}

impl Block {
    /// `chances` holds one line after another.
    pub fn new(tasks: Vec<u32>, offers: Arc<Offers>, chances: Vec<f64>) -> Self {
        Self { outline: Outline::new(&chances, tasks.len(), &offers.line), tasks, offers, chances }
    }

    /// A row's chance in each column.
    #[inline]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.chances[self.offers.line[row] as usize * self.tasks.len()..][..self.tasks.len()]
    }

    /// A row's (task, chance) pairs, without the zeros.
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let pairs = self.tasks.iter().zip(self.row(row)).map(|(&task, &p)| (task as usize, p));
        pairs.filter(|&(_, chance)| chance != 0.0)
    }
}
