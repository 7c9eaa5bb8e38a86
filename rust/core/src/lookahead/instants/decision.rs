//! The parts of the consensus search that are specific to instants: the majority and the moves.

use super::coverage::Coverage;
use super::local_search::InstantScenario;
use crate::lookahead::consensus::{Consensus, Move, Scenario};
use crate::lookahead::selection::Selection;
use crate::{Result, Work};

/// A row that no scenario chose is tried only if its rate is this fraction of the marginal rate.
const MIN_RATE_FRACTION: f64 = 0.75;
/// A batch of more scenarios than this is always worth several threads.
const PARALLEL_BATCH: usize = 12;
/// With more current rows than this, even a small batch of scenarios is worth several threads.
const PARALLEL_ROWS: usize = 100;

impl Consensus<InstantScenario> {
    /// Returns the vehicles to recruit now, those that serve the most tasks first.
    pub fn decide(mut self, has_later_slots: bool, work: &Work) -> Result<Vec<usize>> {
        let rows = 0..self.votes.len();
        let solutions = self.scenarios.iter().map(|scenario| &scenario.coverage);
        if has_later_slots {
            let majorities = self.task_majorities();
            self.vote(|Self { decision, .. }, row| {
                let tasks = decision.rows.serves[row].iter().map(|&task| task as usize);
                let unserved = tasks.filter(|&task| decision.tasks[task].count == 0);
                unserved.map(|t| majorities[t] * decision.tasks[t].value as f64).sum::<f64>() > 0.0
            });
        } else if let Some(best) = solutions.max_by_key(|set| (set.value, set.budget)) {
            // All the scenarios are the same problem, so start from the best solution of it.
            rows.clone().filter(|&row| best.contains(row)).for_each(|r| self.decision.toggle(r));
        }
        self.decision.remove_redundant();
        let decision = self.improve(work)?;
        let chosen = rows.filter(|&row| decision.contains(row));
        Ok(chosen.map(|row| decision.rows.vehicle[row] as usize).collect())
    }

    /// For each task, the number of scenarios that serve it now, minus half of all the scenarios.
    /// Counting by task prevents two similar rows from splitting their votes.
    fn task_majorities(&self) -> Vec<f64> {
        let mut majorities = vec![-0.5 * self.scenarios.len() as f64; self.decision.tasks.len()];
        let mut last_counted = vec![usize::MAX; majorities.len()];
        for (index, scenario) in self.scenarios.iter().enumerate() {
            let chosen = (0..self.votes.len()).filter(|&row| scenario.coverage.contains(row));
            for &task in chosen.flat_map(|row| &self.decision.rows.serves[row]) {
                if std::mem::replace(&mut last_counted[task as usize], index) != index {
                    majorities[task as usize] += 1.0;
                }
            }
        }
        majorities
    }
}

impl Scenario for InstantScenario {
    type Selection = Coverage;

    fn later_sweeps(&self) -> usize {
        self.effort.later_sweeps
    }

    fn selection(&mut self) -> &mut Coverage {
        &mut self.coverage
    }

    fn sweep(&mut self, count: usize) {
        self.try_all_rows(count);
    }

    fn repair(&mut self, toggles: &[usize]) -> f64 {
        let before = self.coverage.value;
        self.toggle_and_repair(toggles);
        (self.coverage.value - before) as f64
    }

    /// The lowest loss per cost of a chosen row, or 0 if part of the budget is unspent.
    fn marginal_rate(&self) -> f64 {
        let rate = self.coverage.min_loss_rate();
        if self.coverage.budget > 0 || rate.is_infinite() { 0.0 } else { rate.into() }
    }

    fn moves(search: &Consensus<Self>, row: usize) -> Vec<Vec<usize>> {
        let (decision, votes) = (&search.decision, search.votes[row]);
        if decision.contains(row) {
            return if votes < 1.0 { vec![vec![row]] } else { Vec::new() };
        }
        let (mut moves, gain) = (Vec::new(), decision.gain(row));
        let rate = f64::from(decision.rate(row, gain));
        if gain > 0 && (votes > 0.0 || rate >= MIN_RATE_FRACTION * search.marginal_rate) {
            moves.push(vec![row]);
        }
        if votes > 0.0 {
            // Swap it for a row that is alone in serving one of its tasks. If it is too expensive
            // to add, swap it for any row.
            let tasks = decision.rows.serves[row].iter().map(|&task| decision.tasks[task as usize]);
            let sole_rows = tasks.filter(|task| task.count == 1).map(|task| task.sole_row);
            let mut outgoing: Vec<u32> = sole_rows.collect();
            if !decision.can_afford(row) {
                outgoing.extend(&decision.chosen);
            }
            outgoing.sort_unstable();
            outgoing.dedup();
            moves.extend(outgoing.into_iter().map(|old| vec![old as usize, row]));
        }
        moves
    }

    fn apply(decision: &mut Coverage, toggles: Vec<usize>) -> Move {
        let before = decision.value;
        decision.toggle_all(&toggles);
        decision.remove_redundant();
        // A row that was added and then removed as redundant is in the log twice, and is unchanged.
        let mut log = decision.undo_log.clone();
        log.sort_unstable();
        let changed = log.chunk_by(u32::eq).filter(|copies| copies.len() == 1);
        let toggles = changed.map(|copies| copies[0] as usize).collect();
        Move { toggles, served_now: (decision.value - before) as f64, tolerance: 0.0 }
    }

    fn next_batch(&self, tried: usize, total: usize, rows: usize) -> (usize, bool) {
        let end = (4 * tried).max(self.effort.first_batch).min(total);
        (end, end - tried > PARALLEL_BATCH || rows > PARALLEL_ROWS)
    }
}
