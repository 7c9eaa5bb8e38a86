//! The chance that a user will be in a task's range, and the GAS plan that follows from it.

mod backward;
mod forward;
mod pooling;

use std::sync::Arc;

use crate::error::require;
use crate::gas::{Block, Candidates, Caps, Offers};
use crate::kernels::LANES;
use crate::{Chain, Lists, Present, Result, Tasks, Work};
use backward::Backward;
use pooling::Pools;

/// How much memory may hold chances from one slot to the next.
const KEPT_BYTES: usize = 512 << 20;
/// The most probabilities in one plan, pooled or not: 4 GB of them.
const MAX_PROBABILITIES: usize = 1 << 29;
/// A plan is pooled past this many moves to follow, each for [`LANES`] forecasts, times its limit
/// on probabilities.
const EFFORT_A_PROBABILITY: usize = 64;
/// Up to this effort, working backwards pays by what later slots reuse.
const SLIGHT_EFFORT: usize = 1 << 28;

/// Forecasts for one campaign.
pub struct Forecast {
    chain: Arc<Chain>,
    tasks: Arc<Tasks>,
    backward: Backward,
    limit: usize,
    pooled: bool,
}

impl Forecast {
    /// The usual number of probabilities past which a plan is pooled: 512 MB of them.
    pub const LIMIT: usize = 1 << 26;

    /// Prepares to forecast; the work is done as plans need it. A plan of more than `limit`
    /// probabilities is pooled down to a quarter as many.
    #[must_use]
    pub fn new(chain: Arc<Chain>, tasks: Arc<Tasks>, limit: usize) -> Self {
        let backward = Backward::new(&chain, &tasks, KEPT_BYTES);
        Self { chain, tasks, backward, limit: limit.min(MAX_PROBABILITIES), pooled: false }
    }

    /// Whether users in different states shared forecasts in the latest plan.
    #[must_use]
    pub fn pooled(&self) -> bool {
        self.pooled
    }

    /// GAS's choice among all (slot, user) pairs from the present slot on.
    ///
    /// # Errors
    /// If `present` doesn't fit the chain and tasks, the plan is too large, or on an interrupt.
    pub fn plan(
        &mut self,
        present: &Present,
        substitute: bool,
        work: &Work,
    ) -> Result<Vec<(usize, usize)>> {
        present.check(&self.chain, &self.tasks)?;
        let mut blocks = vec![present_block(present, &self.backward.rank)?];
        blocks.extend(self.later_blocks(present, work)?);
        // Blocks number tasks in order of window, so that a slot's lie together in memory.
        let values = self.backward.order.iter().map(|&task| self.tasks.value[task as usize]);
        let candidates = Candidates::new(blocks, values.collect());
        let caps = present.caps().map(Caps::of_users);
        let (chosen, _) = candidates.choose(present.budget, caps, substitute, work)?;
        Ok(chosen.into_iter().map(|(block, user)| (present.slot + block, user)).collect())
    }

    fn later_blocks(&mut self, present: &Present, work: &Work) -> Result<Vec<Block>> {
        let state_of = self.chain.inner_states(&present.states)?;
        let mut states: Vec<u32> = present.recruitable().map(|user| state_of[user]).collect();
        states.sort_unstable();
        states.dedup();
        let due =
            present.due_later(&self.tasks, self.backward.order.iter().map(|&task| task as usize));
        let (counts, backwards) = self.method(states.len(), &due);
        require_room(probabilities(&counts, &due))?;
        self.pooled = counts.last().is_some_and(|&count| count < states.len());

        let model = (&*self.chain, &*self.tasks);
        let pools = Pools::new(model, &due, &states, &counts, work)?;
        let lines: Vec<u32> = pools.order.iter().map(|&at| states[at]).collect();
        let tables = if backwards {
            self.backward.tables(model, &due, &lines, work)?
        } else {
            forward::tables(model, &due, &lines, &counts, work)?
        };
        let offers = |(from, stand_ins): &(usize, Vec<u32>)| {
            let line = |user| stand_ins[states.partition_point(|&state| state < state_of[user])];
            let users = present.recruitable().map(|user| (user, present.costs[user]));
            (*from, Arc::new(Offers::on_lines(users, line)))
        };
        let offers: Vec<_> = pools.stand_ins.iter().map(offers).collect();
        let mut blocks: Vec<_> = tables.into_iter().map(|table| (table, None)).collect();
        let parallel = probabilities(&counts, &due) > 1 << 18;
        work.each(parallel, blocks.iter_mut().enumerate(), |(step, (table, block))| {
            self.fill_in_stayers(table, &lines, &due[step]);
            let (_, offers) = &offers[offers.partition_point(|(from, _)| *from <= step) - 1];
            let tasks = due[step].iter().map(|&task| self.backward.rank[task as usize] as u32);
            *block = Some(Block::new(tasks.collect(), Arc::clone(offers), std::mem::take(table)));
        })?;
        Ok(blocks.into_iter().filter_map(|(_, block)| block).collect())
    }

