//! Samples scenarios: moves every vehicle along the Markov chain, and lists the undominated rows.

use std::cmp::Reverse;

use super::coverage::InstantCandidates;
use super::dominance::{DominanceFilter, undominated};
use crate::error::require;
use crate::lookahead::arrivals::NewTask;
use crate::random::Random;
use crate::simd::set_bits;
use crate::{Lists, MarkovChain, Result, SlotState, Tasks, Work};

/// With caps, the best vehicle for some tasks may be at its cap. So a row is then dropped only if
/// this many rows dominate it.
const DOMINANCE_LIMIT_WITH_CAPS: usize = 3;
/// A scenario's size is first measured on this many later slots.
const FIRST_SLOTS: usize = 12;
/// The most (slot, spot) pairs in the tables of task sets. They take 2 GB.
const MAX_TABLE_SIZE: usize = 1 << 29;

/// The distinct sets of tasks that one vehicle can serve in one later slot.
struct TaskSets {
    /// The tasks that are due in the slot.
    due: Vec<u32>,
    /// Each set, as positions in `due`. The largest set is first, and the empty set is last.
    sets: Lists,
    /// The set that is served from each spot.
    set_of_spot: Vec<u32>,
}

/// A set of tasks as a node of a trie: the parent's set with one more task.
#[derive(Default)]
struct TrieNode {
    parent: u32,
    task: u32,
    size: u32,
    newest_child: u32,
}

impl TaskSets {
    fn new(tasks: &Tasks, new_tasks: &[NewTask], due: &[u32]) -> Self {
        let source =
            |task: usize| task.checked_sub(tasks.value.len()).map_or(task, |k| new_tasks[k].source);
        // Every spot starts at the root. For each task, the spots in its range move to a child.
        let mut nodes = vec![TrieNode::default()];
        let mut node_of_spot = vec![0; tasks.spot_share.len() + 1];
        for (position, &task) in due.iter().enumerate() {
            let first_new = nodes.len() as u32;
            for &spot in &tasks.range[source(task as usize)] {
                let parent: u32 = node_of_spot[spot as usize];
                let (size, child) = (nodes[parent as usize].size + 1, nodes.len() as u32);
                if nodes[parent as usize].newest_child < first_new {
                    nodes[parent as usize].newest_child = child;
                    nodes.push(TrieNode { parent, task: position as u32, size, newest_child: 0 });
                }
                node_of_spot[spot as usize] = nodes[parent as usize].newest_child;
            }
        }
        // Keep the nodes at which a spot ended, and number them in descending order of size.
        let mut rank = vec![u32::MAX; nodes.len()];
        for &node in &node_of_spot {
            rank[node as usize] = 0;
        }
        let mut order: Vec<usize> = (0..nodes.len()).filter(|&node| rank[node] == 0).collect();
        order.sort_by_key(|&node| Reverse(nodes[node].size));
        let mut sets = Lists::default();
        for (index, &node) in order.iter().enumerate() {
            rank[node] = index as u32;
            let path =
                std::iter::successors(Some(&nodes[node]), |n| Some(&nodes[n.parent as usize]));
            sets.push(path.take(nodes[node].size as usize).map(|ancestor| ancestor.task));
        }
        let set_of_spot = node_of_spot.into_iter().map(|node| rank[node as usize]).collect();
        Self { due: due.to_vec(), sets, set_of_spot }
    }
}

/// For each later slot, the open tasks and the `new_tasks` that can be served in it.
fn due_later(tasks: &Tasks, new_tasks: &[NewTask], now: &SlotState) -> Lists {
    let known = (0..tasks.value.len()).filter(|&task| now.open[task]);
    let known = known.map(|task| (task as u32, tasks.first_slot[task], tasks.last_slot[task]));
    let new = new_tasks.iter().zip(tasks.value.len() as u32..);
    let new = new.map(|(task, k)| (k, task.window.0.max(task.announced), task.window.1));
    now.by_later_slot(known.chain(new))
}

/// The rows of the current slot that fewer than `limit` others dominate.
fn current_rows(now: &SlotState, vehicles: &[usize], limit: usize) -> InstantCandidates {
    let mut rows = InstantCandidates::default();
    for vehicle in undominated(&now.serves, &now.costs, vehicles.to_vec(), limit) {
        let serves = now.serves[vehicle].iter().map(|&i| now.due[i as usize] as u32);
        rows.push(vehicle, now.costs[vehicle], serves);
    }
    rows
}

/// Samples scenarios that start from the current slot, all with the same new tasks.
pub struct Sampler<'a> {
    chain: &'a MarkovChain,
    tasks: &'a Tasks,
    costs: &'a [i64],
    /// The rows of the current slot, with which every scenario begins.
    pub current: InstantCandidates,
    /// The recruitable vehicles in order of preference: the cheapest, then those with most asks
    /// left.
    vehicles: Vec<usize>,
    /// The state of each of `vehicles`.
    states: Vec<u32>,
    /// A row is dropped if this many rows dominate it.
    dominance_limit: usize,
    later_slots: Vec<TaskSets>,
}

