//! Chooses which vehicles carry sensors.
//!
//! A *unit* is a cell or a piece of a task, in one part of the day. A *candidate* is a vehicle or a
//! group of vehicles, and it *visits* a unit on a day if one of its paths enters the unit.
//!
//! [`CellGrid`] turns paths into visits. [`Visits`] scores a set of candidates on recorded days.
//! [`VisitChances`] chooses a set for future days.

mod cells;
mod gas;
mod greedy;
mod upper_bound;
mod visit_chances;
mod visits;

pub use cells::CellGrid;
pub use visit_chances::VisitChances;
pub use visits::{DayVisits, Visits};

use crate::Result;
use crate::error::{require, require_costs};

/// The constraints on a choice of candidates.
pub struct Constraints<'a> {
    /// The candidates that are already in the set, at no further cost.
    pub kept: &'a [usize],
    /// The candidates that may be added.
    pub pool: &'a [usize],
    /// The cost of each candidate.
    pub costs: &'a [i64],
    /// The most that the added candidates may cost together.
    pub budget: i64,
}

impl Constraints<'_> {
    fn validate(&self, candidates: usize) -> Result<()> {
        require(self.costs.len() == candidates, "costs needs one entry for each candidate")?;
        require_costs(self.costs).and(require(self.budget >= 0, "the budget is negative"))?;
        require_candidates(self.kept, candidates).and(require_candidates(self.pool, candidates))?;
        let mut seen = vec![false; candidates];
        let is_new = |&candidate: &usize| !std::mem::replace(&mut seen[candidate], true);
        require(self.kept.iter().chain(self.pool).all(is_new), "a candidate is listed twice")
    }
}

fn require_candidates(candidates: &[usize], count: usize) -> Result<()> {
    require(candidates.iter().all(|&candidate| candidate < count), "a candidate is out of range")
}
