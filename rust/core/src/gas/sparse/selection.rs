//! The chosen set of sparse candidates, and a ranking of the others by gain.

use std::ops::{Range, RangeInclusive};

use super::SparseCandidates;
use super::max_tree::MaxTree;
use crate::gas::rounds::TIE;
use crate::gas::{Caps, MissChances};
use crate::sparse_matrix::SparseMatrix;

/// A factor for each incremental update of a gain, so that rounding cannot make the gain too low.
const ROUND_UP: f64 = 1.0 + 4.0 * f64::EPSILON;

/// The score by which rows are ranked.
#[derive(Clone, Copy)]
pub enum Score {
    Gain,
    /// The gain per cost.
    Rate,
}

impl Score {
    fn of(self, gain: f64, cost: i64) -> f64 {
        match self {
            Self::Gain => gain,
            Self::Rate => gain / cost as f64,
        }
    }
}

/// The chosen rows, and the gains of the others.
pub struct SparseSelection<'a> {
    pub candidates: &'a SparseCandidates,
    /// The budget that is left.
    pub budget: i64,
    pub caps: Option<Caps>,
    pub misses: MissChances,
    /// Each task's value times its chance of being missed.
    residuals: Vec<f64>,
    /// An upper bound on each row's gain.
    pub gains: Vec<f64>,
    pub is_chosen: Vec<bool>,
    /// The rows sorted by cost, so that a range of costs is a range of positions.
    by_cost: Vec<u32>,
    /// Each row's position in `by_cost`.
    position: Vec<u32>,
    /// For each [`Score`], upper bounds on the scores in the order of `by_cost`. They are lazy: a
    /// bound is made exact only when it is the answer to a query.
    trees: [MaxTree; 2],
}

impl<'a> SparseSelection<'a> {
    pub fn new(candidates: &'a SparseCandidates, budget: i64, caps: Option<Caps>) -> Self {
        let SparseCandidates { by_row, values, costs, .. } = candidates;
        let gains: Vec<f64> = (0..costs.len()).map(|row| by_row.dot(row, values)).collect();
        let mut by_cost: Vec<u32> = (0..costs.len() as u32).collect();
        by_cost.sort_by_key(|&row| costs[row as usize]);
        let mut position = vec![0; costs.len()];
        by_cost.iter().zip(0..).for_each(|(&row, index)| position[row as usize] = index);
        let tree = |score: Score| {
            MaxTree::new(by_cost.iter().map(|&r| score.of(gains[r as usize], costs[r as usize])))
        };
        Self {
            candidates,
            budget,
            caps,
            misses: MissChances::new(values.len()),
            residuals: values.clone(),
            is_chosen: vec![false; costs.len()],
            trees: [tree(Score::Gain), tree(Score::Rate)],
            gains,
            by_cost,
            position,
        }
    }

    /// Whether the row is unchosen and the caps allow it, after `outgoing` is removed if given.
    #[inline]
    pub fn is_available(&self, row: usize, outgoing: Option<u32>) -> bool {
        !self.is_chosen[row]
            && self.caps.as_ref().is_none_or(|caps| caps.allow(row as u32, outgoing))
    }

    /// The rows that count towards the same cap as this row. Empty if there are no caps.
    pub fn siblings(&self, row: usize) -> &[u32] {
        self.caps.as_ref().map_or(&[], |caps| caps.siblings(row as u32))
    }

    pub fn exact_gain(&self, row: usize) -> f64 {
        self.candidates.by_row.dot(row, &self.residuals)
    }

    /// The value that would be lost on `task` by removing a chosen row that serves it with
    /// `chance`.
    pub fn task_loss(&self, task: usize, chance: f64) -> f64 {
        self.candidates.values[task] * self.misses.miss_without(task, chance) * chance
    }

    /// The value that would be lost by removing a chosen row.
    pub fn loss(&self, row: usize) -> f64 {
        self.candidates.by_row.entries(row).map(|(task, p)| self.task_loss(task, p)).sum()
    }

