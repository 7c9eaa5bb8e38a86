//! The chance that a user will be in a task's range, and the GAS plan that follows from it.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::error::require;
use crate::gas::{Block, Candidates, Caps, Offers};
use crate::kernels::{LANES, Lanes, mix};
use crate::{Chain, Lists, Present, Result, Tasks, Work};

/// How much memory may hold chances from one slot to the next. The rest are worked out afresh.
const KEPT_BYTES: usize = 512 << 20;
/// The most probabilities in one plan: 4 GB of them.
const MAX_PROBABILITIES: usize = 1 << 29;

/// Forecasts for one campaign.
///
/// With `r` a task's range as a vector over states, `P^k r` is every state's chance of being in
/// range `k` slots on. It depends neither on the slot nor on the users, so it is worked out once,
/// backwards from the range, for a batch of tasks at a time.
pub struct Forecast {
    chain: Arc<Chain>,
    tasks: Arc<Tasks>,
    /// Tasks in order of last slot, so that those of a batch need about as many steps.
    order: Vec<u32>,
    rank: Vec<usize>,
    batches: Vec<Batch>,
}

/// `steps[k - 1]` holds a batch's chances `k` slots on: for all live states if it is `kept`, and
/// otherwise for the present rows, and only in the slots of its windows.
#[derive(Default)]
struct Batch {
    kept: bool,
    steps: Vec<Vec<Lanes>>,
}

impl Forecast {
    /// Prepares to forecast; the work is done as plans need it.
    #[must_use]
    pub fn new(chain: Arc<Chain>, tasks: Arc<Tasks>) -> Self {
        Self::keeping(chain, tasks, KEPT_BYTES)
    }

    fn keeping(chain: Arc<Chain>, tasks: Arc<Tasks>, mut bytes: usize) -> Self {
        let mut order: Vec<u32> = (0..tasks.value.len() as u32).collect();
        order.sort_by_key(|&task| tasks.last_slot[task as usize]);
        let mut rank = vec![0; order.len()];
        for (index, &task) in order.iter().enumerate() {
            rank[task as usize] = index;
        }
        let mut batches: Vec<Batch> = order.chunks(LANES).map(|_| Batch::default()).collect();
        // The latest batches cost the most to redo, and are needed in the most slots.
        for (batch, members) in batches.iter_mut().zip(order.chunks(LANES)).rev() {
            let steps = tasks.last_slot[members[members.len() - 1] as usize].max(0) as usize;
            let size = steps.saturating_mul(chain.moves.len() * size_of::<Lanes>());
            batch.kept = size <= bytes;
            bytes -= if batch.kept { size } else { 0 };
        }
        Self { chain, tasks, order, rank, batches }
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
        let states = self.chain.inner_states(&present.states)?;
        let offers = Arc::new(alike(present, |user| states[user]));
        let rows: Vec<u32> = offers.first_users().map(|user| states[user]).collect();
        let due = present.due_later(&self.tasks);
        let size = due.items().len() * rows.len();
        require(
            size <= MAX_PROBABILITIES,
            "GAS is limited to 2**29 probabilities a plan: use fewer users or tasks, or shorter windows",
        )?;

        self.advance(&due, &rows, work)?;
        let mut blocks = vec![present_block(present)];
        blocks.extend(
            work.map(size > 1 << 18, due.len(), |step| {
                self.block(step, &due[step], &rows, &offers)
            })?,
        );
        for batch in self.batches.iter_mut().filter(|batch| !batch.kept) {
            batch.steps.clear();
        }
        let candidates = Candidates::new(blocks, self.tasks.value.clone());
        let (chosen, _) = candidates.choose(
            present.budget,
            present.caps().map(Caps::of_users),
            substitute,
            work,
        )?;
        Ok(chosen.into_iter().map(|(block, user)| (present.slot + block, user)).collect())
    }

