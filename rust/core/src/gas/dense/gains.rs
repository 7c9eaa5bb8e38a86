//! The gains of one block's rows, kept as upper bounds and computed exactly on demand.

use super::Block;
use super::gain_bounds::add_bounds;
use crate::gas::Caps;
use crate::simd::{self, dot, larger, padded};

/// The gain of a row that cannot be chosen. It is too low for any rise to make it positive, and it
/// is finite so that multiplying it by zero gives zero.
pub const UNAVAILABLE: f64 = -1e300;

/// Upper bounds on the gains of a block's rows, and which of its candidates can be chosen.
///
/// An addition only lowers gains, so old bounds stay valid. After a swap, [`Self::update`] must be
/// called before the bounds are read.
pub struct BlockGains<'a> {
    pub block: &'a Block,
    /// Changes whenever the residual of one of this block's tasks changes.
    pub version: u32,
    /// An upper bound on each row's gain. Padded.
    pub bounds: Vec<f64>,
    /// For each row, the version at which its bound was the exact gain.
    exact_at: Vec<u32>,
    /// `1 / cost` for each row, or 0 if the row is *closed*: the budget or the caps were found to
    /// forbid adding it.
    pub inverse_cost: Vec<f64>,
    /// The value of every entry of `inverse_cost`, for as long as all are equal.
    uniform_inverse_cost: Option<f64>,
    /// An upper bound on every gain.
    pub max_gain: f64,
    /// An upper bound on the gain per cost of every row that is not closed.
    pub max_rate: f64,
    /// Whether a row was closed because it cost more than the budget left.
    has_unaffordable: bool,
    /// For each row, whether a swap search skipped it because its vehicles were at their caps.
    pub is_capped: Vec<bool>,
    /// The capped rows of which a vehicle has since dropped below its cap.
    uncapped: Vec<usize>,
    /// Whether any swap gain in this block may have risen since the last swap search.
    pub may_have_risen: bool,
    /// The most by which any gain has risen since the last swap search.
    pub max_rise: f64,
    /// The (cost, gain) of the rows that have become available again since the last swap search.
    pub restored: Vec<(f64, f64)>,
    /// The residual of each column, as of the version `updated_at`.
    pub residuals: Vec<f64>,
    updated_at: u32,
    /// A buffer for the changes in `residuals`.
    changes: Vec<f64>,
    /// Parallel to the items of the block's `ids`.
    is_chosen: Vec<bool>,
    /// For each row, a position in `is_chosen`. The row's earlier candidates are chosen or capped.
    first_free: Vec<usize>,
}

impl<'a> BlockGains<'a> {
    pub fn new(block: &'a Block, values: &[f64]) -> Self {
        let (count, width) = (block.rows.cost.len(), block.tasks.len());
        // Start with residuals and gains of zero. The first update then gives the first bounds.
        let mut gains = Self {
            block,
            version: 1,
            bounds: padded(std::iter::repeat_n(0.0, count), UNAVAILABLE),
            exact_at: vec![0; count],
            inverse_cost: block.rows.inverse_cost.clone(),
            uniform_inverse_cost: block.rows.uniform_cost.map(|cost| 1.0 / cost as f64),
            max_gain: 0.0,
            max_rate: 0.0,
            has_unaffordable: false,
            is_capped: vec![false; count],
            uncapped: Vec::new(),
            may_have_risen: false,
            max_rise: 0.0,
            restored: Vec::new(),
            residuals: vec![0.0; width],
            updated_at: 0,
            changes: vec![0.0; width],
            is_chosen: vec![false; block.rows.ids.items().len()],
            first_free: (0..count).map(|row| block.rows.ids.span(row).start).collect(),
        };
        gains.update(values);
        Self { max_rise: 0.0, ..gains }
    }

    /// Brings the bounds up to date with the `residuals` of all tasks.
    #[inline]
    pub fn update(&mut self, residuals: &[f64]) {
        if std::mem::replace(&mut self.updated_at, self.version) != self.version {
            self.shift_bounds(residuals);
        }
    }

    /// Adds to each bound an upper bound on the change in that row's gain.
    fn shift_bounds(&mut self, residuals: &[f64]) {
        let columns = self.residuals.iter_mut().zip(&self.block.tasks);
        for (change, (old, &task)) in self.changes.iter_mut().zip(columns) {
            *change = residuals[task as usize] - std::mem::replace(old, residuals[task as usize]);
        }
        let rows = &self.block.summaries;
        self.max_rise += add_bounds(rows, rows.summarise_weights(&self.changes), &mut self.bounds);
        self.update_maxima();
    }

