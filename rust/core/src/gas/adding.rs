//! Greedy adding, with lazy gains.

use super::TIE;
use super::plan::{Pick, Plan};
use crate::kernels::{larger, mark_products, ones};

impl Plan<'_> {
    /// The affordable candidate with the largest gain per cost, if any has a gain.
    pub fn best_addition(&mut self) -> Option<Pick> {
        if self.money <= 0 {
            return None;
        }
        let mut leaders = Leaders::new();
        // The most promising block goes first, so that its best lets most others be skipped.
        let first = first_largest(self.gains.iter().map(|gains| gains.top_per_cost))?;
        for block in (first..self.blocks.len()).chain(0..first) {
            if self.gains[block].top_per_cost >= leaders.to_beat {
                self.gains[block].catch_up(&self.wanted);
                self.search(block, &mut leaders);
            }
        }
        leaders.winner().map(|(pick, _)| pick)
    }

    /// Looks at the block's most promising rows, and then at any that may still lead.
    fn search(&mut self, block: usize, leaders: &mut Leaders) {
        let mut marks = std::mem::take(&mut self.marks);
        for least in [self.gains[block].top_per_cost, 0.0] {
            let (gains, least) = (&self.gains[block], larger(least, leaders.to_beat));
            if gains.top_per_cost < least {
                break;
            }
            mark_products(&gains.rows, &gains.per_cost, least.next_down(), &mut marks);
            for row in ones(&marks) {
                let per_cost = self.gains[block].per_cost[row];
                if self.gains[block].rows[row] * per_cost >= leaders.to_beat
                    && let Some(pick) = self.affordable(block, row)
                {
                    leaders.enter(self.gains[block].refresh(row) * per_cost, pick);
                }
            }
        }
        self.marks = marks;
        self.gains[block].find_tops();
    }

    /// The most valuable single candidate that the money buys, where it may not be the first to be
    /// added. Only for an empty plan.
    pub fn best_alone(&mut self) -> Option<(Pick, f64)> {
        let mut offers = self.blocks.iter().map(|block| block.offers.even_cost);
        let first = offers.next()?;
        if first.is_some() && offers.all(|cost| cost == first) {
            return None;
        }
        let mut leaders = Leaders::new();
        for block in 0..self.blocks.len() {
            for row in 0..self.gains[block].rows.len() {
                if self.gains[block].rows[row] >= leaders.to_beat
                    && let Some(pick) = self.affordable(block, row)
                {
                    leaders.enter(self.gains[block].refresh(row), pick);
                }
            }
        }
        leaders.winner()
    }
}

fn first_largest(numbers: impl Iterator<Item = f64>) -> Option<usize> {
    let best = numbers.enumerate().reduce(|best, next| if next.1 > best.1 { next } else { best });
    best.map(|(index, _)| index)
}

/// The candidates that were tied for the lead when they were found.
struct Leaders {
    to_beat: f64,
    tied: Vec<(Pick, f64)>,
}

impl Leaders {
    fn new() -> Self {
        Self { to_beat: f64::from_bits(1), tied: Vec::new() }
    }

    fn enter(&mut self, score: f64, pick: Pick) {
        if score >= self.to_beat {
            self.to_beat = self.to_beat.max(score * (1.0 - TIE));
            self.tied.push((pick, score));
        }
    }

    fn winner(self) -> Option<(Pick, f64)> {
        let tied = self.tied.into_iter().filter(|&(_, score)| score >= self.to_beat);
        tied.min_by_key(|&(pick, _)| pick)
    }
}