    /// The highest score of an available row with a cost in `costs`, or 0 if there is none.
    pub fn max(&mut self, costs: &RangeInclusive<i64>, score: Score) -> f64 {
        let positions = self.positions(costs);
        loop {
            let tree = &self.trees[score as usize];
            let bound = tree.max(positions.clone());
            match tree.first_at_least(positions.clone(), bound) {
                Some(position) if bound > 0.0 && self.make_exact(position, score) < bound => {}
                _ => return bound,
            }
        }
    }

    /// The lowest available row with a cost in `costs` and a score of at least `min`, which must be
    /// above 0.
    pub fn lowest(&mut self, costs: &RangeInclusive<i64>, score: Score, min: f64) -> Option<usize> {
        let (mut positions, mut lowest) = (self.positions(costs), None::<usize>);
        while let Some(position) = self.trees[score as usize].first_at_least(positions.clone(), min)
        {
            if self.make_exact(position, score) >= min {
                let row = self.by_cost[position] as usize;
                lowest = Some(lowest.map_or(row, |lowest| lowest.min(row)));
                // The remaining rows of the same cost have higher numbers, so skip them.
                positions.start = self.positions(&(1..=self.candidates.costs[row])).end;
            }
        }
        lowest
    }

    /// The affordable row with the highest score, if any has a gain. The lowest row wins a tie.
    pub fn best(&mut self, score: Score) -> Option<usize> {
        let costs = 1..=self.budget;
        let max = self.max(&costs, score);
        (max > 0.0).then(|| self.lowest(&costs, score, max * (1.0 - TIE)))?
    }

    /// Makes the bounds of the row at `position` exact, and returns its score.
    fn make_exact(&mut self, position: usize, score: Score) -> f64 {
        let row = self.by_cost[position] as usize;
        self.gains[row] = self.exact_gain(row);
        self.store_scores(row);
        self.trees[score as usize].get(position)
    }

    /// Raises the row's bounds in the trees, if its entry in `gains` has risen above them.
    pub fn raise_scores(&mut self, row: usize) {
        if self.gains[row] > self.trees[Score::Gain as usize].get(self.position[row] as usize) {
            self.store_scores(row);
        }
    }

    fn store_scores(&mut self, row: usize) {
        let gain = if self.is_available(row, None) { self.gains[row] } else { 0.0 };
        for (tree, score) in self.trees.iter_mut().zip([Score::Gain, Score::Rate]) {
            tree.set(self.position[row] as usize, score.of(gain, self.candidates.costs[row]));
        }
    }

    /// The positions in `by_cost` of the rows with a cost in `range`.
    fn positions(&self, range: &RangeInclusive<i64>) -> Range<usize> {
        let costs = &self.candidates.costs;
        let up_to = |cost| self.by_cost.partition_point(|&row| costs[row as usize] <= cost);
        up_to(range.start() - 1)..up_to(*range.end())
    }

    /// Adds an unchosen row or removes a chosen one. If the transposed matrix `by_task` is given,
    /// this also updates every gain that changes. Removing a row requires that.
    pub fn toggle(&mut self, row: usize, by_task: Option<&SparseMatrix>) {
        self.is_chosen[row] ^= true;
        let sign = if self.is_chosen[row] { 1 } else { -1 };
        self.budget -= sign * self.candidates.costs[row];
        if let Some(caps) = &mut self.caps {
            caps.record(row as u32, sign);
        }

        for (task, chance) in self.candidates.by_row.entries(row) {
            self.misses.record(task, chance, sign > 0);
            let residual = self.candidates.values[task] * self.misses.miss(task);
            let change = residual - std::mem::replace(&mut self.residuals[task], residual);
            if let Some(by_task) = by_task.filter(|_| change != 0.0) {
                for (other, chance) in by_task.entries(task) {
                    self.gains[other] = self.gains[other] * ROUND_UP + change * chance;
                }
            }
        }
    }
}
