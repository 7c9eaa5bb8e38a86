//! Searches one block for the best replacement for each chosen row.
//!
//! In this file, `index` is the index of a chosen row in [`super::chosen_rows::ChosenRows`], and
//! `row` is a row of the block that is being searched.

use multiversion::multiversion;

use super::constraints::SwapConstraints;
use super::removal_loss::TaskLosses;
use super::{Round, Swap};
use crate::gas::dense::Block;
use crate::gas::dense::gain_bounds::{bound_swap_gains, rounded_down};
use crate::gas::dense::gains::{BlockGains, UNAVAILABLE};
use crate::gas::rounds::SwapKind;
use crate::simd::{self, STRIDE, dot, lanes, larger, set_bits, smaller, strides};

/// A search pauses after reading about this many numbers, so that an interrupt is noticed.
const PAUSE_EFFORT: usize = 1 << 26;
/// The lists by chosen row grow by this many entries at a time.
const GROWTH: usize = 64;
/// The cache entry that is used as temporary space by the chosen rows that have no entry.
const SCRATCH: u32 = 0;

/// The state of the search of one block.
#[derive(Default)]
pub struct BlockSearch {
    block: usize,
    /// For each chosen row, an upper bound on the swap gain of any replacement from this block.
    pub bounds: Vec<f64>,
    /// For each chosen row, an upper bound on any overlap as a fraction of the row's loss. It is
    /// `max_chance`, or 0 if the chosen row shares no task with this block.
    overlap_ratio: Vec<f64>,
    /// For each chosen row, its entry in `overlap_cache`.
    cache_entry: Vec<u32>,
    /// Each entry has an upper bound on one chosen row's overlap with every row of the block, in
    /// the form that [`rounded_down`] describes.
    overlap_cache: Vec<f64>,
    unused_entries: Vec<u32>,
    /// The limit on the length of `overlap_cache`.
    capacity: usize,
    /// The largest chance in the block.
    max_chance: f64,
    /// A mask of the chosen rows that this round has yet to search for.
    pending: Vec<u64>,
    /// The words of `pending` before this one are zero.
    next_word: usize,
    /// Pairs of (cost, gain) that were found in this round: no row that costs at most `cost` gains
    /// more than `gain`, except for capped rows. The block's largest gain is a poor bound when its
    /// row is too expensive or capped. Without these pairs, every chosen row would then scan the
    /// block again whenever a gain rose. They are only used for swaps at no extra cost.
    gain_limits: Vec<(f64, f64)>,
    // Buffers that are reused to avoid allocation.
    mask: Vec<u64>,
    sibling_rows: Vec<usize>,
    rows: Vec<usize>,
    /// How many numbers this round has read.
    pub effort: usize,
    /// The swaps that won or tied when they were found, with their improvements.
    pub found: Vec<(f64, Swap)>,
}

impl BlockSearch {
    /// Makes the search for `table`, which is the block with the index `block`.
    pub fn new(block: usize, table: &Block, cache_bytes: usize) -> Self {
        let (by_row, capacity) = (&table.summaries.max_chance, cache_bytes / size_of::<f64>());
        let mut overlap_cache = Vec::with_capacity(capacity.min(GROWTH / 4 * by_row.len()));
        overlap_cache.resize(by_row.len(), 0.0);
        Self { block, overlap_cache, capacity, max_chance: simd::max(by_row), ..Self::default() }
    }

    /// Resets the state at `index` for a newly chosen row.
    #[inline]
    pub fn reset(&mut self, index: usize, shares_task: bool, gains: &BlockGains) {
        if index == self.bounds.len() {
            self.bounds.resize(index + GROWTH, 0.0);
            self.overlap_ratio.resize(index + GROWTH, 0.0);
            self.cache_entry.resize(index + GROWTH, SCRATCH);
        }
        (self.bounds[index], self.overlap_ratio[index]) =
            if shares_task { (f64::MAX, self.max_chance) } else { (gains.max_gain, 0.0) };
        if self.cache_entry[index] != SCRATCH {
            self.unused_entries.push(std::mem::replace(&mut self.cache_entry[index], SCRATCH));
        }
    }

    /// Starts a round. Returns whether this block may hold a winning replacement for any chosen
    /// row.
    pub fn begin(&mut self, gains: &mut BlockGains, round: &Round) -> bool {
        if let Some(caps) = round.caps {
            gains.restore_uncapped(caps, round.residuals);
        }
        update_bounds(self, gains, round);
        (gains.may_have_risen, gains.max_rise) = (false, 0.0);
        gains.restored.clear();
        (self.next_word, self.effort) = (0, 0);
        self.found.clear();
        self.gain_limits.clear();
        self.has_pending()
    }