impl<'a> Sampler<'a> {
    pub fn new(
        chain: &'a MarkovChain,
        tasks: &'a Tasks,
        new_tasks: &[NewTask],
        now: &'a SlotState,
        work: &Work,
    ) -> Result<Self> {
        let (costs, mut vehicles) = (&now.costs[..], now.recruitable().collect::<Vec<_>>());
        vehicles.sort_by_key(|&vehicle| (costs[vehicle], Reverse(now.asks_left[vehicle])));
        let dominance_limit = if now.caps().is_some() { DOMINANCE_LIMIT_WITH_CAPS } else { 1 };
        let current = current_rows(now, &vehicles, dominance_limit);
        let all_states = chain.internal_states(&now.states)?;
        let states = vehicles.iter().map(|&vehicle| all_states[vehicle]).collect();
        let due = due_later(tasks, new_tasks, now);
        let size = due.len() * tasks.spot_share.len();
        require(
            size <= MAX_TABLE_SIZE,
            "lookahead is limited to 2**29 slots times cells: use a coarser grid or longer slots",
        )?;
        let later_slots =
            work.map(size > 1 << 16, 0..due.len(), |k| TaskSets::new(tasks, new_tasks, &due[k]))?;
        Ok(Self { chain, tasks, costs, current, vehicles, states, dominance_limit, later_slots })
    }

    /// From now on, drops every dominated row, even if there are caps. Where there are very many
    /// rows, a vehicle that is at its cap is easy to replace.
    pub fn drop_dominated_rows(&mut self, now: &SlotState) {
        self.dominance_limit = 1;
        self.current = current_rows(now, &self.vehicles, 1);
    }

    /// Whether the later slots of a sampled scenario have more than `limit` (row, task) pairs.
    pub fn has_more_pairs_than(&self, limit: usize, random: &Random) -> bool {
        // The first slots are often enough to show it.
        let pairs = |horizon| self.sample(horizon, &mut random.clone()).0.serves.items().len();
        let limit_with_current = limit + self.current.serves.items().len();
        self.max_pairs() > limit
            && [FIRST_SLOTS, usize::MAX].into_iter().any(|slots| pairs(slots) > limit_with_current)
    }

    /// Whether any task is due after the current slot.
    pub fn has_later_slots(&self) -> bool {
        !self.later_slots.is_empty()
    }

    /// An upper bound on the number of (row, task) pairs in a scenario's later slots.
    pub fn max_pairs(&self) -> usize {
        self.later_slots.iter().map(|slot| slot.sets.items().len() * self.dominance_limit).sum()
    }

    /// Samples one scenario with up to `horizon` later slots. Returns its rows, and the index of
    /// the first row of each later slot.
    pub fn sample(&self, horizon: usize, random: &mut Random) -> (InstantCandidates, Vec<usize>) {
        const END: u32 = u32::MAX;
        let (transitions, spots) = (self.chain.sampler(), self.tasks.spot_sampler());
        let (mut rows, mut slot_starts) = (self.current.clone(), Vec::new());
        let (mut states, mut filter) = (self.states.clone(), DominanceFilter::default());
        // The vehicles that serve each set form a linked list, in order of preference. `occupied`
        // is a mask of the sets whose list is not empty.
        let (mut first, mut next) = (Vec::new(), vec![END; states.len()]);
        let mut occupied = Vec::new();
        for TaskSets { due, sets, set_of_spot } in self.later_slots.iter().take(horizon) {
            slot_starts.push(rows.len());
            occupied.clear();
            occupied.resize(sets.len().div_ceil(64), 0_u64);
            first.clear();
            first.resize(sets.len(), END);
            // In a separate loop, the cache misses of many vehicles overlap.
            for state in &mut states {
                *state = transitions.sample(*state, random);
            }
            for (index, (state, next)) in states.iter().zip(&mut next).enumerate().rev() {
                let place = self.chain.place[*state as usize];
                let spot = spots.map_or(place, |spots| spots.sample(place, random));
                let set = set_of_spot[spot as usize] as usize;
                occupied[set / 64] |= 1 << (set % 64);
                *next = std::mem::replace(&mut first[set], index as u32);
            }
            filter.reset(due.len());
            for set in set_bits(&occupied).take_while(|&set| set + 1 < sets.len()) {
                let mut index = first[set];
                for _ in 0..self.dominance_limit {
                    let Some(&vehicle) = self.vehicles.get(index as usize) else { break };
                    let (serves, cost) = (&sets[set], self.costs[vehicle]);
                    if !filter.keep(serves, cost, self.dominance_limit) {
                        break;
                    }
                    rows.push(vehicle, cost, serves.iter().map(|&i| due[i as usize]));
                    index = next[index as usize];
                }
            }
        }
        (rows, slot_starts)
    }
}
