//! Local search for the stints with the highest expected value in one scenario.
//!
//! A move removes one row and spends its cost greedily on other rows. Moves that leave the value
//! unchanged are accepted too, because they may make a better move possible.

use super::expected_value::StintScenario;
use crate::lookahead::selection::Selection;

/// A repair tries to replace this many of the rows that share a piece with a row that was added.
const REPAIR_MOVES: usize = 3;

impl StintScenario {
    /// Adds the row with the highest gain per cost, for as long as one is affordable.
    pub fn spend_remaining_budget(&mut self) {
        while let Some(row) = self.best_addition(None) {
            self.toggle(row);
        }
    }

    /// Tries to replace every chosen row that is not fixed. Repeats that up to `sweeps` times,
    /// while the value rises, and commits the result.
    pub fn try_replacing_all(&mut self, sweeps: usize) {
        for _ in 0..sweeps {
            let before = self.value;
            for row in self.chosen.clone() {
                self.try_replacing(row);
            }
            if self.value <= before + self.tolerance {
                break;
            }
        }
        self.commit();
    }

    /// Toggles these fixed rows and restores the budget. Then tries to replace a few related rows.
    pub fn toggle_and_repair(&mut self, toggles: &[usize]) {
        let mut neighbours = Vec::new();
        for &row in toggles {
            self.toggle(row);
            if self.contains(row) {
                neighbours.extend(self.neighbours(row));
            }
        }
        while self.budget < 0
            && let Some(row) = self.worst(&self.chosen)
        {
            self.toggle(row);
        }
        self.spend_remaining_budget();
        for _ in 0..REPAIR_MOVES {
            neighbours.retain(|&row| self.contains(row));
            let Some(row) = self.worst(&neighbours) else { break };
            neighbours.retain(|&other| other != row);
            self.try_replacing(row);
        }
        // The pieces of a removed row may be worth more than the worst row that remains.
        if toggles.iter().any(|&row| !self.contains(row))
            && let Some(row) = self.worst(&self.chosen)
        {
            self.try_replacing(row);
        }
    }

    /// Of these chosen rows, the one with the lowest loss per cost that is not fixed.
    fn worst(&self, rows: &[usize]) -> Option<usize> {
        let free = rows.iter().filter(|&&row| row >= self.fixed);
        let rates = free.map(|&row| (self.loss[row] / self.rows.costs[row] as f64, row));
        rates.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, row)| row)
    }

    /// Removes a chosen row and spends the budget on other rows. Undoes that if it lowers the
    /// value.
    fn try_replacing(&mut self, row: usize) {
        if !self.contains(row) || row < self.fixed {
            return;
        }
        let (log_length, min_value) = (self.undo_log().len(), self.value - self.tolerance);
        self.toggle(row);
        while let Some(other) = self.best_addition(Some(row)) {
            let is_last = self.rows.costs[other] == self.budget;
            if is_last && self.value + self.gain[other] < min_value {
                break;
            }
            self.toggle(other);
        }
        if self.value < min_value {
            self.roll_back(log_length);
        }
    }
}