    pub fn has_pending(&mut self) -> bool {
        while self.pending.get(self.next_word) == Some(&0) {
            self.next_word += 1;
        }
        self.next_word < self.pending.len()
    }

    /// Searches for the pending chosen rows, until none is left or it is time to pause.
    pub fn resume(&mut self, gains: &mut BlockGains, round: &Round, buffer: &mut TaskLosses) {
        let pause = self.effort + PAUSE_EFFORT;
        while self.effort <= pause && self.has_pending() {
            let word = &mut self.pending[self.next_word];
            let index = 64 * self.next_word + word.trailing_zeros() as usize;
            *word &= *word - 1;
            // Earlier searches in this round may have lowered `max_gain` or raised the threshold.
            let (loss, ratio) = (round.chosen.losses[index], self.overlap_ratio[index]);
            self.bounds[index] = smaller(self.bounds[index], gains.max_gain + ratio * loss);
            if self.bounds[index] - loss > round.threshold() {
                gains.update(round.residuals);
                self.bounds[index] = if ratio == 0.0 {
                    self.search_disjoint(index, gains, round)
                } else {
                    self.search_overlapping(index, gains, round, buffer)
                };
            }
        }
    }

    /// Records the winning replacements for a chosen row that shares no task with the block.
    /// Returns an upper bound on the swap gains, which here are just the gains.
    fn search_disjoint(&mut self, index: usize, gains: &mut BlockGains, round: &Round) -> f64 {
        let (outgoing, loss) = (&round.chosen.rows[index], round.chosen.losses[index]);
        let mut constraints = SwapConstraints::new(outgoing, round, &mut self.sibling_rows);
        let cost = round.chosen.costs[index];
        let limits = self.gain_limits.iter().filter(|&&(max_cost, _)| max_cost >= cost);
        let mut bound = limits.map(|&(_, gain)| gain).fold(f64::MAX, smaller);
        let needs_scan = bound - loss > round.threshold();
        self.rows.clear();
        if needs_scan {
            let inverse = &gains.block.rows.inverse_cost;
            let min_inverse = 1.0 / *constraints.costs.end() as f64;
            let limit = loss + round.threshold();
            bound = simd::mask_where(&gains.bounds, inverse, min_inverse, limit, &mut self.mask);
            self.rows.extend(set_bits(&self.mask));
            self.effort += gains.bounds.len();
        } else if let Some(caps) = round.caps {
            // The limits leave out capped rows, but removing a sibling lifts the cap.
            for &id in &outgoing.ids {
                gains.siblings(caps, id).for_each(|(row, _)| self.rows.push(row));
            }
            self.effort += STRIDE * outgoing.ids.len();
        }
        for &row in &self.rows {
            if gains.bounds[row] - loss > round.threshold() {
                if !constraints.allow(row, gains) {
                    continue;
                }
                self.effort += gains.residuals.len();
                let improvement = gains.exact(row) - loss;
                let swap = || constraints.first_swap(self.block, row, gains);
                self.found.extend(round.accept(improvement, swap));
            }
            bound = larger(bound, gains.bounds[row]);
        }
        if needs_scan {
            gains.max_gain = simd::max(&gains.bounds);
            if round.kind == SwapKind::NoExtraCost && constraints.may_forbid(gains.block) {
                self.gain_limits.retain(|&(max_cost, gain)| max_cost > cost || gain < bound);
                self.gain_limits.push((cost, bound));
            }
        }
        bound
    }

