//! The steps of GAS for dense candidates, most of which is the search for the best swap.
//!
//! A swap improves the value by `gain + overlap - loss`, as [`crate::gas`] defines them. Additions
//! only lower gains and overlaps, so values from earlier rounds are upper bounds, and these rule
//! out most swaps. A candidate's gain is the same for every outgoing candidate. The overlap is not,
//! but it is the smaller term, so it rarely has to be computed again.

mod block_search;
mod chosen_rows;
mod constraints;
mod removal_loss;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use super::selection::{Candidate, DenseSelection};
use super::{Block, DenseCandidates};
use crate::gas::Caps;
use crate::gas::rounds::{GasSteps, MIN_IMPROVEMENT, SwapKind, TIE};
use crate::simd::{self, larger};
use crate::{Result, Work};
use block_search::BlockSearch;
use chosen_rows::ChosenRows;
use removal_loss::TaskLosses;

/// The memory limit for the cached overlaps of all blocks, in bytes.
const CACHE_BYTES: usize = 512 << 20;
/// Threads are worth starting when a round reads about this many numbers.
const PARALLEL_EFFORT: usize = 500_000;

/// The incoming and the outgoing candidate. The order decides ties: the least swap wins.
type Swap = (Candidate, Candidate);

/// The input to the searches of all blocks in one round, and their shared best result.
struct Round<'a> {
    blocks: &'a [Block],
    residuals: &'a [f64],
    caps: Option<&'a Caps>,
    chosen: &'a ChosenRows,
    budget: i64,
    kind: SwapKind,
    /// The difference within which two improvements are tied.
    tie: f64,
    /// The bits of [`Self::threshold`]. The bits of positive floats sort as the floats do.
    threshold_bits: AtomicU64,
}

impl Round<'_> {
    /// The improvement that a swap must exceed to win or tie.
    fn threshold(&self) -> f64 {
        f64::from_bits(self.threshold_bits.load(Relaxed))
    }

    /// Returns the swap with its improvement, and raises the threshold, if it wins or ties so far.
    fn accept(&self, improvement: f64, swap: impl FnOnce() -> Option<Swap>) -> Option<(f64, Swap)> {
        let swap = (improvement > self.threshold()).then(swap)??;
        self.threshold_bits.fetch_max(larger(0.0, improvement - self.tie).to_bits(), Relaxed);
        Some((improvement, swap))
    }
}

/// The selection, and the state that the search for swaps keeps from one round to the next.
pub struct DenseGas<'a> {
    selection: DenseSelection<'a>,
    chosen: ChosenRows,
    /// How many of [`DenseSelection::chosen`] have been inserted into `chosen`.
    inserted: usize,
    /// The search of each block, from the first search for a swap on.
    searches: Vec<BlockSearch>,
    /// The largest task value. Tolerances are relative to it.
    max_value: f64,
    /// A moving average of how many numbers a round reads.
    effort: usize,
    /// Buffers that the threads borrow.
    buffers: Mutex<Vec<TaskLosses>>,
    /// A buffer with one flag for each block, all false between uses.
    shares_task: Vec<bool>,
}

impl GasSteps for DenseGas<'_> {
    type Id = Candidate;

    fn best_single(&mut self, _: &Work) -> Result<Option<(Candidate, f64)>> {
        Ok(self.selection.best_single())
    }

    fn add_best(&mut self, _: &Work) -> Result<bool> {
        Ok(self.selection.best_addition().map(|best| self.selection.add(best)).is_some())
    }

    fn swap_best(&mut self, kind: SwapKind, work: &Work) -> Result<bool> {
        if kind == SwapKind::ExtraCost && self.selection.budget == 0 {
            return Ok(false);
        }
        if self.searches.is_empty() {
            let blocks = &self.selection.candidates.blocks;
            let search = |i| BlockSearch::new(i, &blocks[i], CACHE_BYTES / blocks.len());
            self.searches = (0..blocks.len()).map(search).collect();
        }
        while let Some(&candidate) = self.selection.chosen.get(self.inserted) {
            self.insert(candidate);
        }
        self.chosen.update_losses(&self.selection);
        self.clear_bounds_for(kind);
        let best = self.find_best(kind, work)?;
        self.clear_bounds_for(kind);
        let Some((incoming, outgoing)) = best else { return Ok(false) };
        self.chosen.remove(outgoing);
        self.inserted -= 1;
        self.selection.swap(outgoing, incoming);
        Ok(true)
    }

    fn solution(&self) -> (Vec<Candidate>, f64) {
        let DenseSelection { chosen, misses, candidates, .. } = &self.selection;
        (chosen.clone(), misses.value(&candidates.values))
    }
}

