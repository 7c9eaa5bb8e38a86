//! Keeps the futures of a very large campaign small.
//!
//! Distant slots bear on the present mainly through what money can buy there, which in a large
//! campaign hardly differs from one future to the next. So two *pilot* futures are solved to the
//! end. All others are sampled only up to a horizon, and past it offer what a pilot bought.

use super::cover::Readings;
use super::sampling::Sampler;
use super::search::Search;
use crate::random::Random;
use crate::{Result, Work};

const PILOTS: usize = 2;
const SHORTEST_HORIZON: usize = 4;
/// A pilot has this much more money, so that other futures can spend more than it did, or less.
const SURPLUS: f64 = 0.05;

pub struct Pilots {
    /// How many later slots are sampled.
    horizon: usize,
    /// What each pilot bought after them; none if the futures are whole.
    tails: Vec<Readings>,
}

impl Pilots {
    /// Futures of more than `limit` (reading, task) pairs are cut, to half as many before the
    /// horizon. `solve(readings, budget, random)` finds a future's solution.
    pub fn new(
        sampler: &Sampler,
        budget: i64,
        limit: usize,
        seed: u64,
        solve: impl Fn(Readings, i64, Random) -> Search + Sync,
        work: &Work,
    ) -> Result<Self> {
        let whole = Self { horizon: usize::MAX, tails: Vec::new() };
        if sampler.most_pairs() <= limit {
            return Ok(whole);
        }
        let random = |pilot: usize| Random::new(!seed, pilot);
        let whole_futures =
            work.map(true, PILOTS, |pilot| sampler.sample(usize::MAX, &mut random(pilot)))?;
        let (first, starts) = &whole_futures[0];
        let pairs = |readings: usize| {
            first.serves.items_before(readings) - sampler.now.serves.items().len()
        };
        let fitting = starts[1..].partition_point(|&start| pairs(start) <= limit / 2);
        let horizon = fitting.max(SHORTEST_HORIZON);
        if pairs(first.len()) <= limit || horizon >= starts.len() {
            return Ok(whole);
        }
        let tails = work.map(true, PILOTS, |pilot| {
            let (readings, starts) = &whole_futures[pilot];
            let money = budget + (SURPLUS * budget as f64) as i64;
            let cover = solve(readings.clone(), money, random(PILOTS + pilot)).cover;
            let mut tail = Readings::default();
            tail.copy(readings, (starts[horizon]..readings.len()).filter(|&at| cover.has(at)));
            tail
        })?;
        Ok(Self { horizon, tails })
    }

    /// The readings of one future.
    pub fn sample(&self, sampler: &Sampler, stream: usize, random: &mut Random) -> Readings {
        let (mut readings, _) = sampler.sample(self.horizon, random);
        if let Some(tail) = self.tails.get(stream % PILOTS) {
            readings.copy(tail, 0..tail.len());
        }
        readings
    }
}
