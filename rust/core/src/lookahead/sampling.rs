//! Sampled futures, each as a maximum-coverage problem.

use std::cmp::Reverse;

use super::cover::Readings;
use super::dominance::{Frontier, undominated};
use crate::error::require;
use crate::kernels::ones;
use crate::random::Random;
use crate::{Chain, Lists, Present, Result, Tasks, Work};

/// Under a cap the best user may be used up, so this many are kept for each set of tasks.
const UNDERSTUDIES: usize = 3;
/// The most (slot, spot) pairs that are tabulated: 2 GB of them.
const MAX_TABLE: usize = 1 << 29;

/// The distinct sets of tasks that can be served in one later slot, largest first.
struct Menu {
    due: Vec<u32>,
    /// Each set, as positions in `due`. The last is the empty one.
    sets: Lists,
    of_spot: Vec<u32>,
}

impl Menu {
    fn new(tasks: &Tasks, due: &[u32]) -> Self {
        // Sets are nodes of a trie: a spot in the next task's range moves to a child of its node.
        struct Node {
            parent: u32,
            task: u32,
            size: u32,
            newest_child: u32,
        }
        let mut nodes = vec![Node { parent: 0, task: 0, size: 0, newest_child: 0 }];
        let mut of_spot = vec![0; tasks.spot_share.len() + 1];
        for (position, &task) in due.iter().enumerate() {
            let first_new = nodes.len() as u32;
            for &spot in &tasks.range[task as usize] {
                let parent: u32 = of_spot[spot as usize];
                let (size, child) = (nodes[parent as usize].size + 1, nodes.len() as u32);
                if nodes[parent as usize].newest_child < first_new {
                    nodes[parent as usize].newest_child = child;
                    nodes.push(Node { parent, task: position as u32, size, newest_child: 0 });
                }
                of_spot[spot as usize] = nodes[parent as usize].newest_child;
            }
        }
        let mut rank = vec![u32::MAX; nodes.len()];
        for &node in &of_spot {
            rank[node as usize] = 0;
        }
        let mut order: Vec<usize> = (0..nodes.len()).filter(|&node| rank[node] == 0).collect();
        order.sort_by_key(|&node| Reverse(nodes[node].size));
        let mut sets = Lists::default();
        for (index, &node) in order.iter().enumerate() {
            rank[node] = index as u32;
            let path =
                std::iter::successors(Some(&nodes[node]), |at| Some(&nodes[at.parent as usize]));
            sets.push(path.take(nodes[node].size as usize).map(|at| at.task));
        }
        for node in &mut of_spot {
            *node = rank[*node as usize];
        }
        Self { due: due.to_vec(), sets, of_spot }
    }
}

/// Draws futures of all users from the present.
pub struct Sampler<'a> {
    chain: &'a Chain,
    tasks: &'a Tasks,
    costs: &'a [i64],
    /// The readings on offer now, with which every future begins.
    pub now: Readings,
    /// Recruitable users, the preferred first, and their states.
    users: Vec<usize>,
    states: Vec<u32>,
    rivals: usize,
    menus: Vec<Menu>,
}

impl<'a> Sampler<'a> {
    pub fn new(
        chain: &'a Chain,
        tasks: &'a Tasks,
        present: &'a Present,
        work: &Work,
    ) -> Result<Self> {
        let mut users: Vec<usize> = present.recruitable().collect();
        users.sort_by_key(|&user| (present.costs[user], Reverse(present.asks_left[user])));
        let rivals = if present.caps().is_some() { UNDERSTUDIES } else { 1 };
        let mut now = Readings::default();
        for user in undominated(&present.serves, &present.costs, users.clone(), rivals) {
            let serves = present.serves[user].iter().map(|&at| present.due[at as usize] as u32);
            now.push(user, present.costs[user], serves);
        }
        let all_states = chain.inner_states(&present.states)?;
        let states = users.iter().map(|&user| all_states[user]).collect();
        let due = present.due_later(tasks, 0..tasks.value.len());
        let table = due.len() * tasks.spot_share.len();
        require(
            table <= MAX_TABLE,
            "lookahead is limited to 2**29 slots times cells: use a coarser grid or longer slots",
        )?;
        let menus = work.map(table > 1 << 16, due.len(), |slot| Menu::new(tasks, &due[slot]))?;
        Ok(Self { chain, tasks, costs: &present.costs, now, users, states, rivals, menus })
    }

    pub fn has_future(&self) -> bool {
        !self.menus.is_empty()
    }

    /// The most (reading, task) pairs that a future's later slots can have.
    pub fn most_pairs(&self) -> usize {
        self.menus.iter().map(|menu| menu.sets.items().len() * self.rivals).sum()
    }

    /// The undominated readings of one future, the present ones first, up to `horizon` slots on.
    /// Also gives how many readings there are before each of those slots.
    pub fn sample(&self, horizon: usize, random: &mut Random) -> (Readings, Vec<usize>) {
        const NOBODY: u32 = u32::MAX;
        let (moves, spots) = (self.chain.lotteries(), self.tasks.lotteries());
        let mut readings = self.now.clone();
        let mut states = self.states.clone();
        let mut frontier = Frontier::default();
        // The users at each set form a linked list, the preferred first.
        let (mut met, mut first, mut next) = (Vec::new(), Vec::new(), vec![NOBODY; states.len()]);
        let mut starts = Vec::new();
        for menu in self.menus.iter().take(horizon) {
            starts.push(readings.len());
            met.clear();
            met.resize(menu.sets.len().div_ceil(64), 0_u64);
            first.clear();
            first.resize(menu.sets.len(), NOBODY);
            // A loop of its own lets the processor wait for many users' tables at once.
            for state in &mut states {
                *state = moves.draw(*state, random);
            }
            for (index, (state, next)) in states.iter().zip(&mut next).enumerate().rev() {
                let place = self.chain.place[*state as usize];
                let spot = spots.map_or(place, |spots| spots.draw(place, random));
                let set = menu.of_spot[spot as usize] as usize;
                met[set / 64] |= 1 << (set % 64);
                *next = std::mem::replace(&mut first[set], index as u32);
            }
            frontier.reset(menu.due.len());
            for set in ones(&met).take_while(|&set| set + 1 < menu.sets.len()) {
                let mut index = first[set];
                for _ in 0..self.rivals {
                    let Some(&user) = self.users.get(index as usize) else { break };
                    let serves = &menu.sets[set];
                    if !frontier.admit(serves, self.costs[user], self.rivals) {
                        break;
                    }
                    readings.push(
                        user,
                        self.costs[user],
                        serves.iter().map(|&at| menu.due[at as usize]),
                    );
                    index = next[index as usize];
                }
            }
        }
        (readings, starts)
    }
}