impl<'a> DenseGas<'a> {
    pub fn new(selection: DenseSelection<'a>) -> Self {
        let DenseCandidates { blocks, values, .. } = selection.candidates;
        Self {
            selection,
            chosen: ChosenRows::new(blocks.len()),
            inserted: 0,
            searches: Vec::new(),
            max_value: simd::max(values),
            effort: 0,
            buffers: Mutex::default(),
            shares_task: vec![false; blocks.len()],
        }
    }

    /// The stored bounds are for swaps at no extra cost. The rarer search for swaps at extra cost
    /// must neither use those bounds nor leave its own behind.
    fn clear_bounds_for(&mut self, kind: SwapKind) {
        if kind == SwapKind::ExtraCost {
            self.searches.iter_mut().for_each(|search| search.bounds.fill(f64::MAX));
        }
    }

    /// Registers a candidate that was chosen since the last search.
    fn insert(&mut self, candidate: Candidate) {
        self.inserted += 1;
        let set = &self.selection;
        let (index, is_new_row) = self.chosen.insert(set, candidate);
        if is_new_row {
            set.candidates.overlapping_blocks(candidate, |block| self.shares_task[block] = true);
            for (block, (search, gains)) in self.searches.iter_mut().zip(&set.gains).enumerate() {
                search.reset(index, std::mem::take(&mut self.shares_task[block]), gains);
            }
        } else if set.caps.is_some() {
            // Removing the new candidate would allow its siblings, which the bounds left out.
            self.searches.iter_mut().for_each(|search| search.bounds[index] = f64::MAX);
        }
    }

    fn find_best(&mut self, kind: SwapKind, work: &Work) -> Result<Option<Swap>> {
        let set = &mut self.selection;
        let round = Round {
            blocks: &set.candidates.blocks,
            residuals: &set.residuals,
            caps: set.caps.as_ref(),
            chosen: &self.chosen,
            budget: set.budget,
            kind,
            tie: TIE * self.max_value,
            threshold_bits: (MIN_IMPROVEMENT * self.max_value).to_bits().into(),
        };
        let buffers = || self.buffers.lock().unwrap_or_else(PoisonError::into_inner);
        let borrow = || buffers().pop().unwrap_or_else(|| TaskLosses::new(round.residuals.len()));
        let blocks = self.searches.iter_mut().zip(&mut set.gains);
        if self.effort < PARALLEL_EFFORT {
            let mut buffer = borrow();
            for (search, gains) in blocks {
                if search.begin(gains, &round) {
                    search.resume(gains, &round, &mut buffer);
                }
                while search.has_pending() {
                    work.check()?;
                    search.resume(gains, &round, &mut buffer);
                }
            }
            buffers().push(buffer);
        } else {
            let mut jobs: Vec<_> = blocks.collect();
            jobs.retain_mut(|(search, gains)| search.begin(gains, &round));
            while !jobs.is_empty() {
                work.each(jobs.len() > 1, jobs.iter_mut(), |(search, gains)| {
                    let mut buffer = borrow();
                    search.resume(gains, &round, &mut buffer);
                    buffers().push(buffer);
                })?;
                jobs.retain_mut(|(search, _)| search.has_pending());
            }
        }
        let effort: usize = self.searches.iter().map(|search| search.effort).sum();
        self.effort = (3 * self.effort + effort) / 4;
        let threshold = round.threshold();
        let found = self.searches.iter().flat_map(|search| &search.found);
        Ok(found.filter(|(improvement, _)| *improvement >= threshold).map(|&(_, swap)| swap).min())
    }
}