    /// How many forecasts each later slot has, and whether to work them out backwards. Neither
    /// depends on what has been kept, so a campaign that is stored between slots plans alike.
    fn method(&self, states: usize, due: &Lists) -> (Vec<usize>, bool) {
        let all = vec![states; due.len()];
        let (fits, backwards) =
            (probabilities(&all, due) <= self.limit, self.backward.effort(&self.chain, due));
        if fits && backwards <= SLIGHT_EFFORT {
            return (all, true);
        }
        let efforts = forward::efforts(&self.chain, &self.tasks, due);
        let forwards = |counts: &[usize]| -> usize {
            counts.iter().zip(&efforts).map(|(count, effort)| count.div_ceil(LANES) * effort).sum()
        };
        let most_effort = self.limit * EFFORT_A_PROBABILITY;
        if fits && backwards.min(forwards(&all)) <= most_effort {
            let is_cheaper = backwards < forwards(&all);
            return (all, is_cheaper);
        }
        let fits = |counts: &[usize]| {
            probabilities(counts, due) <= self.limit / 4 && forwards(counts) <= most_effort / 4
        };
        (pooling::counts(states, due.len(), fits), false)
    }

    /// Writes the lines of the states that aren't live, and so keep their users.
    fn fill_in_stayers(&self, table: &mut [f64], states: &[u32], due: &[u32]) {
        for (line, &state) in table.chunks_mut(due.len().max(1)).zip(states) {
            if state as usize >= self.chain.moves.len() {
                let place = self.chain.place[state as usize];
                line.iter_mut().zip(due).for_each(|(p, &task)| *p = self.tasks.chance(place, task));
            }
        }
    }
}

fn probabilities(counts: &[usize], due: &Lists) -> usize {
    counts.iter().enumerate().map(|(step, count)| count * due[step].len()).sum()
}

fn require_room(probabilities: usize) -> Result<()> {
    require(
        probabilities <= MAX_PROBABILITIES,
        "GAS is limited to 2**29 probabilities a plan: use fewer users or tasks, or shorter windows",
    )
}

fn present_block(present: &Present, rank: &[usize]) -> Result<Block> {
    let users =
        present.recruitable().map(|user| (user, present.costs[user], &present.serves[user]));
    let (offers, width) = (Arc::new(Offers::group(users)), present.due.len());
    require_room(offers.cost.len() * width)?;
    let mut chances = vec![0.0; offers.cost.len() * width];
    for (row, user) in offers.first_users().enumerate() {
        present.serves[user].iter().for_each(|&at| chances[row * width + at as usize] = 1.0);
    }
    Ok(Block::new(
        present.due.iter().map(|&task| rank[task as usize] as u32).collect(),
        offers,
        chances,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Spots;

    #[test]
    fn the_plan_is_the_same_when_nothing_is_kept_and_forwards() {
        // Users go round places 0, 1, 2, and task i is at place i in slots 1 and 2.
        let chain = Arc::new(Chain::new(3, &[0, 1, 2, 3], &[1, 2, 0], &[1.0; 3]).unwrap());
        let serves = Lists::new(&[0, 1, 2, 3], &[0, 1, 2], 3).unwrap();
        let spots = Spots { places: 3, place: &[0, 1, 2], share: &[1.0; 3], serves };
        let tasks = Arc::new(Tasks::new(&[1; 3], &[2; 3], &[3.0, 2.0, 1.0], &spots).unwrap());
        let present = Present {
            slot: 0,
            period: 3,
            budget: 5,
            states: vec![1, 0],
            costs: vec![1; 2],
            asks_left: vec![3; 2],
            open: vec![true; 3],
            due: vec![],
            serves: Lists::of_table(&[], 2),
        };
        for (bytes, limit) in [(0, Forecast::LIMIT), (KEPT_BYTES, Forecast::LIMIT), (0, 0)] {
            let mut forecast = Forecast::new(Arc::clone(&chain), Arc::clone(&tasks), limit);
            forecast.backward = Backward::new(&chain, &tasks, bytes);
            let plan = forecast.plan(&present, true, &Work::new(&|| false));
            assert_eq!(plan, Ok(vec![(2, 0), (1, 1), (1, 0)]));
        }
    }
}