    pub fn update_maxima(&mut self) {
        self.max_gain = simd::max(&self.bounds);
        self.max_rate = match self.uniform_inverse_cost {
            Some(inverse_cost) => self.max_gain * inverse_cost,
            None => simd::max_product(&self.bounds, &self.inverse_cost),
        };
    }

    /// Returns a row's exact gain, and stores it as the row's bound. Call [`Self::update`] first.
    #[inline]
    pub fn exact(&mut self, row: usize) -> f64 {
        if std::mem::replace(&mut self.exact_at[row], self.version) != self.version {
            self.bounds[row] = dot(self.block.chances(row), &self.residuals);
        }
        self.bounds[row]
    }

    /// The row's lowest id that is not chosen and that the caps allow.
    #[inline]
    pub fn available(&mut self, row: usize, caps: Option<&Caps>) -> Option<u32> {
        let (ids, position) = (&self.block.rows.ids, &mut self.first_free[row]);
        while *position < ids.span(row).end {
            let id = ids.items()[*position];
            if !self.is_chosen[*position] && caps.is_none_or(|caps| caps.allow(id, None)) {
                return Some(id);
            }
            *position += 1;
        }
        None
    }

    /// Like [`Self::available`], but the row must also fit the `budget`. Closes the row on `None`.
    #[inline]
    pub fn affordable(&mut self, row: usize, caps: Option<&Caps>, budget: i64) -> Option<u32> {
        let is_unaffordable = self.block.rows.cost[row] > budget;
        let id = self.available(row, caps).filter(|_| !is_unaffordable);
        if id.is_none() {
            (self.inverse_cost[row], self.uniform_inverse_cost) = (0.0, None);
            self.has_unaffordable |= is_unaffordable;
        }
        id
    }

    /// The (row, id) of this block's unchosen candidates that have the same vehicle as `id`.
    #[inline]
    pub fn siblings(&self, caps: &Caps, id: u32) -> impl Iterator<Item = (usize, u32)> {
        let rows = &self.block.rows;
        let unchosen = rows.locate(caps.siblings(id)).filter(|&(_, i)| !self.is_chosen[i]);
        unchosen.map(|(row, position)| (row, rows.ids.items()[position]))
    }

    /// Reopens the rows that were too expensive. Call this when a swap has freed some budget.
    pub fn reopen_unaffordable(&mut self) {
        if std::mem::take(&mut self.has_unaffordable) {
            self.inverse_cost.clone_from(&self.block.rows.inverse_cost);
            self.update_maxima();
        }
    }

    /// Reopens the rows of these ids. Call this when their vehicle has dropped below its cap.
    pub fn reopen_capped(&mut self, ids: &[u32]) {
        for (row, position) in self.block.rows.locate(ids) {
            self.reopen(row, position);
            if self.is_capped[row] {
                self.uncapped.push(row);
            }
        }
    }

    fn reopen(&mut self, row: usize, position: usize) {
        self.first_free[row] = self.first_free[row].min(position);
        self.inverse_cost[row] = self.block.rows.inverse_cost[row];
        self.max_rate = larger(self.max_rate, self.bounds[row] * self.inverse_cost[row]);
    }

    /// Makes a candidate available again, both for additions and for swaps.
    pub fn restore(&mut self, row: usize, id: u32, residuals: &[f64]) {
        self.update(residuals);
        let gain = self.exact(row);
        self.reopen(row, self.block.rows.position(row, id));
        self.restored.push((self.block.rows.cost[row] as f64, gain));
        (self.max_gain, self.may_have_risen) = (larger(self.max_gain, gain), true);
    }

    /// Restores the capped rows that the caps allow again. This is put off until the next swap
    /// search, because by then the vehicle has usually reached its cap again.
    pub fn restore_uncapped(&mut self, caps: &Caps, residuals: &[f64]) {
        while let Some(row) = self.uncapped.pop() {
            if let Some(id) = self.available(row, Some(caps)) {
                self.is_capped[row] = false;
                self.restore(row, id, residuals);
            }
        }
    }

    /// Records that a candidate was chosen or removed. A row whose candidates are all chosen has
    /// the bound [`UNAVAILABLE`] until [`Self::restore`] is called.
    pub fn toggle(&mut self, row: usize, id: u32) {
        let rows = &self.block.rows;
        self.is_chosen[rows.position(row, id)] ^= true;
        if !self.is_chosen[rows.ids.span(row)].contains(&false) {
            self.bounds[row] = UNAVAILABLE;
        }
    }
}
