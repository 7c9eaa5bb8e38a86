//! Forecasts the chance that each vehicle is in each task's range in each later slot, and runs GAS
//! on those chances.
//!
//! A vehicle in state `s` is distributed `k` slots later as row `s` of `P^k`, where `P` is the
//! transition matrix. With `r` a task's range as a vector over states, the chance is `e_s P^k r`.
//! `backward` multiplies from the right, which is faster with few tasks, and `forward` multiplies
//! from the left, which is faster with many. If neither fits the limits, `pooling` lets states with
//! similar forecasts share one.
//!
//! Later slots are numbered by their *offset*, which is 0 for the next slot.

mod backward;
mod forward;
mod pooling;

use std::sync::Arc;

use crate::error::require;
use crate::gas::dense::{Block, BlockRows};
use crate::gas::{Caps, DenseCandidates};
use crate::simd::LANES;
use crate::{Lists, MarkovChain, Result, SlotState, Tasks, Work};
use backward::Backward;
use pooling::Pools;

/// The memory limit for the chances that are cached from one slot to the next, in bytes.
const CACHE_BYTES: usize = 512 << 20;
/// The most probabilities in one plan, whether or not it is pooled. They take 4 GB.
const MAX_PROBABILITIES: usize = 1 << 29;
/// A plan is also pooled if its effort is above this times its limit on probabilities. *Effort*
/// counts vector operations, each of which applies one transition to [`LANES`] forecasts.
const EFFORT_PER_PROBABILITY: usize = 64;
/// Up to this effort the backward method is always used, because later slots reuse its results.
const SMALL_EFFORT: usize = 1 << 28;

/// The input to the forecasts of one plan.
#[derive(Clone, Copy)]
struct Query<'a> {
    chain: &'a MarkovChain,
    tasks: &'a Tasks,
    /// The tasks that are due in each later slot.
    due: &'a Lists,
    /// The states to forecast from.
    states: &'a [u32],
}

/// The forecasts for one campaign. It caches work from one slot to the next.
pub struct Forecast {
    chain: Arc<MarkovChain>,
    tasks: Arc<Tasks>,
    backward: Backward,
    limit: usize,
    pooled: bool,
}

impl Forecast {
    /// The default number of probabilities above which a plan is pooled. They take 512 MB.
    pub const DEFAULT_LIMIT: usize = 1 << 26;

    /// Makes a forecast that computes nothing until a plan needs it. A plan of more than `limit`
    /// probabilities is pooled down to a quarter of `limit`.
    #[must_use]
    pub fn new(chain: Arc<MarkovChain>, tasks: Arc<Tasks>, limit: usize) -> Self {
        let backward = Backward::new(&chain, &tasks, CACHE_BYTES);
        Self { chain, tasks, backward, limit: limit.min(MAX_PROBABILITIES), pooled: false }
    }

    /// Whether vehicles in different states shared forecasts in the latest plan.
    #[must_use]
    pub fn pooled(&self) -> bool {
        self.pooled
    }

    /// Runs GAS on all (slot, vehicle) pairs from the current slot on, and returns the chosen
    /// pairs.
    ///
    /// # Errors
    /// If `now` does not match the chain and tasks, if the plan is too large, or on an interrupt.
    pub fn plan(
        &mut self,
        now: &SlotState,
        substitute: bool,
        work: &Work,
    ) -> Result<Vec<(usize, usize)>> {
        now.validate(&self.chain, &self.tasks)?;
        let mut blocks = vec![self.current_block(now)?];
        blocks.extend(self.later_blocks(now, work)?);
        // The blocks number the tasks in order of window, so a slot's tasks are adjacent in memory.
        let values = self.backward.order.iter().map(|&task| self.tasks.value[task as usize]);
        let candidates = DenseCandidates::new(blocks, values.collect());
        let caps = now.caps().map(Caps::for_vehicle_ids);
        let (chosen, _) = candidates.select(now.budget, caps, substitute, work)?;
        Ok(chosen.into_iter().map(|(block, vehicle)| (now.slot + block, vehicle)).collect())
    }

    /// The block for the current slot, in which every chance is 0 or 1.
    fn current_block(&self, now: &SlotState) -> Result<Block> {
        let rows = BlockRows::group(now.recruitable(), &now.costs, |vehicle| &now.serves[vehicle]);
        let width = now.due.len();
        require_size(rows.cost.len() * width)?;
        let mut table = vec![0.0; rows.cost.len() * width];
        for (row, vehicle) in rows.first_ids().enumerate() {
            now.serves[vehicle].iter().for_each(|&i| table[row * width + i as usize] = 1.0);
        }
        let tasks = now.due.iter().map(|&task| self.backward.rank[task as usize] as u32);
        Ok(Block::new(tasks.collect(), Arc::new(rows), table))
    }

