//! A dense table of chances for candidates that serve the same few tasks.

use std::hash::Hash;
use std::sync::{Arc, OnceLock};

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::gain_bounds::RowSummaries;
use crate::Lists;
use crate::simd::padded;

/// The location of an id that is not in the block.
const ABSENT: (u32, u32) = (u32::MAX, u32::MAX);

/// The rows of a block. Candidates with the same cost and the same chances share a row, so their
/// gain is computed once, but each of them can be chosen.
///
/// A candidate's *id* is its vehicle in a forecast, or its row number in the caller's array.
pub struct BlockRows {
    /// The ids of each row's candidates, in ascending order.
    pub ids: Lists,
    lowest_id: u32,
    /// For each id from `lowest_id` on, its row and its position in the items of `ids`.
    locations: OnceLock<Vec<(u32, u32)>>,
    pub cost: Vec<i64>,
    /// The cost of every row, if all rows have the same cost.
    pub uniform_cost: Option<i64>,
    /// `1 / cost` for each row. Padded.
    pub inverse_cost: Vec<f64>,
    /// For each row, the row of the block's table that has its chances. Rows that differ only in
    /// cost may use the same table row.
    pub table_row: Vec<u32>,
}

impl BlockRows {
    /// Makes the rows from each row's cost, and (row, id) pairs in ascending order of id.
    pub fn new(cost: Vec<i64>, pairs: &[(u32, u32)]) -> Self {
        Self {
            ids: Lists::group(cost.len(), pairs.iter().copied()),
            lowest_id: pairs.first().map_or(0, |&(_, id)| id),
            locations: OnceLock::new(),
            uniform_cost: cost.first().copied().filter(|first| cost.iter().all(|c| c == first)),
            inverse_cost: padded(cost.iter().map(|&cost| 1.0 / cost as f64), 0.0),
            table_row: (0..cost.len() as u32).collect(),
            cost,
        }
    }

    /// Groups `ids`, which must ascend, into one row for each distinct pair of cost and `key`.
    pub fn group<K: Hash + Eq>(
        ids: impl Iterator<Item = usize>,
        costs: &[i64],
        key: impl Fn(usize) -> K,
    ) -> Self {
        let mut rows = FxHashMap::with_capacity_and_hasher(costs.len(), FxBuildHasher);
        let mut row_costs = Vec::new();
        let with_row = |id: usize| {
            let row = *rows.entry((costs[id], key(id))).or_insert_with(|| {
                row_costs.push(costs[id]);
                row_costs.len() as u32 - 1
            });
            (row, id as u32)
        };
        let pairs: Vec<(u32, u32)> = ids.map(with_row).collect();
        Self::new(row_costs, &pairs)
    }

    /// The (row, position in the items of `ids`) of each of these ids that is in the block.
    #[inline]
    pub fn locate(&self, ids: &[u32]) -> impl Iterator<Item = (usize, usize)> {
        let locations = self.locations.get_or_init(|| self.list_locations());
        let find = |id: &u32| locations.get(id.wrapping_sub(self.lowest_id) as usize);
        let found = ids.iter().filter_map(find).filter(|&&location| location != ABSENT);
        found.map(|&(row, position)| (row as usize, position as usize))
    }

    fn list_locations(&self) -> Vec<(u32, u32)> {
        let mut locations = vec![ABSENT; self.ids.item_limit() - self.lowest_id as usize];
        for row in 0..self.cost.len() {
            for (position, id) in self.ids.span(row).zip(&self.ids[row]) {
                locations[(id - self.lowest_id) as usize] = (row as u32, position as u32);
            }
        }
        locations
    }

    /// The position in the items of `ids` of one of a row's ids.
    pub fn position(&self, row: usize, id: u32) -> usize {
        self.ids.span(row).start + self.ids[row].partition_point(|&other| other < id)
    }

    /// The lowest id of each row.
    pub fn first_ids(&self) -> impl Iterator<Item = usize> {
        (0..self.cost.len()).map(|row| self.ids[row][0] as usize)
    }
}

/// The chances that some rows of candidates serve some tasks.
pub struct Block {
    /// The task of each column.
    pub tasks: Vec<u32>,
    pub rows: Arc<BlockRows>,
    /// The chances, in row-major order.
    table: Vec<f64>,
    pub summaries: RowSummaries,
}

impl Block {
    pub fn new(tasks: Vec<u32>, rows: Arc<BlockRows>, table: Vec<f64>) -> Self {
        let summaries = RowSummaries::new(&table, tasks.len(), &rows.table_row);
        Self { tasks, rows, table, summaries }
    }

    /// A row's chance in each column.
    #[inline]
    pub fn chances(&self, row: usize) -> &[f64] {
        &self.table[self.rows.table_row[row] as usize * self.tasks.len()..][..self.tasks.len()]
    }

    /// A row's (task, chance) pairs, without the zeros.
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let pairs = self.tasks.iter().zip(self.chances(row)).map(|(&task, &p)| (task as usize, p));
        pairs.filter(|&(_, chance)| chance != 0.0)
    }
}
