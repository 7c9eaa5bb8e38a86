//! Computes forecasts backwards from the tasks' ranges. This is the faster method with few tasks.
//!
//! With `r` a task's range as a vector over states, `P^k r` has every state's chance of being in
//! range `k` slots later. That depends on neither the current slot nor the vehicles, so it can be
//! computed once and cached. Tasks are processed in batches of [`LANES`].

use std::hint::black_box;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::Query;
use crate::simd::{LANES, Lanes, smaller};
use crate::{Lists, MarkovChain, Result, Tasks, Work};

pub struct Backward {
    /// The tasks sorted by last slot, so that the tasks of a batch need similar numbers of offsets.
    pub order: Vec<u32>,
    /// Each task's position in `order`.
    pub rank: Vec<usize>,
    batches: Vec<Batch>,
}

#[derive(Default)]
struct Batch {
    is_cached: bool,
    /// The batch's chances at each offset. A cached batch has them for all active states. Any other
    /// batch has them for the rows of the current plan, from the first offset that it needs.
    chances: Vec<Vec<Lanes>>,
}

impl Backward {
    /// Up to `cache_bytes` of chances are kept between slots. The rest are recomputed in each slot.
    pub fn new(chain: &MarkovChain, tasks: &Tasks, mut cache_bytes: usize) -> Self {
        let mut order: Vec<u32> = (0..tasks.value.len() as u32).collect();
        order.sort_by_key(|&t| (tasks.last_slot[t as usize], tasks.first_slot[t as usize]));
        let mut rank = vec![0; order.len()];
        order.iter().enumerate().for_each(|(index, &task)| rank[task as usize] = index);
        let mut batches: Vec<Batch> = order.chunks(LANES).map(|_| Batch::default()).collect();
        // Cache the latest batches first. They cost the most, and are needed in the most slots.
        for (batch, members) in batches.iter_mut().zip(order.chunks(LANES)).rev() {
            let offsets = tasks.last_slot[members[members.len() - 1] as usize].max(0) as usize;
            let bytes = offsets.saturating_mul(chain.transitions.len() * size_of::<Lanes>());
            batch.is_cached = bytes <= cache_bytes;
            cache_bytes -= if batch.is_cached { bytes } else { 0 };
        }
        Self { order, rank, batches }
    }

    /// For each batch, the offsets from the first to the last at which one of its tasks is due.
    fn needed_offsets(&self, due: &Lists) -> Vec<Range<usize>> {
        let mut needed = vec![due.len()..0; self.batches.len()];
        for offset in 0..due.len() {
            for &task in &due[offset] {
                let range = &mut needed[self.rank[task as usize] / LANES];
                *range = offset.min(range.start)..offset + 1;
            }
        }
        needed
    }

    /// The number of vector operations that this method needs when the cache is empty.
    pub fn effort(&self, chain: &MarkovChain, due: &Lists) -> usize {
        let multiplications: usize = self.needed_offsets(due).iter().map(|range| range.end).sum();
        multiplications * chain.transitions.values.len()
    }

    /// For each later slot, a table of chances: `states` by the tasks that are `due` in that slot.
    /// `states` must ascend. The rows of states that are not active are left at 0.
    pub fn tables(&mut self, query: Query, work: &Work) -> Result<Vec<Vec<f64>>> {
        let Query { chain, due, states, .. } = query;
        let needed = self.needed_offsets(due);
        let batches = self.batches.iter_mut().zip(self.order.chunks(LANES)).zip(needed);
        let cached = |batch: &Batch| if batch.is_cached { batch.chances.len() } else { 0 };
        let jobs: Vec<_> =
            batches.filter(|((batch, _), needed)| needed.end > cached(batch)).collect();
        work.each(jobs.len() > 1, jobs.into_iter().rev(), |((batch, tasks), needed)| {
            batch.compute(tasks, needed, query);
        })?;
        let parallel = due.items().len() * states.len() > 1 << 18;
        let tables = work.map(parallel, 0..due.len(), |k| self.table(chain, k, &due[k], states));
        self.batches.iter_mut().filter(|b| !b.is_cached).for_each(|batch| batch.chances.clear());
        tables
    }

    fn table(&self, chain: &MarkovChain, offset: usize, due: &[u32], states: &[u32]) -> Vec<f64> {
        let mut table = vec![0.0; states.len() * due.len()];
        let ranks: Vec<usize> = due.iter().map(|&task| self.rank[task as usize]).collect();
        let active = &states[..states.partition_point(|&state| chain.is_active(state))];
        let mut first = 0;
        for ranks in ranks.chunk_by(|a, b| a / LANES == b / LANES) {
            let batch = &self.batches[ranks[0] / LANES];
            let chances = &batch.chances[offset][..];
            let source =
                |(row, &state)| &chances[if batch.is_cached { state as usize } else { row }];
            let sources = active.iter().enumerate().map(source);
            // A first, short loop over the same memory lets many cache misses overlap.
            let ends = [ranks[0], ranks[ranks.len() - 1]].map(|rank| rank % LANES);
            black_box(
                sources
                    .clone()
                    .fold(0, |all, row| all ^ row.0[ends[0]].to_bits() ^ row.0[ends[1]].to_bits()),
            );
            for (row, chances) in table.chunks_exact_mut(due.len()).zip(sources) {
                for (entry, rank) in row[first..].iter_mut().zip(ranks) {
                    *entry = smaller(chances.0[rank % LANES], 1.0);
                }
            }
            first += ranks.len();
        }
        table
    }
}

impl Batch {
    /// Computes the chances of the batch's tasks at the `needed` offsets.
    fn compute(&mut self, batch: &[u32], needed: Range<usize>, query: Query) {
        let Query { chain, tasks, states, .. } = query;
        let ranges = range_vectors(chain, tasks, batch);
        self.chances.clear();
        if self.is_cached {
            for _ in 0..needed.end {
                self.chances.push(chain.expected_next(self.chances.last().unwrap_or(&ranges)));
            }
            return;
        }
        let mut chances = ranges;
        for offset in 0..needed.end {
            chances = chain.expected_next(&chances);
            let states = if offset < needed.start { &[] } else { states };
            let of_state = |&state: &u32| chances.get(state as usize).copied().unwrap_or_default();
            self.chances.push(states.iter().map(of_state).collect());
        }
    }
}

/// For each active state, the chance that a vehicle in it is in the range of each task of a batch.
fn range_vectors(chain: &MarkovChain, tasks: &Tasks, batch: &[u32]) -> Vec<Lanes> {
    let mut by_place: FxHashMap<u32, Lanes> = FxHashMap::default();
    for (lane, &task) in batch.iter().enumerate() {
        for &spot in &tasks.range[task as usize] {
            let place = tasks.spot_place[spot as usize];
            by_place.entry(place).or_default().0[lane] += tasks.spot_share[spot as usize];
        }
    }
    let places = &chain.place[..chain.transitions.len()];
    places.iter().map(|place| by_place.get(place).copied().unwrap_or_default()).collect()
}
