//! Chances worked out backwards from the tasks, which suits few tasks.
//!
//! With `r` a task's range as a vector over states, `P^k r` is every state's chance of being in
//! range `k` slots on. It depends neither on the slot nor on the users, so it is worked out once,
//! for a batch of tasks at a time.

use rustc_hash::FxHashMap;

use crate::kernels::{LANES, Lanes, smaller};
use crate::{Chain, Lists, Result, Tasks, Work};

pub struct Backward {
    /// Tasks in order of last slot, so that those of a batch need about as many steps, and each
    /// task's place in that order.
    pub order: Vec<u32>,
    pub rank: Vec<usize>,
    batches: Vec<Batch>,
}

/// `steps[k - 1]` holds a batch's chances `k` slots on: for all live states if it is `kept`, and
/// otherwise for the present rows, and only in the slots of its windows.
#[derive(Default)]
struct Batch {
    kept: bool,
    steps: Vec<Vec<Lanes>>,
}

impl Backward {
    /// Up to `bytes` of chances are kept from one slot to the next. The rest are worked out afresh.
    pub fn new(chain: &Chain, tasks: &Tasks, mut bytes: usize) -> Self {
        let mut order: Vec<u32> = (0..tasks.value.len() as u32).collect();
        order
            .sort_by_key(|&task| (tasks.last_slot[task as usize], tasks.first_slot[task as usize]));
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
        Self { order, rank, batches }
    }

    /// For each batch, the first step at which one of its tasks is due, and one past the last.
    fn needed(&self, due: &Lists) -> Vec<(usize, usize)> {
        let mut needed = vec![(usize::MAX, 0); self.batches.len()];
        for step in 0..due.len() {
            for &task in &due[step] {
                let (first, end) = &mut needed[self.rank[task as usize] / LANES];
                (*first, *end) = (step.min(*first), step + 1);
            }
        }
        needed
    }

    /// How many moves must be followed if nothing has been kept.
    pub fn effort(&self, chain: &Chain, due: &Lists) -> usize {
        self.needed(due).iter().map(|(_, end)| end).sum::<usize>() * chain.chances.len()
    }

    /// For each later slot, a table of these states by the tasks that are `due` then.
    pub fn tables(
        &mut self,
        (chain, tasks): (&Chain, &Tasks),
        due: &Lists,
        states: &[u32],
        work: &Work,
    ) -> Result<Vec<Vec<f64>>> {
        self.advance((chain, tasks), due, states, work)?;
        let parallel = due.items().len() * states.len() > 1 << 18;
        let tables =
            work.map(parallel, due.len(), |step| self.table(chain, step, &due[step], states));
        self.batches.iter_mut().filter(|batch| !batch.kept).for_each(|batch| batch.steps.clear());
        tables
    }

    /// Makes sure that each batch has the steps at which one of its tasks is due.
    fn advance(
        &mut self,
        (chain, tasks): (&Chain, &Tasks),
        due: &Lists,
        rows: &[u32],
        work: &Work,
    ) -> Result<()> {
        let needed = self.needed(due);
        let jobs = self.batches.iter_mut().zip(self.order.chunks(LANES)).zip(needed);
        let is_short = |batch: &Batch, end| end > if batch.kept { batch.steps.len() } else { 0 };
        let jobs: Vec<_> = jobs.filter(|((batch, _), (_, end))| is_short(batch, *end)).collect();
        work.each(jobs.len() > 1, jobs.into_iter().rev(), |((batch, members), (first, end))| {
            let now = in_range(chain, tasks, members);
            batch.steps.clear();
            if batch.kept {
                for _ in 0..end {
                    batch.steps.push(chain.expect(batch.steps.last().unwrap_or(&now)));
                }
                return;
            }
            (0..end).fold(now, |earlier, step| {
                let chances = chain.expect(&earlier);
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

    /// The rows of states that aren't live are left at 0.
    fn table(&self, chain: &Chain, step: usize, due: &[u32], states: &[u32]) -> Vec<f64> {
        let column = |&task: &u32| {
            let rank = self.rank[task as usize];
            let batch = &self.batches[rank / LANES];
            (&batch.steps[step][..], batch.kept, rank % LANES)
        };
        let columns: Vec<_> = due.iter().map(column).collect();
        let mut chances = Vec::with_capacity(states.len() * due.len());
        for (row, &state) in states.iter().enumerate() {
            if (state as usize) < chain.moves.len() {
                chances.extend(columns.iter().map(|&(table, kept, lane)| {
                    smaller(table[if kept { state as usize } else { row }].0[lane], 1.0)
                }));
            }
            chances.resize((row + 1) * due.len(), 0.0);
        }
        chances
    }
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
