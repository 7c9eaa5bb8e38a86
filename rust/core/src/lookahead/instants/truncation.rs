//! Truncates the scenarios of a very large campaign, with the help of two pilot scenarios.
//!
//! Distant slots affect the current decision mainly through what the budget can buy in them. In a
//! large campaign, that hardly differs between scenarios. So only the *pilot* scenarios are sampled
//! and solved to the end. Every other scenario is sampled up to a horizon. After the horizon, its
//! rows are the rows that one of the pilots chose.

use super::coverage::InstantCandidates;
use super::local_search::InstantScenario;
use super::sampling::Sampler;
use crate::lookahead::selection::Selection;
use crate::random::Random;
use crate::{Result, Work};

/// The number of pilot scenarios.
const PILOTS: usize = 2;
/// The least number of later slots that every scenario samples.
const MIN_HORIZON: usize = 4;
/// A pilot's budget is larger by this fraction, so that other scenarios have rows to spare and can
/// spend either more or less after the horizon.
const EXTRA_BUDGET: f64 = 0.05;

/// Samples scenarios, truncated if need be.
pub struct Pilots<'a> {
    sampler: &'a Sampler<'a>,
    /// The number of later slots that a scenario samples.
    horizon: usize,
    /// The rows that each pilot chose after the horizon. Empty if scenarios are not truncated.
    tails: Vec<InstantCandidates>,
}

impl<'a> Pilots<'a> {
    /// Solves the pilots with `solve(rows, budget, random)`, if a scenario would have more than
    /// `limit` (row, task) pairs. The horizon then keeps about half of `limit` pairs.
    pub fn new(
        sampler: &'a Sampler,
        budget: i64,
        limit: usize,
        seed: u64,
        solve: impl Fn(InstantCandidates, i64, Random) -> InstantScenario + Sync,
        work: &Work,
    ) -> Result<Self> {
        let untruncated = Self { sampler, horizon: usize::MAX, tails: Vec::new() };
        if sampler.max_pairs() <= limit {
            return Ok(untruncated);
        }
        let random = |stream: usize| Random::new(!seed, stream);
        let pilots = work.map(true, 0..PILOTS, |i| sampler.sample(usize::MAX, &mut random(i)))?;
        let (first, slot_starts) = &pilots[0];
        let current_pairs = sampler.current.serves.items().len();
        let later_pairs_before = |row: usize| first.serves.starts()[row] as usize - current_pairs;
        let slots = slot_starts[1..].partition_point(|&row| later_pairs_before(row) <= limit / 2);
        let horizon = slots.max(MIN_HORIZON);
        if later_pairs_before(first.len()) <= limit || horizon >= slot_starts.len() {
            return Ok(untruncated);
        }
        let budget = budget + (EXTRA_BUDGET * budget as f64) as i64;
        let tails = work.map(true, pilots.into_iter().enumerate(), |(i, (rows, starts))| {
            let later_rows = starts[horizon]..rows.len();
            let solution = solve(rows, budget, random(PILOTS + i)).coverage;
            let mut tail = InstantCandidates::default();
            tail.extend_from(&solution.rows, later_rows.filter(|&row| solution.contains(row)));
            tail
        })?;
        Ok(Self { sampler, horizon, tails })
    }

    /// Samples the rows of the scenario with this `index`.
    pub fn sample(&self, index: usize, random: &mut Random) -> InstantCandidates {
        let (mut rows, _) = self.sampler.sample(self.horizon, random);
        if let Some(tail) = self.tails.get(index % PILOTS) {
            rows.extend_from(tail, 0..tail.len());
        }
        rows
    }
}
