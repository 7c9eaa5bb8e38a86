//! Finds the best dense candidate to add. A gain is computed only if its bound could be the best.

use super::selection::{Candidate, DenseSelection};
use crate::gas::rounds::TIE;
use crate::simd::{larger, mask_products, set_bits};

impl DenseSelection<'_> {
    /// The affordable candidate with the largest gain per cost, if any has a gain.
    pub fn best_addition(&mut self) -> Option<Candidate> {
        if self.budget <= 0 {
            return None;
        }
        let mut best = BestSoFar::new();
        // Search the block with the highest bound first. Its result rules out most other blocks.
        let rates = self.gains.iter().map(|gains| gains.max_rate).enumerate();
        let (first, _) = rates.reduce(|best, next| if next.1 > best.1 { next } else { best })?;
        for block in (first..self.gains.len()).chain(0..first) {
            if self.gains[block].max_rate >= best.threshold {
                self.gains[block].update(&self.residuals);
                self.search_block(block, &mut best);
            }
        }
        best.winner().map(|(candidate, _)| candidate)
    }

    /// Evaluates the rows with the block's highest bound, and then any others that could still win.
    fn search_block(&mut self, block: usize, best: &mut BestSoFar) {
        let mut mask = std::mem::take(&mut self.mask);
        for min_rate in [self.gains[block].max_rate, 0.0] {
            let (gains, min_rate) = (&self.gains[block], larger(min_rate, best.threshold));
            if gains.max_rate < min_rate {
                break;
            }
            mask_products(&gains.bounds, &gains.inverse_cost, min_rate.next_down(), &mut mask);
            for row in set_bits(&mask) {
                self.evaluate(block, row, self.gains[block].inverse_cost[row], best);
            }
        }
        self.mask = mask;
        self.gains[block].update_maxima();
    }

    /// The affordable candidate with the largest gain, and that gain. The selection must be empty.
    /// Returns `None` if all costs are equal, since that candidate is then added first anyway.
    pub fn best_single(&mut self) -> Option<(Candidate, f64)> {
        let mut costs = self.candidates.blocks.iter().map(|block| block.rows.uniform_cost);
        let first = costs.next()?;
        if first.is_some() && costs.all(|cost| cost == first) {
            return None;
        }
        let mut best = BestSoFar::new();
        for block in 0..self.gains.len() {
            for row in 0..self.gains[block].bounds.len() {
                self.evaluate(block, row, 1.0, &mut best);
            }
        }
        best.winner()
    }

    /// Records a row with the score `gain * weight`, if it is affordable and wins or ties so far.
    #[inline]
    fn evaluate(&mut self, block: usize, row: usize, weight: f64, best: &mut BestSoFar) {
        if self.gains[block].bounds[row] * weight >= best.threshold
            && let Some(candidate) = self.affordable(block, row)
            && let score = self.gains[block].exact(row) * weight
            && score >= best.threshold
        {
            best.threshold = best.threshold.max(score * (1.0 - TIE));
            best.found.push((candidate, score));
        }
    }
}

/// The running result of a search for the highest positive score.
struct BestSoFar {
    /// The lowest score that ties with the best score so far.
    threshold: f64,
    /// The candidates that won or tied when they were found, with their scores.
    found: Vec<(Candidate, f64)>,
}

impl BestSoFar {
    fn new() -> Self {
        Self { threshold: 0.0_f64.next_up(), found: Vec::new() }
    }

    /// The earliest of the candidates that tie for the highest score.
    fn winner(self) -> Option<(Candidate, f64)> {
        let tied = self.found.into_iter().filter(|&(_, score)| score >= self.threshold);
        tied.min_by_key(|&(candidate, _)| candidate)
    }
}
