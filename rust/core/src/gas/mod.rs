//! Greedy adding and substitution (Chen, Liu, Sun and Jiao, 2019).
//!
//! The value of a set `C` of candidates is `sum_i value_i * (1 - prod_{c in C} (1 - p_ic))`. Each
//! round adds the candidate with the largest gain per cost, then makes the best single exchange
//! if it raises the value. Bounds skip only what can't win, so the picks are those of the
//! definition.

mod adding;
mod block;
mod caps;
mod dense;
mod exchanges;
mod gains;
mod misses;
mod outline;
mod plan;
mod rounds;
mod sparse;

pub(crate) use block::{Block, Offers};
pub use caps::Caps;
pub use misses::Misses;
pub use sparse::Sparse;

use crate::error::require;
use crate::{Error, Lists, Result, Work};
use exchanges::Exchanges;
use plan::{Pick, Plan};
use rounds::{Price, Search};

/// Gains within this fraction of the best are tied, and the earliest candidate wins.
pub(crate) const TIE: f64 = 1e-12;
/// An exchange must raise the value by more than this fraction of the largest task value.
pub(crate) const IMPROVEMENT: f64 = 1e-9;

/// Candidates, in blocks that each touch few tasks.
pub struct Candidates {
    blocks: Vec<Block>,
    values: Vec<f64>,
    /// For each task, the blocks that touch it.
    touching: Lists,
    /// For each task, the first of the run of tasks that the same blocks touch.
    run: Vec<u32>,
}

impl Candidates {
    pub(crate) fn new(blocks: Vec<Block>, values: Vec<f64>) -> Self {
        let pairs =
            blocks.iter().zip(0..).flat_map(|(b, index)| b.tasks.iter().map(move |&t| (t, index)));
        let touching = Lists::group(values.len(), pairs);
        let mut run: Vec<u32> = (0..values.len() as u32).collect();
        for task in (1..values.len()).filter(|&task| touching[task] == touching[task - 1]) {
            run[task] = run[task - 1];
        }
        Self { blocks, values, touching, run }
    }

    /// Visits each block that touches one of a candidate's tasks, at least once.
    fn touched_by(&self, pick: Pick, mut visit: impl FnMut(usize)) {
        let mut last = u32::MAX;
        for (task, _) in self.blocks[pick.block].entries(pick.row) {
            if std::mem::replace(&mut last, self.run[task]) != last {
                self.touching[task].iter().for_each(|&block| visit(block as usize));
            }
        }
    }

    /// The chosen (block, user) pairs, in order of entry, and their value.
    ///
    /// # Errors
    /// If `caps` leaves a user out, or on an interrupt.
    pub fn choose(
        &self,
        budget: i64,
        caps: Option<Caps>,
        substitute: bool,
        work: &Work,
    ) -> Result<(Vec<(usize, usize)>, f64)> {
        let mut users = self.blocks.iter().flat_map(|block| block.offers.users.items());
        let fits = caps.as_ref().is_none_or(|caps| users.all(|&u| (u as usize) < caps.owner.len()));
        require(fits, "owners needs one entry for each row")?;
        (Plan::new(self, budget, caps), Exchanges::new(self)).run(substitute, work)
    }
}

impl Search for (Plan<'_>, Exchanges) {
    type Name = (usize, usize);

    fn best_alone(&mut self) -> Option<(Self::Name, f64)> {
        self.0.best_alone().map(|(pick, worth)| (pick.name(), worth))
    }

    fn add_best(&mut self) -> bool {
        self.0.best_addition().map(|pick| self.0.add(pick)).is_some()
    }

    fn exchange_best(&mut self, price: Price, work: &Work) -> Result<bool> {
        self.1.make_best(&mut self.0, price, work)
    }

    fn outcome(&self) -> (Vec<Self::Name>, f64) {
        let plan = &self.0;
        let chosen = plan.chosen.iter().map(|pick| pick.name()).collect();
        (chosen, plan.misses.value(&plan.candidates.values))
    }
}

#[inline]
fn require_chance(chance: f64, row: usize, column: usize) -> Result<()> {
    if (0.0..=1.0).contains(&chance) {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "probabilities must be from 0 to 1, but row {row}, column {column} is {chance}"
    )))
}
