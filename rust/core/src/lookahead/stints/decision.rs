//! The parts of the consensus search that are specific to stints: the majority and the moves.

use super::expected_value::StintScenario;
use crate::lookahead::consensus::{Consensus, Move, Scenario};
use crate::lookahead::selection::Selection;
use crate::{Result, Work};

/// The most chosen rows for which an unchosen row is tried as the replacement.
const MAX_SWAPS: usize = 3;
/// The number of scenarios on which a move is tried first. The second batch has all the others.
const FIRST_BATCH: usize = 8;
/// With more current rows than this, even the first batch of scenarios is worth several threads,
/// and no move tries to remove a row that every scenario chose.
const MANY_ROWS: usize = 1000;

impl Consensus<StintScenario> {
    /// Returns the current rows to recruit, the most valuable first.
    pub fn decide(mut self, work: &Work) -> Result<Vec<usize>> {
        self.vote(|search, row| search.votes[row] > 0.5);
        let mut decision = self.improve(work)?;
        // Remove the rows that add nothing to the other chosen rows, the last row first.
        let is_redundant = |set: &StintScenario, &&row: &&usize| set.loss[row] <= set.tolerance;
        while let Some(&row) = decision.chosen.iter().filter(|r| is_redundant(&decision, r)).max() {
            decision.toggle(row);
        }
        let StintScenario { mut chosen, loss, .. } = decision;
        chosen.sort_by(|&a, &b| loss[b].total_cmp(&loss[a]).then(a.cmp(&b)));
        Ok(chosen)
    }
}

impl Scenario for StintScenario {
    type Selection = Self;

    fn later_sweeps(&self) -> usize {
        2
    }

    fn selection(&mut self) -> &mut Self {
        self
    }

    fn sweep(&mut self, count: usize) {
        self.try_replacing_all(count);
    }

    fn repair(&mut self, toggles: &[usize]) -> f64 {
        let before = self.value;
        self.toggle_and_repair(toggles);
        self.value - before
    }

    fn moves(Consensus { decision, votes, .. }: &Consensus<Self>, row: usize) -> Vec<Vec<usize>> {
        if votes[row] == 0.0 {
            return Vec::new();
        }
        if decision.contains(row) {
            let is_settled = votes[row] == 1.0 && votes.len() > MANY_ROWS;
            return if is_settled { Vec::new() } else { vec![vec![row]] };
        }
        // Swap it for the rows that overlap it most, and then for those with the lowest loss.
        let (affordable, overlaps) = (decision.can_afford(row), decision.overlaps(row));
        let mut outgoing =
            if affordable { decision.neighbours(row) } else { decision.chosen.clone() };
        let overlap = |other: usize| overlaps.get(&other).copied().unwrap_or(0.0);
        let by_loss = |a: usize, b: usize| decision.loss[a].total_cmp(&decision.loss[b]);
        outgoing.sort_by(|&a, &b| overlap(b).total_cmp(&overlap(a)).then(by_loss(a, b)));
        let addition = (affordable && decision.gain[row] > decision.tolerance).then(|| vec![row]);
        let swaps = outgoing.into_iter().take(MAX_SWAPS).map(|old| vec![old, row]);
        addition.into_iter().chain(swaps).collect()
    }

    fn apply(decision: &mut Self, toggles: Vec<usize>) -> Move {
        decision.toggle_all(&toggles);
        Move { toggles, served_now: 0.0, tolerance: decision.tolerance }
    }

    fn next_batch(&self, tried: usize, total: usize, rows: usize) -> (usize, bool) {
        if tried == 0 { (FIRST_BATCH.min(total), rows > MANY_ROWS) } else { (total, true) }
    }
}
