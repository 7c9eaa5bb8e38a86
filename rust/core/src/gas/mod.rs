//! Greedy adding and substitution (Chen, Liu, Sun and Jiao, 2019).
//!
//! The value of a set `C` of candidates is `sum_i value_i * (1 - prod_{c in C} (1 - p_ic))`. Each
//! round adds the candidate with the largest gain per cost, then makes the best single exchange
//! if it raises the value. Bounds skip only what can't win, so the picks are those of the
//! definition.

mod adding;
mod block;
mod dense;
mod misses;
mod plan;
mod seat;
mod substitution;

pub(crate) use block::{Block, Offers};
pub use misses::Misses;

use crate::{Lists, Result, Work};
use plan::Plan;
use substitution::{Exchanges, Price};

/// Gains within this fraction of the best are tied, and the earliest candidate wins.
const TIE: f64 = 1e-12;
/// An exchange must raise the value by more than this fraction of the largest task value.
const IMPROVEMENT: f64 = 1e-9;

/// Candidates, in blocks that each touch few tasks.
pub struct Candidates {
    blocks: Vec<Block>,
    values: Vec<f64>,
    /// For each task, the blocks that touch it.
    touching: Lists,
    /// Parallel to the items of `touching`: the block's largest chance of serving the task.
    peaks: Vec<f64>,
}

impl Candidates {
    pub(crate) fn new(blocks: Vec<Block>, values: Vec<f64>) -> Self {
        let pairs =
            blocks.iter().zip(0..).flat_map(|(b, index)| b.tasks.iter().map(move |&t| (t, index)));
        let touching = Lists::group(values.len(), pairs);
        let mut peaks = vec![0.0; touching.items().len()];
        let mut spans: Vec<_> = (0..values.len()).map(|task| touching.span(task)).collect();
        for (&task, &peak) in blocks.iter().flat_map(|block| block.tasks.iter().zip(&block.peak)) {
            let span = &mut spans[task as usize];
            peaks[span.start] = peak;
            span.start += 1;
        }
        Self { blocks, values, touching, peaks }
    }

    /// Adds to each block's entry of `most` the most that any of its rows gains when `task` is
    /// wanted `more`.
    fn spread(&self, task: usize, more: f64, most: &mut [f64]) {
        for (&block, peak) in self.touching[task].iter().zip(&self.peaks[self.touching.span(task)])
        {
            most[block as usize] += more * peak;
        }
    }

    /// The chosen (block, user) pairs, in order of entry, and their value. `caps` limits how
    /// often each user is chosen.
    ///
    /// # Errors
    /// On an interrupt.
    pub fn choose(
        &self,
        budget: i64,
        caps: Option<&[i64]>,
        substitute: bool,
        work: &Work,
    ) -> Result<(Vec<(usize, usize)>, f64)> {
        let mut plan = Plan::new(self, budget, caps);
        let mut exchanges = Exchanges::new(self);
        let lone = plan.best_alone();
        loop {
            work.check()?;
            if let Some(pick) = plan.best_addition() {
                plan.add(pick);
                // While money can still buy additions, trading up would undo gain per cost.
                if substitute {
                    exchanges.make_best(&mut plan, Price::NoDearer, work)?;
                }
            } else if !(substitute && exchanges.make_best(&mut plan, Price::Dearer, work)?) {
                break;
            }
        }
        // Cheap picks can crowd out one dear candidate that is worth more than all of them.
        let value = plan.value();
        Ok(match lone {
            Some((pick, worth)) if worth > value * (1.0 + IMPROVEMENT) => {
                (vec![pick.name()], worth)
            }
            _ => (plan.chosen.iter().map(|pick| pick.name()).collect(), value),
        })
    }
}
