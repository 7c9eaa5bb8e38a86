//! Deciding the present slot from sampled futures.
//!
//! Each future is solved as budgeted maximum coverage, present readings included. The readings
//! that most futures want form a first decision. It is then changed one reading at a time, each
//! change judged by the mean value of the futures after they are repaired around it.

mod cover;
mod decision;
mod dominance;
mod pilots;
mod sampling;
mod search;
mod shelf;

pub use cover::trace;
pub use dominance::undominated;

use crate::error::require;
use crate::random::Random;
use crate::{Chain, Present, Result, Tasks, Work};
use cover::Cover;
use decision::Decision;
use pilots::Pilots;
use sampling::Sampler;
use search::Search;

/// How often each future's readings are all tried after the greedy choice.
const SWEEPS: usize = 10;
/// The largest task value, once values are made whole numbers.
const FULL_VALUE: f64 = (1_u64 << 30) as f64;

/// The usual number of (reading, task) pairs past which a future is cut short.
pub const LIMIT: usize = 1 << 18;

/// The users to recruit now, judged over `futures` of up to about `limit` (reading, task) pairs.
///
/// # Errors
/// If `present` doesn't fit the chain and tasks, a limit is passed, or on an interrupt.
pub fn decide(
    chain: &Chain,
    tasks: &Tasks,
    present: &Present,
    [futures, limit]: [usize; 2],
    seed: u64,
    work: &Work,
) -> Result<Vec<usize>> {
    present.check(chain, tasks)?;
    require((1..=1 << 16).contains(&futures), "futures must be from 1 to 65536")?;
    let sampler = Sampler::new(chain, tasks, present, work)?;
    if sampler.now.len() == 0 {
        return Ok(Vec::new());
    }
    let largest = tasks.value.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let values: Vec<i64> =
        tasks.value.iter().map(|v| (v / largest * FULL_VALUE).ceil() as i64).collect();
    let solve = |readings, budget, random| {
        let mut search = Search::new(Cover::new(readings, &values, budget, present.caps()), random);
        search.sweep(SWEEPS);
        search.cover.commit();
        search
    };
    let pilots = Pilots::new(&sampler, present.budget, limit, seed, solve, work)?;
    let mut futures = work.map(true, futures, |stream| {
        let mut random = Random::new(seed, stream);
        solve(pilots.sample(&sampler, stream, &mut random), present.budget, random)
    })?;

    let mut decision =
        Decision::new(Cover::new(sampler.now.clone(), &values, present.budget, None));
    if sampler.has_future() {
        decision.start_from_votes(&futures);
    } else if let Some(best) =
        futures.iter().max_by_key(|search| (search.cover.value, search.cover.money))
    {
        decision.start_from(&best.cover);
    }
    decision.improve(&mut futures, work)?;
    Ok(decision.users())
}
