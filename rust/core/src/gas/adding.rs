//! Greedy adding, with lazy gains.

use super::TIE;
use super::plan::{Pick, Plan};
use crate::kernels::{LANES, larger};

impl Plan<'_> {
    /// The affordable candidate with the largest gain per cost, if any has a gain.
    pub fn best_addition(&mut self) -> Option<Pick> {
        if self.money <= 0 {
            return None;
        }
        let mut leaders = Leaders { to_beat: f64::from_bits(1), tied: Vec::new() };
        // The most promising block goes first, so that its best lets most others be skipped.
        let first = first_largest(self.gains.iter().map(|gains| gains.top_per_cost))?;
        for block in (first..self.blocks.len()).chain(0..first) {
            if self.gains[block].top_per_cost >= leaders.to_beat {
                self.search(block, &mut leaders);
            }
        }
        let tied = leaders.tied.iter().filter(|(score, _)| *score >= leaders.to_beat);
        tied.map(|&(_, pick)| pick).min()
    }

    fn search(&mut self, block: usize, leaders: &mut Leaders) {
        let tops = self.gains[block].panels.iter().map(|panel| panel.top_per_cost);
        let first = first_largest(tops).unwrap_or(0);
        let mut top = 0.0;
        for panel in (first..self.blocks[block].panels()).chain(0..first) {
            if self.gains[block].panels[panel].top_per_cost >= leaders.to_beat
                && self.refresh(block, panel).top_per_cost >= leaders.to_beat
            {
                self.search_panel(block, panel, leaders);
            }
            top = larger(top, self.gains[block].panels[panel].top_per_cost);
        }
        self.gains[block].top_per_cost = top;
    }

    fn search_panel(&mut self, block: usize, panel: usize, leaders: &mut Leaders) {
        let offers = &*self.blocks[block].offers;
        let gains = &self.gains[block].panels[panel].gains;
        let mut scores = gains.zip(&offers.per_cost[panel], |gain, per| gain * per);
        for (score, row) in scores.0.iter_mut().zip(panel * LANES..) {
            if *score >= leaders.to_beat {
                match self.available(block, row, None).filter(|_| offers.cost[row] <= self.money) {
                    Some(pick) => leaders.enter(*score, pick),
                    None => *score = 0.0,
                }
            }
        }
        self.gains[block].panels[panel].top_per_cost = scores.max();
    }

    /// The most valuable single candidate that the money buys. Only for an empty plan.
    pub fn best_alone(&self) -> Option<(Pick, f64)> {
        let mut best = None;
        let mut most = 0.0;
        for (block, gains) in self.gains.iter().enumerate() {
            for (row, &gain) in gains.panels.iter().flat_map(|panel| &panel.gains.0).enumerate() {
                if gain > most * (1.0 + TIE)
                    && self.blocks[block].offers.cost[row] <= self.money
                    && let Some(pick) = self.available(block, row, None)
                {
                    (best, most) = (Some((pick, gain)), gain);
                }
            }
        }
        best
    }
}

fn first_largest(numbers: impl Iterator<Item = f64>) -> Option<usize> {
    let best = numbers.enumerate().reduce(|best, next| if next.1 > best.1 { next } else { best });
    best.map(|(index, _)| index)
}

/// The candidates that were tied for the lead when they were found.
struct Leaders {
    to_beat: f64,
    tied: Vec<(f64, Pick)>,
}

impl Leaders {
    fn enter(&mut self, score: f64, pick: Pick) {
        self.to_beat = self.to_beat.max(score * (1.0 - TIE));
        self.tied.push((score, pick));
    }
}
