//! The lookahead for instants, where a recruited vehicle senses at one moment.
//!
//! A scenario moves every vehicle along the Markov chain. A row is then a vehicle in a slot, and it
//! is certain which tasks the row serves. So each scenario is a budgeted maximum coverage problem.

mod coverage;
mod decision;
mod dominance;
mod gain_cache;
mod local_search;
mod sampling;
mod truncation;

pub use coverage::trace;
pub use dominance::undominated;

use super::consensus::{Consensus, Scenario};
use crate::random::Random;
use crate::{MarkovChain, Result, SlotState, Tasks, Work};
use coverage::Coverage;
use local_search::InstantScenario;
use sampling::Sampler;
use truncation::Pilots;

/// The number of sweeps of local search that solve a scenario, after the greedy start.
const FIRST_SWEEPS: usize = 10;
/// Task values are scaled to integers, of which this is the largest.
const MAX_VALUE: f64 = (1_u64 << 30) as f64;

/// The default number of (row, task) pairs above which scenarios are truncated.
pub const DEFAULT_LIMIT: usize = 1 << 18;

/// Returns the vehicles to recruit now, judged on this many `scenarios`, each of up to about
/// `limit` (row, task) pairs.
///
/// # Errors
/// If `now` does not match the chain and tasks, if the problem is too large, or on an interrupt.
pub fn decide(
    chain: &MarkovChain,
    tasks: &Tasks,
    now: &SlotState,
    [scenarios, limit]: [usize; 2],
    seed: u64,
    work: &Work,
) -> Result<Vec<usize>> {
    now.validate(chain, tasks).and(super::require_scenarios(scenarios))?;
    let sampler = Sampler::new(chain, tasks, now, work)?;
    if sampler.current.len() == 0 {
        return Ok(Vec::new());
    }
    let largest = tasks.value.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let scale = |value: &f64| (value / largest * MAX_VALUE).ceil() as i64;
    let values: Vec<i64> = tasks.value.iter().map(scale).collect();
    let solve = |rows, budget, random| {
        let coverage = Coverage::new(rows, &values, budget, now.caps());
        let mut scenario = InstantScenario::new(coverage, random);
        scenario.sweep(FIRST_SWEEPS);
        scenario
    };
    let pilots = Pilots::new(&sampler, now.budget, limit, seed, solve, work)?;
    let scenarios = work.map(true, 0..scenarios, |index| {
        let mut random = Random::new(seed, index);
        solve(pilots.sample(index, &mut random), now.budget, random)
    })?;
    let decision = Coverage::new(sampler.current.clone(), &values, now.budget, None);
    Consensus::new(decision, scenarios).decide(sampler.has_later_slots(), work)
}
