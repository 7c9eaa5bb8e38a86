//! The expected value of a set of stints, updated incrementally as stints are added and removed.
//!
//! Stints pass a piece independently. A piece that needs `n` passes is expected to earn
//! `value * E[min(n, passes)]`. So one more stint adds its chance times the piece's *residual*,
//! which is `value * P(passes < n)`.

use rustc_hash::FxHashMap;

use super::{Demand, StintCandidates};
use crate::lookahead::selection::Selection;
use crate::simd::{self, larger};
use crate::sparse_matrix::SparseMatrix;

/// The number of consecutive rows that share an upper bound.
const GROUP: usize = 32;
/// The row number of a stint that is already under way, and so is not a candidate.
const UNDER_WAY: u32 = u32::MAX;

/// A chosen stint that may pass a piece.
struct PieceEntry {
    row: u32,
    chance: f64,
    /// This piece's part of the row's loss.
    loss: f64,
}

struct PieceState {
    value: f64,
    needed: usize,
    residual: f64,
    entries: Vec<PieceEntry>,
}

impl PieceState {
    /// Computes `value * P(passes < needed)`, leaving out the entry at `skipped` if there is one.
    fn residual_without(&self, skipped: usize) -> f64 {
        let others = self.entries.iter().enumerate().filter(|&(k, _)| k != skipped);
        if self.needed == 1 {
            return others.fold(self.value, |residual, (_, entry)| residual * (1.0 - entry.chance));
        }
        // `exactly[k]` is the value times the chance of exactly `k` passes (Poisson binomial).
        let mut exactly = vec![0.0; self.needed.min(self.entries.len() + 1)];
        let Some(no_passes) = exactly.first_mut() else { return 0.0 };
        *no_passes = self.value;
        for (_, &PieceEntry { chance, .. }) in others {
            for k in (1..exactly.len()).rev() {
                exactly[k] = exactly[k] * (1.0 - chance) + exactly[k - 1] * chance;
            }
            exactly[0] *= 1.0 - chance;
        }
        exactly.iter().sum()
    }
}

/// The state of each piece with only the stints that are under way.
fn initial_pieces(demand: &Demand) -> Vec<PieceState> {
    let piece = |(&value, &needed): (&f64, &i64)| {
        let residual = if needed > 0 { value } else { 0.0 };
        PieceState { value, needed: needed.max(0) as usize, residual, entries: Vec::new() }
    };
    let mut pieces: Vec<_> = demand.values.iter().zip(demand.needed).map(piece).collect();
    for (&piece, &chance) in demand.pending.iter().zip(demand.pending_chances) {
        let piece = &mut pieces[piece as usize];
        piece.entries.push(PieceEntry { row: UNDER_WAY, chance, loss: 0.0 });
        piece.residual = piece.residual_without(usize::MAX);
    }
    pieces
}

/// The residual of each piece with only the stints that are under way.
pub fn initial_residuals(demand: &Demand) -> Vec<f64> {
    initial_pieces(demand).iter().map(|piece| piece.residual).collect()
}

/// The rows of one scenario, the chosen ones among them, and their expected value.
#[derive(Default)]
pub struct StintScenario {
    pub rows: StintCandidates,
    /// The transposed matrix of chances.
    by_piece: SparseMatrix,
    pieces: Vec<PieceState>,
    /// For each unchosen row, the value that adding it would bring.
    pub gain: Vec<f64>,
    /// For each chosen row, the value that removing it would lose.
    pub loss: Vec<f64>,
    /// `1 / cost` for each row that may be added, and 0 for chosen and fixed rows.
    inverse_cost: Vec<f64>,
    /// For each group of rows, an upper bound on `gain * inverse_cost`.
    bounds: Vec<f64>,
    is_chosen: Vec<bool>,
    /// The number of fixed rows. They are the first rows.
    pub fixed: usize,
    undo_log: Vec<u32>,
    pub chosen: Vec<usize>,
    /// The expected value that the chosen rows add to the stints that are under way.
    pub value: f64,
    pub budget: i64,
    /// A change in value up to this size is treated as a rounding error.
    pub tolerance: f64,
}

impl StintScenario {
    /// Makes a scenario with no rows chosen.
    pub fn new(rows: StintCandidates, demand: &Demand, budget: i64) -> Self {
        let (pieces, count) = (initial_pieces(demand), rows.len());
        let gain = |row| rows.chances.entries(row).map(|(i, p)| p * pieces[i].residual).sum();
        Self {
            gain: (0..count).map(gain).collect(),
            loss: vec![0.0; count],
            inverse_cost: rows.costs.iter().map(|&cost| 1.0 / cost as f64).collect(),
            bounds: vec![f64::INFINITY; count.div_ceil(GROUP)],
            is_chosen: vec![false; count],
            by_piece: rows.chances.transposed(pieces.len()),
            rows,
            pieces,
            budget,
            tolerance: 1e-10 * simd::max(demand.values),
            ..Self::default()
        }
    }

    /// The other chosen rows that share a piece with `row`, in ascending order.
    pub fn neighbours(&self, row: usize) -> Vec<usize> {
        let entries = self.rows.chances.entries(row).flat_map(|(i, _)| &self.pieces[i].entries);
        let others = entries.filter(|entry| entry.row != UNDER_WAY && entry.row != row as u32);
        let mut neighbours: Vec<usize> = others.map(|entry| entry.row as usize).collect();
        neighbours.sort_unstable();
        neighbours.dedup();
        neighbours
    }

