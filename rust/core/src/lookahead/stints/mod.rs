//! The lookahead for stints, where a recruited vehicle records for some minutes.
//!
//! A row is a stint, with a chance of serving each of some pieces. For each later slot, a scenario
//! samples as many historical stints as there will be vehicles. Each scenario is solved for the
//! highest expected value.

mod candidates;
mod decision;
mod expected_value;
mod historical;
mod local_search;
mod pruning;

pub use candidates::StintCandidates;
pub use expected_value::trace;
pub use historical::{HistoricalStints, LaterSlot};

use std::ops::Range;

use super::Arrivals;
use super::consensus::{Consensus, Scenario};
use crate::error::{
    require, require_amounts, require_chances, require_costs, require_indices, require_same,
};
use crate::random::Random;
use crate::sparse_matrix::SparseMatrix;
use crate::{Result, Work};
use candidates::Row;
use expected_value::StintScenario;

/// A large fleet samples the same historical stint many times. Only this many copies are kept in a
/// slot, the cheapest ones.
const MAX_COPIES: usize = 2;
/// The most sweeps of local search that solve a scenario, after the greedy start.
const FIRST_SWEEPS: usize = 2;

/// The stints that are drawn for one slot: each one's position in the slot's stints, and its cost.
type Drawn = Vec<(usize, i64)>;

/// The passes that the pieces still need.
pub struct Demand<'a> {
    /// The value of one pass of each piece.
    pub values: &'a [f64],
    /// The number of passes that each piece still needs.
    pub needed: &'a [i64],
    /// The pieces that stints under way may still serve, with one entry for each stint and piece.
    pub pending: &'a [i64],
    /// The chance of each entry of `pending`.
    pub pending_chances: &'a [f64],
}

/// The input to the decision in one step.
pub struct StintProblem<'a> {
    /// The stints that can be recruited now.
    pub current: StintCandidates,
    /// Later stints that the caller has sampled. Each scenario gets an equal, consecutive share.
    pub presampled: StintCandidates,
    /// The passes that the pieces still need.
    pub demand: Demand<'a>,
    /// Samples of the pieces that are yet to be announced. `presampled` stints do not serve them.
    pub arrivals: &'a Arrivals,
    /// The stints from which later slots are sampled.
    pub history: &'a HistoricalStints,
    /// The later slots whose stints are sampled from `history`.
    pub slots: Vec<LaterSlot>,
    /// A stint from `history` gets one of these costs, at random.
    pub costs: &'a [i64],
    /// The budget for the current and the later stints together.
    pub budget: i64,
    /// A factor for the chances of later stints. A scenario is solved with all its stints known in
    /// advance, so it overestimates what waiting will bring.
    pub discount: f64,
}

impl StintProblem<'_> {
    /// Returns the rows of `current` to recruit, judged on `count` scenarios, the most valuable
    /// first.
    ///
    /// # Errors
    /// If the arrays do not match each other, if a number is out of range, or on an interrupt.
    pub fn decide(&self, count: usize, seed: u64, work: &Work) -> Result<Vec<usize>> {
        self.validate().and(super::require_scenarios(count))?;
        let samples = &self.arrivals.samples[..count.min(self.arrivals.samples.len())];
        let draws = work.map(true, 0..count, |index| self.draw(Random::new(seed, index)))?;
        // The scenarios that share a sample of new tasks also share each slot's table of chances.
        let slots = self.slots.len();
        let tables = work.map(true, 0..samples.len() * slots, |index| {
            let (sample, slot) = (index / slots, index % slots);
            let mut is_drawn = vec![false; self.slots[slot].stints.len()];
            for drawn in draws[sample..].iter().step_by(samples.len()) {
                drawn[slot].iter().for_each(|&(stint, _)| is_drawn[stint] = true);
            }
            self.history.chances_in(&self.slots[slot], self, &samples[sample], &is_drawn)
        })?;
        let share = self.presampled.len() / count;
        let scenarios = work.map(true, 0..count, |index| {
            let presampled = index * share..(index + 1) * share;
            let sample = index % samples.len();
            let (new_tasks, tables) = (&samples[sample], &tables[sample * slots..]);
            let (mut values, mut needed) =
                (self.demand.values.to_vec(), self.demand.needed.to_vec());
            values.extend(new_tasks.iter().map(|task| task.value));
            needed.extend(new_tasks.iter().map(|task| task.passes));
            let demand = Demand { values: &values, needed: &needed, ..self.demand };
            let rows = self.rows(presampled, (&draws[index], tables), &demand);
            let mut scenario = StintScenario::new(rows, &demand, self.budget);
            scenario.spend_remaining_budget();
            scenario.sweep(FIRST_SWEEPS);
            scenario
        })?;
        let decision = StintScenario::new(self.current.clone(), &self.demand, self.budget);
        Consensus::new(decision, scenarios, 0.0).decide(work)
    }

    /// Draws one scenario's stints for each later slot.
    fn draw(&self, mut random: Random) -> Vec<Drawn> {
        let in_slot = |slot: &LaterSlot| {
            let vehicles = if slot.stints.is_empty() { 0 } else { slot.vehicles };
            let draw =
                |_| (random.below(slot.stints.len()), self.costs[random.below(self.costs.len())]);
            let mut drawn: Drawn = (0..vehicles).map(draw).collect();
            drawn.sort_unstable();
            let copies = drawn.chunk_by(|a, b| a.0 == b.0);
            copies.flat_map(|copies| copies.iter().take(MAX_COPIES)).copied().collect()
        };
        self.slots.iter().map(in_slot).collect()
    }

    /// The rows of the scenario that gets these `presampled` rows, after pruning. For each later
    /// slot, `drawn` has its stints and `tables` has their chances.
    fn rows(
        &self,
        presampled: Range<usize>,
        (drawn, tables): (&[Drawn], &[SparseMatrix]),
        demand: &Demand,
    ) -> StintCandidates {
        let mut discounted = StintCandidates::default();
        let StintCandidates { chances, costs } = &self.presampled;
        for row in presampled {
            let entries = chances.entries(row).map(|(piece, p)| (piece, self.discount * p));
            discounted.push(entries, costs[row]);
        }
        let sampled = drawn.iter().zip(tables).flat_map(|(drawn, chances)| {
            drawn.iter().map(move |&(stint, cost)| Row { chances, stint, cost })
        });
        let later = discounted.rows().chain(sampled).filter(|row| row.entries().next().is_some());
        pruning::prune(&self.current.rows().chain(later).collect::<Vec<_>>(), demand, self)
    }

    fn validate(&self) -> Result<()> {
        let Demand { values, needed, pending, pending_chances } = self.demand;
        let pieces = self.history.pieces();
        require_same(&[pieces, values.len(), needed.len()], "piece arrays differ in length")?;
        require_same(&[pending.len(), pending_chances.len()], "pending arrays differ in length")?;
        self.arrivals.validate(pieces)?;
        require_indices(pending, pieces, "a pending piece is out of range")?;
        let fits = |rows: &StintCandidates| rows.chances.columns.item_limit() <= pieces;
        require(fits(&self.current) && fits(&self.presampled), "a stint's piece is out of range")?;
        self.slots.iter().try_for_each(|slot| slot.validate(self.history))?;
        require(!self.costs.is_empty(), "later stints need at least one cost")?;
        require((0..=1 << 62).contains(&self.budget), "the budget is out of range")?;
        require_chances(pending_chances).and(require_chances(&[self.discount]))?;
        require_amounts(values, "values").and(require_costs(self.costs))
    }
}
