//! The expected value of a set of stints, kept up to date as stints come and go.
//!
//! A piece that needs `n` passes earns its value times `E[min(n, passes)]`, where the stints pass
//! independently. So one more stint adds `value * chance * P(passes < n)`.

use std::sync::Arc;

use super::{Rows, Wants};

/// Rows in a block share a bound on their rates.
const BLOCK: usize = 32;
/// Marks a stint under way, which is no row.
const UNDER_WAY: u32 = u32::MAX;

struct Holder {
    row: u32,
    chance: f64,
    /// What this piece adds to the row's margin.
    part: f64,
}

struct Piece {
    value: f64,
    needed: usize,
    /// What one more certain pass would earn.
    left: f64,
    holders: Vec<Holder>,
}

impl Piece {
    /// `value * P(passes < needed)`, without the holder at `skipped`.
    fn left_without(&self, skipped: usize) -> f64 {
        let others = self.holders.iter().enumerate().filter(|&(k, _)| k != skipped);
        if self.needed == 1 {
            return others.fold(self.value, |left, (_, holder)| left * (1.0 - holder.chance));
        }
        let mut exactly = vec![0.0; self.needed.min(self.holders.len() + 1)];
        let Some(none) = exactly.first_mut() else { return 0.0 };
        *none = self.value;
        for (_, &Holder { chance, .. }) in others {
            for count in (1..exactly.len()).rev() {
                exactly[count] = exactly[count] * (1.0 - chance) + exactly[count - 1] * chance;
            }
            exactly[0] *= 1.0 - chance;
        }
        exactly.iter().sum()
    }
}

/// The pieces before any row is chosen.
fn pieces(wants: &Wants) -> Vec<Piece> {
    let piece = |(&value, &needed): (&f64, &i64)| {
        let needed = needed.max(0) as usize;
        Piece { value, needed, left: if needed > 0 { value } else { 0.0 }, holders: Vec::new() }
    };
    let mut pieces: Vec<Piece> = wants.values.iter().zip(wants.needed).map(piece).collect();
    for (&piece, &chance) in wants.pending.iter().zip(wants.pending_chances) {
        let piece = &mut pieces[piece as usize];
        piece.holders.push(Holder { row: UNDER_WAY, chance, part: 0.0 });
        piece.left = piece.left_without(usize::MAX);
    }
    pieces
}

/// What one more certain pass of each piece would earn, before any row is chosen.
pub fn values_left(wants: &Wants) -> Vec<f64> {
    pieces(wants).iter().map(|piece| piece.left).collect()
}

pub struct Expectation {
    pub rows: Arc<Rows>,
    by_piece: Rows,
    pieces: Vec<Piece>,
    /// What each row would add, if it isn't chosen.
    gain: Vec<f64>,
    /// What would be lost without each row, if it is.
    loss: Vec<f64>,
    /// One over the cost of each row that may be added, and 0 for the others.
    weight: Vec<f64>,
    /// For each block, at least the highest `gain * weight` in it.
    bound: Vec<f64>,
    is_chosen: Vec<bool>,
    /// The rows below this are decided elsewhere.
    fixed: usize,
    /// The toggles since the last `commit`.
    journal: Vec<u32>,
    pub chosen: Vec<u32>,
    pub value: f64,
    pub money: i64,
    /// A gain this small is rounding.
    pub tiny: f64,
}

impl Expectation {
    pub fn new(rows: Rows, wants: &Wants, money: i64) -> Self {
        let (pieces, count) = (pieces(wants), rows.len());
        let gain = |row| rows.entries(row).map(|(piece, chance)| chance * pieces[piece].left).sum();
        Self {
            gain: (0..count).map(gain).collect(),
            loss: vec![0.0; count],
            weight: (0..count).map(|row| 1.0 / rows.cost(row) as f64).collect(),
            bound: vec![f64::INFINITY; count.div_ceil(BLOCK)],
            is_chosen: vec![false; count],
            by_piece: rows.transposed(),
            rows: Arc::new(rows),
            pieces,
            fixed: 0,
            journal: Vec::new(),
            chosen: Vec::new(),
            value: 0.0,
            money,
            tiny: 1e-10 * wants.values.iter().copied().fold(0.0, f64::max),
        }
    }

    pub fn has(&self, row: usize) -> bool {
        self.is_chosen[row]
    }

    /// What the set would lose without a chosen row, or gain with another.
    pub fn margin(&self, row: usize) -> f64 {
        if self.has(row) { self.loss[row] } else { self.gain[row] }
    }

    pub fn is_free(&self, row: usize) -> bool {
        row >= self.fixed
    }

    /// Keeps `best` from naming the first `count` rows.
    pub fn fix(&mut self, count: usize) {
        self.fixed = count;
        self.weight[..count].fill(0.0);
    }

