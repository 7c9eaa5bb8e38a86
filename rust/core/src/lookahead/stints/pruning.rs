//! Drops the rows of a scenario that are unlikely to be chosen, before the scenario is solved.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::candidates::Row;
use super::expected_value::initial_residuals;
use super::{Demand, StintCandidates, StintProblem};

/// A row is kept if its gain per cost, with no rows chosen, is this fraction of the marginal rate.
const MIN_RATE_FRACTION: f64 = 0.85;
/// If more rows than this would be kept, only the best rows of each piece are kept.
const MAX_ROWS: usize = 16_000;
/// In that case, a piece keeps this many rows for each pass that it needs.
const ROWS_PER_PASS: usize = 8;

/// Returns the current rows, and the later rows that are likely enough to be chosen.
pub fn prune(rows: &[Row], demand: &Demand, problem: &StintProblem) -> StintCandidates {
    let (rates, marginal_rate) = greedy_rates(rows, demand, problem.budget);
    let mut keep: Vec<_> = rates.iter().map(|&r| r >= MIN_RATE_FRACTION * marginal_rate).collect();
    if keep.iter().filter(|&&keep| keep).count() > MAX_ROWS {
        let is_best = best_of_each_piece(rows, &rates, demand.needed);
        keep.iter_mut().zip(is_best).for_each(|(keep, is_best)| *keep &= is_best);
    }
    let mut kept = StintCandidates::default();
    for row in (0..rows.len()).filter(|&row| row < problem.current.len() || keep[row]) {
        kept.push(rows[row].entries(), rows[row].cost);
    }
    kept
}

/// Returns each row's gain per cost with no rows chosen, and the *marginal rate*: the gain per cost
/// of the row at which lazy greedy runs out of budget.
///
/// An estimate is enough for pruning, so all the passes of a piece are treated as one amount of
/// value.
fn greedy_rates(rows: &[Row], demand: &Demand, mut budget: i64) -> (Vec<f64>, f64) {
    let mut residuals = initial_residuals(demand);
    let rate = |row: usize, residuals: &[f64]| {
        let Row { chances, stint, cost } = rows[row];
        chances.dot(stint, residuals) / cost as f64
    };
    let rates: Vec<f64> = (0..rows.len()).map(|row| rate(row, &residuals)).collect();
    // The bits of floats that are not negative sort as the floats do.
    let mut heap: BinaryHeap<(u64, usize)> = rates.iter().map(|r| r.to_bits()).zip(0..).collect();
    while let Some((_, row)) = heap.pop() {
        let exact = rate(row, &residuals);
        if heap.peek().is_some_and(|&(bound, _)| bound > exact.to_bits()) {
            heap.push((exact.to_bits(), row));
            continue;
        }
        budget -= rows[row].cost;
        if budget < 0 || exact <= 0.0 {
            return (rates, exact);
        }
        for (piece, chance) in rows[row].entries() {
            residuals[piece] *= 1.0 - chance / demand.needed[piece].max(1) as f64;
        }
    }
    (rates, 0.0)
}

/// Marks the best few rows of each piece, ranked by their chance of serving it times their rate.
fn best_of_each_piece(rows: &[Row], rates: &[f64], needed: &[i64]) -> Vec<bool> {
    // Each heap has its piece's worst row on top. A row must score above `floors` to get into it.
    let mut heaps = vec![BinaryHeap::new(); needed.len()];
    let mut floors = vec![-1.0; needed.len()];
    for (index, (row, rate)) in rows.iter().zip(rates).enumerate() {
        for (piece, chance) in row.entries() {
            if chance * rate > floors[piece] {
                let heap = &mut heaps[piece];
                heap.push((Reverse((chance * rate).to_bits()), index as u32));
                if heap.len() > ROWS_PER_PASS.saturating_mul(needed[piece].max(0) as usize) {
                    heap.pop();
                    floors[piece] = heap.peek().map_or(f64::MAX, |top| f64::from_bits(top.0.0));
                }
            }
        }
    }
    let mut is_best = vec![false; rows.len()];
    heaps.iter().flatten().for_each(|&(_, row)| is_best[row as usize] = true);
    is_best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_piece_keeps_its_best_rows_for_each_pass_and_a_rare_piece_keeps_its_only_row() {
        let mut rows = StintCandidates::default();
        rows.push([(1, 0.01)], 1);
        (1..=40).for_each(|row| rows.push([(0, f64::from(row) / 40.0)], 1));
        let is_best = best_of_each_piece(&rows.rows().collect::<Vec<_>>(), &[1.0; 41], &[2, 1]);
        let kept: Vec<usize> = (0..41).filter(|&row| is_best[row]).collect();
        assert_eq!(kept, [0].into_iter().chain(41 - 2 * ROWS_PER_PASS..41).collect::<Vec<_>>());
    }
}