    /// For each of the `neighbours` of an unchosen row, how many pieces both are expected to pass.
    pub fn overlaps(&self, row: usize) -> FxHashMap<usize, f64> {
        let mut overlaps = FxHashMap::default();
        for (piece, chance) in self.rows.chances.entries(row) {
            for entry in self.pieces[piece].entries.iter().filter(|entry| entry.row != UNDER_WAY) {
                *overlaps.entry(entry.row as usize).or_default() += chance * entry.chance;
            }
        }
        overlaps
    }

    /// The affordable row with the highest gain per cost, other than `excluded` and the fixed rows.
    /// The first row wins a tie.
    pub fn best_addition(&mut self, excluded: Option<usize>) -> Option<usize> {
        if self.budget <= 0 {
            return None;
        }
        let (mut best, mut best_rate) = (None, 0.0);
        for (group, bound) in self.bounds.iter_mut().enumerate() {
            if *bound <= best_rate {
                continue;
            }
            *bound = 0.0;
            for row in group * GROUP..((group + 1) * GROUP).min(self.gain.len()) {
                let rate = self.gain[row] * self.inverse_cost[row];
                *bound = larger(*bound, rate);
                if rate > best_rate
                    && self.gain[row] > self.tolerance
                    && self.rows.costs[row] <= self.budget
                    && Some(row) != excluded
                {
                    (best, best_rate) = (Some(row), rate);
                }
            }
        }
        best
    }
}

impl Selection for StintScenario {
    fn costs(&self) -> &[i64] {
        &self.rows.costs
    }

    fn budget(&self) -> i64 {
        self.budget
    }

    fn contains(&self, row: usize) -> bool {
        self.is_chosen[row]
    }

    fn fix(&mut self, count: usize) {
        self.fixed = count;
        self.inverse_cost[..count].fill(0.0);
    }

    fn flip(&mut self, row: usize) {
        let (adding, cost) = (!self.contains(row), self.rows.costs[row]);
        if adding {
            self.value += self.gain[row];
            self.chosen.push(row);
        } else {
            self.value -= self.loss[row];
            self.chosen.retain(|&other| other != row);
        }
        self.budget += if adding { -cost } else { cost };
        self.is_chosen[row] = adding;
        self.loss[row] = 0.0;
        self.inverse_cost[row] = if adding || row < self.fixed { 0.0 } else { 1.0 / cost as f64 };
        // With local slices, the compiler does not reload their addresses after every store.
        let (gain, bounds) = (&mut self.gain[..], &mut self.bounds[..]);
        let inverse_cost = &self.inverse_cost[..gain.len()];
        for (index, chance) in self.rows.chances.entries(row) {
            let piece = &mut self.pieces[index];
            if adding {
                piece.entries.push(PieceEntry { row: row as u32, chance, loss: 0.0 });
            } else {
                piece.entries.retain(|entry| entry.row != row as u32);
            }
            for k in 0..piece.entries.len() {
                if piece.entries[k].row != UNDER_WAY {
                    let loss = piece.entries[k].chance * piece.residual_without(k);
                    let old_loss = std::mem::replace(&mut piece.entries[k].loss, loss);
                    self.loss[piece.entries[k].row as usize] += loss - old_loss;
                }
            }
            let residual = piece.residual_without(usize::MAX);
            let change = residual - std::mem::replace(&mut piece.residual, residual);
            if change < 0.0 {
                self.by_piece.entries(index).for_each(|(row, p)| gain[row] += p * change);
            } else if change > 0.0 {
                for (row, chance) in self.by_piece.entries(index) {
                    gain[row] += chance * change;
                    let rate = gain[row] * inverse_cost[row];
                    if rate > bounds[row / GROUP] {
                        bounds[row / GROUP] = rate;
                    }
                }
            }
        }
        bounds[row / GROUP] = larger(bounds[row / GROUP], gain[row] * inverse_cost[row]);
    }

    fn undo_log(&mut self) -> &mut Vec<u32> {
        &mut self.undo_log
    }
}

/// For tests that compare the incremental sums with their definitions. `table` is the chances of
/// rows by pieces. Makes the `toggles`, skipping any that is not a row. Returns the value, and the
/// loss of each chosen row or the gain of each unchosen row.
#[must_use]
pub fn trace(
    table: &[Vec<f64>],
    values: &[f64],
    needed: &[i64],
    toggles: &[usize],
) -> (f64, Vec<f64>) {
    let (mut rows, pieces) = (StintCandidates::default(), values.len().min(needed.len()));
    for row in table {
        rows.push(row.iter().copied().enumerate().take(pieces).filter(|&(_, p)| p > 0.0), 1);
    }
    let demand = Demand { values, needed, pending: &[], pending_chances: &[] };
    let mut set = StintScenario::new(rows, &demand, 0);
    toggles.iter().filter(|&&row| row < table.len()).for_each(|&row| set.toggle(row));
    let loss_or_gain = |row| if set.contains(row) { set.loss[row] } else { set.gain[row] };
    (set.value, (0..table.len()).map(loss_or_gain).collect())
}