    /// Records the winning replacements for a chosen row that shares tasks with the block. Returns
    /// an upper bound on the swap gains.
    ///
    /// It tries the cached overlaps, then new bounds on the overlaps, then exact gains, and then
    /// exact overlaps. Each stage is slower than the last, and is used only for rows that may win.
    fn search_overlapping(
        &mut self,
        index: usize,
        gains: &mut BlockGains,
        round: &Round,
        buffer: &mut TaskLosses,
    ) -> f64 {
        let (outgoing, loss) = (&round.chosen.rows[index], round.chosen.losses[index]);
        let (table, rise) = (gains.block, outgoing.total_rise);
        let (max_chance, count) = (&table.summaries.max_chance, gains.bounds.len());
        // A cache entry permanently excludes the more expensive rows, so it suits only one kind.
        let uses_cache = round.kind == SwapKind::NoExtraCost;
        let is_cached = uses_cache && self.cache_entry[index] != SCRATCH;
        if uses_cache && !is_cached {
            self.cache_entry[index] = self.allocate_entry(count);
        }
        let entry = if uses_cache { self.cache_entry[index] } else { SCRATCH };
        let overlaps = &mut self.overlap_cache[entry as usize * count..][..count];
        self.effort += 3 * count;
        let mut constraints = SwapConstraints::new(outgoing, round, &mut self.sibling_rows);
        if is_cached {
            let bound = simd::max_sum(&gains.bounds, overlaps, max_chance, rise);
            if bound - loss <= round.threshold() {
                return bound;
            }
            if round.caps.is_some() {
                let lists = [&gains.bounds[..], overlaps, max_chance];
                let bound = simd::mask_sums(lists, rise, loss + round.threshold(), &mut self.mask);
                if !set_bits(&self.mask).any(|row| constraints.allow(row, gains)) {
                    return bound;
                }
            }
        } else {
            overlaps.fill(f64::MAX);
            if constraints.may_forbid(table) {
                for (overlap, cost) in overlaps.iter_mut().zip(&table.rows.cost) {
                    *overlap =
                        if constraints.costs.contains(cost) { f64::MAX } else { UNAVAILABLE };
                }
            }
            if self.block == outgoing.block {
                overlaps[outgoing.row] = UNAVAILABLE; // An identical candidate is no improvement.
            }
        }
        let task_losses = buffer.of(index, self.block, gains, round);
        let weights = table.summaries.summarise_weights(task_losses);
        let (sums, limit) = ((&gains.bounds[..], &mut *overlaps, rise), loss + round.threshold());
        let mut bound = bound_swap_gains(&table.summaries, weights, sums, limit, &mut self.mask);
        self.effort += 8 * (count + table.tasks.len());
        for row in set_bits(&self.mask) {
            if !constraints.allow(row, gains) {
                continue;
            }
            self.effort += table.tasks.len();
            let gain = gains.exact(row);
            let mut swap_gain = gain + overlaps[row] + max_chance[row] * rise;
            if swap_gain - loss > round.threshold() {
                let overlap = dot(table.chances(row), task_losses);
                overlaps[row] = overlap - max_chance[row] * rounded_down(rise);
                swap_gain = gain + overlap;
                let swap = || constraints.first_swap(self.block, row, gains);
                self.found.extend(round.accept(swap_gain - loss, swap));
            }
            bound = larger(bound, swap_gain);
        }
        gains.max_gain = simd::max(&gains.bounds);
        bound
    }

    /// Returns a free cache entry of `length` numbers, or [`SCRATCH`] if the cache is full.
    fn allocate_entry(&mut self, length: usize) -> u32 {
        self.unused_entries.pop().unwrap_or_else(|| {
            if self.overlap_cache.len() + length > self.capacity {
                return SCRATCH;
            }
            self.overlap_cache.resize(self.overlap_cache.len() + length, 0.0);
            (self.overlap_cache.len() / length - 1) as u32
        })
    }
}

/// Updates the bound of each chosen row, and marks it as pending if a replacement could win.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn update_bounds(search: &mut BlockSearch, gains: &BlockGains, round: &Round) {
    let (chosen, max_gain) = (round.chosen, gains.max_gain);
    let count = chosen.losses.len() / STRIDE;
    let (losses, ratios) = (strides(&chosen.losses, count), strides(&search.overlap_ratio, count));
    let bounds = &mut search.bounds.as_chunks_mut::<STRIDE>().0[..count];
    if gains.may_have_risen {
        let (rises, costs) = (strides(&chosen.rises, count), strides(&chosen.costs, count));
        for (i, bounds) in bounds.iter_mut().enumerate() {
            let (ratios, losses, costs) = (ratios[i], losses[i], costs[i]);
            let mut raised = lanes(|k| bounds[k] + gains.max_rise + ratios[k] * rises[i][k]);
            for &(cost, gain) in &gains.restored {
                let bound = |k| if cost <= costs[k] { gain + ratios[k] * losses[k] } else { 0.0 };
                raised = lanes(|k| larger(raised[k], bound(k)));
            }
            *bounds = raised;
        }
    }
    simd::mask_above(count, round.threshold(), &mut search.pending, |i| {
        let (ratios, losses) = (ratios[i], losses[i]);
        simd::min_assign(&mut bounds[i], lanes(|k| max_gain + ratios[k] * losses[k]));
        lanes(|k| bounds[i][k] - losses[k])
    });
}