    /// Makes sure that each batch has the steps at which one of its tasks is due.
    fn advance(&mut self, due: &Lists, rows: &[u32], work: &Work) -> Result<()> {
        let mut needed = vec![(usize::MAX, 0); self.batches.len()];
        for step in 0..due.len() {
            for &task in &due[step] {
                let (first, end) = &mut needed[self.rank[task as usize] / LANES];
                (*first, *end) = (step.min(*first), step + 1);
            }
        }
        let (chain, tasks) = (&*self.chain, &*self.tasks);
        let jobs = self.batches.iter_mut().zip(self.order.chunks(LANES)).zip(needed);
        let jobs: Vec<_> = jobs.filter(|((batch, _), (_, end))| batch.steps.len() < *end).collect();
        work.each(jobs.len() > 1, jobs.into_iter().rev(), |((batch, members), (first, end))| {
            let now = in_range(chain, tasks, members);
            batch.steps.clear();
            if batch.kept {
                for _ in 0..end {
                    batch.steps.push(one_slot_further(chain, batch.steps.last().unwrap_or(&now)));
                }
                return;
            }
            (0..end).fold(now, |earlier, step| {
                let chances = one_slot_further(chain, &earlier);
                let of_row = |&row: &u32| chances.get(row as usize).copied().unwrap_or_default();
                batch.steps.push(if step < first {
                    Vec::new()
                } else {
                    rows.iter().map(of_row).collect()
                });
                chances
            });
        })
    }

    fn block(&self, step: usize, due: &[u32], rows: &[u32], offers: &Arc<Offers>) -> Block {
        let column = |&task: &u32| {
            let rank = self.rank[task as usize];
            let batch = &self.batches[rank / LANES];
            (&batch.steps[step][..], batch.kept, rank % LANES)
        };
        let columns: Vec<_> = due.iter().map(column).collect();
        Block::new(due.to_vec(), Arc::clone(offers), |panel, column, lanes| {
            let (table, kept, lane) = columns[column];
            for (chance, (&state, row)) in
                lanes.iter_mut().zip(rows[panel.clone()].iter().zip(panel))
            {
                let sum = if (state as usize) < self.chain.moves.len() {
                    table[if kept { state as usize } else { row }].0[lane]
                } else {
                    self.tasks.chance(self.chain.place[state as usize], due[column])
                };
                *chance = if sum < 1.0 { sum } else { 1.0 };
            }
        })
    }
}

fn one_slot_further(chain: &Chain, chances: &[Lanes]) -> Vec<Lanes> {
    let next = |state| mix(&chain.moves[state], &chain.chances[chain.moves.span(state)], chances);
    (0..chain.moves.len()).map(next).collect()
}

/// For each live state, its chance of being in the range of each of `members` right now.
fn in_range(chain: &Chain, tasks: &Tasks, members: &[u32]) -> Vec<Lanes> {
    let mut of_place: FxHashMap<u32, Lanes> = FxHashMap::default();
    for (lane, &task) in members.iter().enumerate() {
        for &spot in &tasks.range[task as usize] {
            let place = tasks.spot_place[spot as usize];
            of_place.entry(place).or_default().0[lane] += tasks.spot_share[spot as usize];
        }
    }
    let live = &chain.place[..chain.moves.len()];
    live.iter().map(|place| of_place.get(place).copied().unwrap_or_default()).collect()
}

/// The recruitable users, grouped where they share a cost and a `key`.
fn alike<K: std::hash::Hash + Eq>(present: &Present, key: impl Fn(usize) -> K) -> Offers {
    Offers::group(present.recruitable().map(|user| (user, present.costs[user], key(user))))
}

fn present_block(present: &Present) -> Block {
    let offers = Arc::new(alike(present, |user| &present.serves[user]));
    let users: Vec<usize> = offers.first_users().collect();
    let due = present.due.iter().map(|&task| task as u32).collect();
    Block::new(due, offers, |panel, column, lanes| {
        for (chance, &user) in lanes.iter_mut().zip(&users[panel]) {
            *chance = f64::from(present.serves[user].binary_search(&(column as u32)).is_ok());
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Spots;

    #[test]
    fn the_plan_is_the_same_when_nothing_is_kept() {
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
        for bytes in [0, KEPT_BYTES] {
            let mut forecast = Forecast::keeping(Arc::clone(&chain), Arc::clone(&tasks), bytes);
            let plan = forecast.plan(&present, true, &Work::new(&|| false));
            assert_eq!(plan, Ok(vec![(2, 0), (1, 1), (1, 0)]));
        }
    }
}