    /// The chosen rows that share a piece with `row`, in order.
    pub fn rivals(&self, row: usize) -> Vec<usize> {
        let holders = self.rows.entries(row).flat_map(|(piece, _)| &self.pieces[piece].holders);
        let others = holders.filter(|holder| holder.row != UNDER_WAY && holder.row != row as u32);
        let mut rivals: Vec<usize> = others.map(|holder| holder.row as usize).collect();
        rivals.sort_unstable();
        rivals.dedup();
        rivals
    }

    /// The affordable row with the most gain for its cost, the lowest on a tie, but for `barred`.
    pub fn best(&mut self, barred: Option<usize>) -> Option<usize> {
        let (mut best, mut most) = (None, 0.0);
        for (block, bound) in self.bound.iter_mut().enumerate() {
            if *bound <= most {
                continue;
            }
            *bound = 0.0;
            for row in block * BLOCK..((block + 1) * BLOCK).min(self.gain.len()) {
                let rate = self.gain[row] * self.weight[row];
                *bound = bound.max(rate);
                if rate > most
                    && self.gain[row] > self.tiny
                    && self.rows.cost(row) <= self.money
                    && Some(row) != barred
                {
                    (best, most) = (Some(row), rate);
                }
            }
        }
        best
    }

    /// Adds a row that isn't chosen, or removes one that is.
    pub fn toggle(&mut self, row: usize) {
        self.journal.push(row as u32);
        self.switch(row);
    }

    /// A point that `roll_back` can return to.
    pub fn mark(&self) -> usize {
        self.journal.len()
    }

    pub fn roll_back(&mut self, mark: usize) {
        while self.journal.len() > mark {
            if let Some(row) = self.journal.pop() {
                self.switch(row as usize);
            }
        }
    }

    /// Makes the present set mark 0.
    pub fn commit(&mut self) {
        self.journal.clear();
    }

    fn switch(&mut self, row: usize) {
        let (adding, cost) = (!self.has(row), self.rows.cost(row));
        if adding {
            self.value += self.gain[row];
            self.chosen.push(row as u32);
        } else {
            self.value -= self.loss[row];
            self.chosen.retain(|&other| other != row as u32);
        }
        self.money += if adding { -cost } else { cost };
        self.is_chosen[row] = adding;
        self.loss[row] = 0.0;
        self.weight[row] = if adding || row < self.fixed { 0.0 } else { 1.0 / cost as f64 };
        for (index, chance) in self.rows.entries(row) {
            let piece = &mut self.pieces[index];
            if adding {
                piece.holders.push(Holder { row: row as u32, chance, part: 0.0 });
            } else {
                piece.holders.retain(|holder| holder.row != row as u32);
            }
            for k in 0..piece.holders.len() {
                if piece.holders[k].row != UNDER_WAY {
                    let part = piece.holders[k].chance * piece.left_without(k);
                    let holder = &mut piece.holders[k];
                    self.loss[holder.row as usize] +=
                        part - std::mem::replace(&mut holder.part, part);
                }
            }
            let left = piece.left_without(usize::MAX);
            let rise = left - std::mem::replace(&mut piece.left, left);
            if rise < 0.0 {
                self.by_piece
                    .entries(index)
                    .for_each(|(row, chance)| self.gain[row] += chance * rise);
            } else if rise > 0.0 {
                for (row, chance) in self.by_piece.entries(index) {
                    self.gain[row] += chance * rise;
                    let (bound, rate) =
                        (&mut self.bound[row / BLOCK], self.gain[row] * self.weight[row]);
                    if rate > *bound {
                        *bound = rate;
                    }
                }
            }
        }
        let bound = &mut self.bound[row / BLOCK];
        *bound = bound.max(self.gain[row] * self.weight[row]);
    }
}

/// The value and every row's margin after some toggles, for checking them against their
/// definitions. `chances` is rows by pieces; a toggle that is no row is skipped.
#[must_use]
pub fn trace(
    chances: &[Vec<f64>],
    values: &[f64],
    needed: &[i64],
    toggles: &[usize],
) -> (f64, Vec<f64>) {
    let mut rows = Rows::empty(values.len().min(needed.len()));
    for row in chances {
        rows.push(row.iter().copied().enumerate().take(rows.width()).filter(|&(_, p)| p > 0.0), 1);
    }
    let wants = Wants { values, needed, pending: &[], pending_chances: &[] };
    let mut set = Expectation::new(rows, &wants, 0);
    toggles.iter().filter(|&&row| row < chances.len()).for_each(|&row| set.toggle(row));
    (set.value, (0..chances.len()).map(|row| set.margin(row)).collect())
}
