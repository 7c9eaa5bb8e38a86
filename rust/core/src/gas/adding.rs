//! Greedy adding, with lazy gains.

use super::TIE;
use super::plan::{Pick, Plan};

impl Plan<'_> {
    /// The affordable candidate with the largest gain per cost, if any has a gain.
    pub fn best_addition(&mut self) -> Option<Pick> {
        if self.money <= 0 {
            return None;
        }
        let mut leaders = Leaders { to_beat: f64::from_bits(1), tied: Vec::new() };
        let mut waiting: Vec<(f64, usize)> =
            self.gains.iter().map(|g| g.top_per_cost).zip(0..).collect();
        // The most promising block goes first, so that its best lets most others be skipped.
        while let Some(next) =
            (0..waiting.len()).max_by(|&a, &b| waiting[a].0.total_cmp(&waiting[b].0))
        {
            let (_, block) = waiting.swap_remove(next);
            self.search(block, &mut leaders);
            waiting.retain(|&(top, _)| top >= leaders.to_beat);
        }
        let tied = leaders.tied.iter().filter(|(score, _)| *score >= leaders.to_beat);
        tied.map(|&(_, pick)| pick).min()
    }

    fn search(&mut self, block: usize, leaders: &mut Leaders) {
        let offers = &*self.blocks[block].offers;
        let (mut top, mut top_per_cost) = (0.0, 0.0);
        for (row, (&per_cost, &cost)) in offers.per_cost.iter().zip(&offers.cost).enumerate() {
            let mut gain = self.gains[block].bound[row];
            let mut score = gain * per_cost;
            if score >= leaders.to_beat {
                gain = self.gain(block, row);
                score = gain * per_cost;
                if score >= leaders.to_beat {
                    match self.available(block, row, None).filter(|_| cost <= self.money) {
                        Some(pick) => leaders.enter(score, pick),
                        None => score = 0.0,
                    }
                }
            }
            top = if gain > top { gain } else { top };
            top_per_cost = if score > top_per_cost { score } else { top_per_cost };
        }
        (self.gains[block].top, self.gains[block].top_per_cost) = (top, top_per_cost);
    }

    /// The most valuable single candidate that the money buys. Only for an empty plan.
    pub fn best_alone(&self) -> Option<(Pick, f64)> {
        let mut best = None;
        let mut most = 0.0;
        for (block, gains) in self.gains.iter().enumerate() {
            for (row, &gain) in gains.bound.iter().enumerate() {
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
