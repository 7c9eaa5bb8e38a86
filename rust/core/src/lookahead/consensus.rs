//! Scenario consensus with local search: one choice of current rows for all the scenarios.
//!
//! Each scenario has been solved with its own choice of current rows. From those solutions:
//!
//! 1. [`Consensus::vote`] makes a first decision from the rows that the majority chose.
//! 2. [`Consensus::improve`] forces that decision on every scenario, and then tries *moves*:
//!    adding, removing or swapping one current row. Each scenario is repaired around the move, and
//!    the move is kept if the mean value of the scenarios rises.
//!
//! A move is tried on a few scenarios first, and rejected early if it is clearly worse.

use super::selection::Selection;
use crate::{Result, Work};

/// The most times that the search goes through all the current rows.
const MAX_ITERATIONS: usize = 2;
/// A move is rejected early if its mean change in value is this many standard errors below zero.
const REJECTION_ERRORS: f64 = 2.5;

/// How to judge a move that has been made on the decision.
pub struct Move {
    /// All the rows that the move added or removed.
    pub toggles: Vec<usize>,
    /// The change in the value that the decision is certain to serve now.
    pub served_now: f64,
    /// The move is kept only if the mean change, with the bonus, is above this.
    pub tolerance: f64,
}

/// One kind of scenario: its local search, and the moves that suit it.
pub trait Scenario: Send + Sized {
    /// The type of a scenario's solution, and of the decision, which has only the current rows.
    type Selection: Selection + Sync;

    fn selection(&mut self) -> &mut Self::Selection;

    /// Improves the whole solution by up to `count` sweeps of local search, and commits it.
    fn sweep(&mut self, count: usize);

    /// The number of sweeps after the first decision has been forced on the scenario.
    fn later_sweeps(&self) -> usize;

    /// Toggles these fixed rows, and adjusts the other rows near them. Returns the change in value.
    fn repair(&mut self, toggles: &[usize]) -> f64;

    /// The value that the least useful unit of the budget buys, if [`Self::moves`] needs to know.
    fn marginal_rate(&self) -> f64 {
        0.0
    }

    /// The moves to try for `row`, each as the rows to toggle.
    fn moves(search: &Consensus<Self>, row: usize) -> Vec<Vec<usize>>;

    /// Applies a move to the decision, whose undo log is empty.
    fn apply(decision: &mut Self::Selection, toggles: Vec<usize>) -> Move;

    /// After a move has been tried on `tried` of `total` scenarios, returns the end of the next
    /// batch and whether that batch is worth several threads. The decision has `rows` rows.
    fn next_batch(&self, tried: usize, total: usize, rows: usize) -> (usize, bool);
}

/// The state of the search.
pub struct Consensus<S: Scenario> {
    /// The choice of current rows.
    pub decision: S::Selection,
    pub scenarios: Vec<S>,
    /// For each current row, the share of the scenarios that chose it.
    pub votes: Vec<f64>,
    /// The mean of the scenarios' marginal rates, as of the start of this iteration.
    pub marginal_rate: f64,
    /// A move gets this fraction of its [`Move::served_now`] as a bonus.
    certainty_bonus: f64,
}

impl<S: Scenario> Consensus<S> {
    /// Starts from a `decision` with no rows chosen, and from solved scenarios.
    pub fn new(decision: S::Selection, scenarios: Vec<S>, certainty_bonus: f64) -> Self {
        Self {
            votes: vec![0.0; decision.costs().len()],
            decision,
            scenarios,
            marginal_rate: 0.0,
            certainty_bonus,
        }
    }

    /// Counts the votes. Then adds each row that has a vote, is affordable and `has_majority`,
    /// those with the most votes first.
    pub fn vote(&mut self, has_majority: impl Fn(&Self, usize) -> bool) {
        let total = self.scenarios.len() as f64;
        for (row, votes) in self.votes.iter_mut().enumerate() {
            let solutions = self.scenarios.iter_mut().map(S::selection);
            *votes = solutions.filter(|solution| solution.contains(row)).count() as f64 / total;
        }
        for row in self.by_votes() {
            if self.votes[row] > 0.0 && self.decision.can_afford(row) && has_majority(self, row) {
                self.decision.toggle(row);
            }
        }
    }

    /// The current rows in descending order of votes.
    fn by_votes(&self) -> Vec<usize> {
        let mut rows: Vec<usize> = (0..self.votes.len()).collect();
        rows.sort_by(|&a, &b| self.votes[b].total_cmp(&self.votes[a]));
        rows
    }

    /// Improves the decision by moves that raise the mean value of the scenarios, and returns it.
    pub fn improve(mut self, work: &Work) -> Result<S::Selection> {
        let (rows, total) = (self.votes.len(), self.scenarios.len() as f64);
        work.each(true, self.scenarios.iter_mut(), |scenario| {
            let solution = scenario.selection();
            solution.fix(rows);
            let differs = |&row: &usize| solution.contains(row) != self.decision.contains(row);
            let toggles: Vec<usize> = (0..rows).filter(differs).collect();
            scenario.repair(&toggles);
            scenario.sweep(scenario.later_sweeps());
        })?;
        for _ in 0..MAX_ITERATIONS {
            self.marginal_rate = self.scenarios.iter().map(S::marginal_rate).sum::<f64>() / total;
            let mut changed = false;
            for row in self.by_votes() {
                for toggles in S::moves(&self, row) {
                    if self.try_move(toggles, work)? {
                        changed = true;
                        break;
                    }
                }
            }
            if !changed {
                break;
            }
        }
        Ok(self.decision)
    }

    /// Makes a move if it raises the mean value of the scenarios. Returns whether it did.
    fn try_move(&mut self, toggles: Vec<usize>, work: &Work) -> Result<bool> {
        self.decision.commit();
        let Move { toggles, served_now, tolerance } = S::apply(&mut self.decision, toggles);
        let bonus = self.certainty_bonus * served_now;
        let (total, mut changes) = (self.scenarios.len(), Vec::new());
        let mut is_better = self.decision.budget() >= 0;
        while is_better && changes.len() < total {
            let (end, parallel) =
                self.scenarios[0].next_batch(changes.len(), total, self.votes.len());
            let batch = self.scenarios[changes.len()..end].iter_mut();
            changes.extend(work.map(parallel, batch, |scenario| {
                // A rejected move is undone only here, where the threads share that work.
                scenario.selection().roll_back(0);
                scenario.repair(&toggles)
            })?);
            let mean = changes.iter().sum::<f64>() / end as f64;
            let squares: f64 = changes.iter().map(|change| (change - mean) * (change - mean)).sum();
            let standard_error = if end < total { squares.sqrt() / end as f64 } else { 0.0 };
            is_better = mean + bonus + REJECTION_ERRORS * standard_error > tolerance;
        }
        if is_better {
            self.scenarios.iter_mut().for_each(|scenario| scenario.selection().commit());
        } else {
            self.decision.roll_back(0);
        }
        Ok(is_better)
    }
}
