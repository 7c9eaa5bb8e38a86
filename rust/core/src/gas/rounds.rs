//! The main loop of GAS, which is the same for every way of storing the candidates.
//!
//! 1. Add the affordable candidate with the largest gain per cost.
//! 2. Make the best swap that costs nothing extra, if it raises the value. Go back to step 1.
//! 3. When nothing can be added, make the best swap for a more expensive candidate, if it raises
//!    the value, and go back to step 1. Such swaps wait until now because the same money usually
//!    buys more value as an addition.
//! 4. Return the chosen set, or the best single candidate if that one is worth more. Cheap
//!    candidates can use up the budget that one valuable and expensive candidate needed.

use std::ops::RangeInclusive;

use crate::{Result, Work};

/// The relative difference within which two scores are tied. The earliest candidate wins a tie.
pub const TIE: f64 = 1e-12;
/// A swap must raise the value by more than this fraction of the largest task value.
pub const MIN_IMPROVEMENT: f64 = 1e-9;

/// Whether the incoming candidate of a swap costs more than the outgoing one.
#[derive(Clone, Copy, PartialEq)]
pub enum SwapKind {
    NoExtraCost,
    ExtraCost,
}

impl SwapKind {
    /// The costs that the incoming candidate may have, given the outgoing candidate's `cost` and
    /// the `budget` that is left.
    pub fn costs(self, cost: i64, budget: i64) -> RangeInclusive<i64> {
        match self {
            Self::NoExtraCost => 1..=cost,
            Self::ExtraCost => cost + 1..=cost.saturating_add(budget),
        }
    }
}

/// The steps of GAS, on a chosen set that starts empty.
pub trait GasSteps {
    /// Identifies a candidate.
    type Id;

    /// The affordable candidate with the largest gain, and that gain. Called before any addition.
    fn best_single(&mut self, work: &Work) -> Result<Option<(Self::Id, f64)>>;

    /// Adds the affordable candidate with the largest gain per cost. Returns false if no affordable
    /// candidate has a gain.
    fn add_best(&mut self, work: &Work) -> Result<bool>;

    /// Makes the swap of this kind that raises the value most. Returns false if no swap raises it.
    fn swap_best(&mut self, kind: SwapKind, work: &Work) -> Result<bool>;

    /// The chosen candidates in the order in which they were added, and their value.
    fn solution(&self) -> (Vec<Self::Id>, f64);

    /// An upper bound on the true value of a set whose computed value is `value`.
    fn allow_for_rounding(&self, value: f64) -> f64 {
        value * (1.0 + MIN_IMPROVEMENT)
    }
}

/// Runs GAS, and returns the chosen candidates and their value. Swaps only if `substitute`.
pub fn run<G: GasSteps>(mut gas: G, substitute: bool, work: &Work) -> Result<(Vec<G::Id>, f64)> {
    let single = gas.best_single(work)?;
    loop {
        work.check()?;
        let added = gas.add_best(work)?;
        let kind = if added { SwapKind::NoExtraCost } else { SwapKind::ExtraCost };
        let swapped = substitute && gas.swap_best(kind, work)?;
        if !added && !swapped {
            break;
        }
    }
    let (chosen, value) = gas.solution();
    Ok(match single {
        Some((id, gain)) if gain > gas.allow_for_rounding(value) => (vec![id], gain),
        _ => (chosen, value),
    })
}