    /// One block for each later slot. Vehicles in the same state share a row of its table.
    fn later_blocks(&mut self, now: &SlotState, work: &Work) -> Result<Vec<Block>> {
        let (chain, tasks) = (&*self.chain, &*self.tasks);
        let state_of = chain.internal_states(&now.states)?;
        let mut states: Vec<u32> = now.recruitable().map(|vehicle| state_of[vehicle]).collect();
        states.sort_unstable();
        states.dedup();
        let due = now.due_later(tasks, &self.backward.order);
        let query = Query { chain, tasks, due: &due, states: &states };
        let (counts, is_backward) = self.choose_method(query);
        require_size(probabilities(&counts, &due))?;
        self.pooled = counts.last().is_some_and(|&count| count < states.len());

        let pools = Pools::new(query, &counts, work)?;
        let row_states: Vec<u32> = pools.order.iter().map(|&index| states[index]).collect();
        let query = Query { states: &row_states, ..query };
        let tables = if is_backward {
            self.backward.tables(query, work)?
        } else {
            forward::tables(query, &counts, work)?
        };
        let rows_of_level = |(_, table_rows): &(usize, Vec<u32>)| {
            let table_row = |v| table_rows[states.partition_point(|&state| state < state_of[v])];
            let mut rows = BlockRows::group(now.recruitable(), &now.costs, table_row);
            rows.table_row = rows.first_ids().map(table_row).collect();
            Arc::new(rows)
        };
        let rows: Vec<_> = pools.levels.iter().map(rows_of_level).collect();
        let parallel = probabilities(&counts, &due) > 1 << 18;
        work.map(parallel, tables.into_iter().enumerate(), |(offset, mut table)| {
            self.fill_absorbing_rows(&mut table, &row_states, &due[offset]);
            let level = pools.levels.partition_point(|(first, _)| *first <= offset) - 1;
            let tasks = due[offset].iter().map(|&task| self.backward.rank[task as usize] as u32);
            Block::new(tasks.collect(), Arc::clone(&rows[level]), table)
        })
    }

    /// Returns the number of forecasts in each later slot, and whether to use the backward method.
    ///
    /// Neither depends on what is cached, so a campaign gives the same plans if it is stored and
    /// loaded between slots.
    fn choose_method(&self, Query { chain, tasks, due, states }: Query) -> (Vec<usize>, bool) {
        let all = vec![states.len(); due.len()];
        let fits = probabilities(&all, due) <= self.limit;
        let backward = self.backward.effort(chain, due);
        if fits && backward <= SMALL_EFFORT {
            return (all, true);
        }
        let efforts = forward::efforts(chain, tasks, due);
        let forward = |counts: &[usize]| -> usize {
            counts.iter().zip(&efforts).map(|(count, effort)| count.div_ceil(LANES) * effort).sum()
        };
        let (unpooled, max_effort) = (forward(&all), self.limit * EFFORT_PER_PROBABILITY);
        if fits && backward.min(unpooled) <= max_effort {
            return (all, backward < unpooled);
        }
        let fits = |counts: &[usize]| {
            probabilities(counts, due) <= self.limit / 4 && forward(counts) <= max_effort / 4
        };
        (pooling::counts(states.len(), due.len(), fits), false)
    }

    /// Fills the table's rows for the states that are not active, in which vehicles never move.
    fn fill_absorbing_rows(&self, table: &mut [f64], states: &[u32], due: &[u32]) {
        for (row, &state) in table.chunks_mut(due.len().max(1)).zip(states) {
            if !self.chain.is_active(state) {
                let place = self.chain.place[state as usize];
                row.iter_mut().zip(due).for_each(|(p, &task)| *p = self.tasks.chance(place, task));
            }
        }
    }
}

/// The total size of the later slots' tables, which have `counts[offset]` rows.
fn probabilities(counts: &[usize], due: &Lists) -> usize {
    counts.iter().enumerate().map(|(offset, count)| count * due[offset].len()).sum()
}

fn require_size(probabilities: usize) -> Result<()> {
    require(
        probabilities <= MAX_PROBABILITIES,
        "GAS is limited to 2**29 probabilities a plan: use fewer users or tasks, or shorter windows",
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Spots;

    #[test]
    fn the_plan_is_the_same_with_a_cache_without_one_and_by_the_forward_method() {
        // Vehicles cycle through places 0, 1 and 2. Task i is at place i in slots 1 and 2.
        let chain = Arc::new(MarkovChain::new(3, &[0, 1, 2, 3], &[1, 2, 0], &[1.0; 3]).unwrap());
        let serves = Lists::new(&[0, 1, 2, 3], &[0, 1, 2], 3).unwrap();
        let spots = Spots { places: 3, place: &[0, 1, 2], share: &[1.0; 3], serves };
        let tasks = Arc::new(Tasks::new(&[1; 3], &[2; 3], &[3.0, 2.0, 1.0], &spots).unwrap());
        let now = SlotState {
            slot: 0,
            period: 3,
            budget: 5,
            states: vec![1, 0],
            costs: vec![1; 2],
            asks_left: vec![3; 2],
            open: vec![true; 3],
            due: vec![],
            serves: Lists::from_mask(&[], 2),
        };
        let default = Forecast::DEFAULT_LIMIT;
        for (bytes, limit) in [(0, default), (CACHE_BYTES, default), (0, 0)] {
            let mut forecast = Forecast::new(Arc::clone(&chain), Arc::clone(&tasks), limit);
            forecast.backward = Backward::new(&chain, &tasks, bytes);
            let plan = forecast.plan(&now, true, &Work::new(&|| false));
            assert_eq!(plan, Ok(vec![(2, 0), (1, 1), (1, 0)]));
        }
    }
}
