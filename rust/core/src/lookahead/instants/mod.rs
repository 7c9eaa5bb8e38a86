//! The lookahead for instants, where a recruited vehicle senses at one moment.
//!
//! A scenario moves every vehicle along the Markov chain. A row is then a vehicle in a slot, and it
//! is certain which tasks the row serves. So each scenario is a budgeted maximum coverage problem.

mod coverage;
mod decision;
mod dominance;
mod effort;
mod gain_cache;
mod local_search;
mod sampling;
mod truncation;

pub use coverage::trace;
pub use dominance::undominated;

use super::Arrivals;
use super::consensus::{Consensus, Scenario};
use crate::random::Random;
use crate::{MarkovChain, Result, SlotState, Tasks, Work};
use coverage::Coverage;
use effort::Effort;
use local_search::InstantScenario;
use sampling::Sampler;
use truncation::Pilots;

/// Value that is served now counts this much extra, as a fraction. A scenario is solved with
/// perfect knowledge of the future, so it overestimates what waiting will bring.
const CERTAINTY_BONUS: f64 = 0.05;
/// The bonus is smaller if there are new tasks, because the caller discounts their values.
const CERTAINTY_BONUS_WITH_ARRIVALS: f64 = 0.01;
/// With more current rows than this, the effort is reduced even if the scenarios are short.
const MAX_ROWS_NOW: usize = 400;
/// Task values are scaled to integers, of which this is the largest.
const MAX_VALUE: f64 = (1_u64 << 30) as f64;

/// The default number of (row, task) pairs above which scenarios are truncated, and searched less.
pub const DEFAULT_LIMIT: usize = 1 << 18;

/// Returns the vehicles to recruit now, judged on this many `scenarios`, each of up to about
/// `limit` (row, task) pairs.
///
/// # Errors
/// If the arguments do not match each other, if the problem is too large, or on an interrupt.
pub fn decide(
    chain: &MarkovChain,
    tasks: &Tasks,
    arrivals: &Arrivals,
    now: &SlotState,
    [scenarios, limit]: [usize; 2],
    seed: u64,
    work: &Work,
) -> Result<Vec<usize>> {
    now.validate(chain, tasks).and(super::require_scenarios(scenarios))?;
    arrivals.validate(tasks.value.len())?;
    let task_lists = &arrivals.samples[..scenarios.min(arrivals.samples.len())];
    let samplers =
        task_lists.iter().map(|new_tasks| Sampler::new(chain, tasks, new_tasks, now, work));
    let mut samplers = samplers.collect::<Result<Vec<_>>>()?;
    let is_large = samplers[0].current.len() > MAX_ROWS_NOW
        || samplers[0].has_more_pairs_than(limit, &Random::new(!seed, 0));
    let effort = if is_large { &Effort::REDUCED } else { &Effort::FULL };
    let scenarios = scenarios.div_ceil(effort.scenario_divisor);
    samplers.truncate(scenarios);
    if is_large {
        for sampler in &mut samplers {
            sampler.drop_dominated_rows(now);
        }
    }
    let current = &samplers[0].current;
    if current.len() == 0 {
        return Ok(Vec::new());
    }
    let new_values = task_lists.iter().flatten().map(|task| task.value);
    let largest = tasks.value.iter().copied().chain(new_values).fold(f64::MIN_POSITIVE, f64::max);
    let scale = |value: f64| (value / largest * MAX_VALUE).ceil() as i64;
    let known_values: Vec<i64> = tasks.value.iter().copied().map(scale).collect();
    let solve = |sample: usize, rows, budget, random| {
        let new_values = task_lists[sample].iter().map(|task| scale(task.value));
        let values: Vec<i64> = known_values.iter().copied().chain(new_values).collect();
        let coverage = Coverage::new(rows, &values, budget, now.caps());
        let mut scenario = InstantScenario::new(coverage, effort, random);
        scenario.sweep(effort.first_sweeps);
        scenario
    };
    let pilots = samplers.iter().enumerate().map(|(sample, sampler)| {
        let solve = |rows, budget, random| solve(sample, rows, budget, random);
        Pilots::new(sampler, now.budget, limit, seed, solve, work)
    });
    let pilots = pilots.collect::<Result<Vec<_>>>()?;
    let scenarios = work.map(true, 0..scenarios, |index| {
        let (sample, mut random) = (index % samplers.len(), Random::new(seed, index));
        let rows = pilots[sample].sample(index / samplers.len(), &mut random);
        solve(sample, rows, now.budget, random)
    })?;
    let decision = Coverage::new(current.clone(), &known_values, now.budget, None);
    let has_later_slots = samplers.iter().any(Sampler::has_later_slots);
    let all_known = task_lists.iter().all(Vec::is_empty);
    let bonus = if all_known { CERTAINTY_BONUS } else { CERTAINTY_BONUS_WITH_ARRIVALS };
    Consensus::new(decision, scenarios, bonus).decide(has_later_slots, work)
}
