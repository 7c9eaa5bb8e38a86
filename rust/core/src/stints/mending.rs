//! Finding a good set for one future, and keeping it good when the present stints change.

use std::collections::BinaryHeap;

use super::expectation::{Expectation, values_left};
use super::{Rows, Wants};

/// After a change, this many of the rows that it weakened most are offered for exchange.
const EXCHANGES: usize = 3;

impl Expectation {
    /// Adds the best buy for as long as there is one.
    pub fn fill(&mut self, barred: Option<usize>) {
        while self.money > 0 {
            let Some(row) = self.best(barred) else { break };
            self.toggle(row);
        }
    }

    /// Offers every free chosen row for exchange, up to `times` times or until none is.
    pub fn sweep(&mut self, times: usize) {
        for _ in 0..times {
            let before = self.value;
            for row in self.chosen.clone() {
                self.exchange(row as usize);
            }
            if self.value <= before + self.tiny {
                break;
            }
        }
        self.commit();
    }

    /// Toggles fixed rows, and makes the best of the free ones nearby.
    pub fn impose(&mut self, toggles: &[usize]) {
        let mut weakened = Vec::new();
        for &row in toggles {
            self.toggle(row);
            if self.has(row) {
                weakened.extend(self.rivals(row));
            }
        }
        while self.money < 0 {
            let free = self.chosen.iter().map(|&row| row as usize).filter(|&row| self.is_free(row));
            let Some(worst) = self.weakest(free) else { break };
            self.toggle(worst);
        }
        self.fill(None);
        for _ in 0..EXCHANGES {
            weakened.retain(|&row| self.has(row) && self.is_free(row));
            let Some(row) = self.weakest(weakened.iter().copied()) else { break };
            weakened.retain(|&other| other != row);
            self.exchange(row);
        }
        // What a dropped row leaves open may be worth more than the weakest of the rest.
        if toggles.iter().any(|&row| !self.has(row)) {
            let free = self.chosen.iter().map(|&row| row as usize).filter(|&row| self.is_free(row));
            self.weakest(free).into_iter().for_each(|row| self.exchange(row));
        }
    }

    fn weakest(&self, rows: impl Iterator<Item = usize>) -> Option<usize> {
        let rated = rows.map(|row| (self.margin(row) / self.rows.cost(row) as f64, row));
        rated.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, row)| row)
    }

    /// Spends a row's money on others, unless that is worse. An even exchange may open a better.
    fn exchange(&mut self, row: usize) {
        if !(self.has(row) && self.is_free(row)) {
            return;
        }
        let (mark, before) = (self.mark(), self.value);
        self.toggle(row);
        while let Some(other) = (self.money > 0).then(|| self.best(Some(row))).flatten() {
            let is_last = self.rows.cost(other) == self.money;
            if is_last && self.value + self.margin(other) < before - self.tiny {
                break;
            }
            self.toggle(other);
        }
        if self.value < before - self.tiny {
            self.roll_back(mark);
        }
    }
}

/// Each row's gain for its cost by itself, and that of the last row that a greedy choice affords.
///
/// It only has to tell the hopeless rows, so it takes a piece's passes as one pool of value.
pub fn greedy_margin(rows: &Rows, wants: &Wants, mut money: i64) -> (Vec<f64>, f64) {
    let mut left = values_left(wants);
    let rate = |row: usize, left: &[f64]| {
        let gain = rows.entries(row).fold(0.0, |sum, (piece, chance)| sum + chance * left[piece]);
        gain / rows.cost(row) as f64
    };
    let alone: Vec<f64> = (0..rows.len()).map(|row| rate(row, &left)).collect();
    // The bits of numbers that aren't negative are in the numbers' order.
    let mut heap: BinaryHeap<(u64, usize)> =
        alone.iter().map(|rate| rate.to_bits()).zip(0..).collect();
    while let Some((_, row)) = heap.pop() {
        let fresh = rate(row, &left);
        if heap.peek().is_some_and(|&(bound, _)| bound > fresh.to_bits()) {
            heap.push((fresh.to_bits(), row));
            continue;
        }
        money -= rows.cost(row);
        if money < 0 || fresh <= 0.0 {
            return (alone, fresh);
        }
        for (piece, chance) in rows.entries(row) {
            left[piece] *= 1.0 - chance / wants.needed[piece].max(1) as f64;
        }
    }
    (alone, 0.0)
}
