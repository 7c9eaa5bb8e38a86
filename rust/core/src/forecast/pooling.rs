//! Lets states with similar forecasts share one forecast, when a plan is too large to hold them
//! all.
//!
//! Forecasts converge over time, so the number that is kept halves each time that the lead time
//! doubles. The kept ones are picked by farthest-first traversal (Gonzalez, 1985), which keeps the
//! unusual forecasts that GAS is most likely to choose. Every other state uses the nearest kept
//! one. Distances are measured between random projections of the forecasts.

use super::Query;
use crate::random::Random;
use crate::simd::{LANES, Lanes, dot};
use crate::{Result, Work};

/// The forecast that each of some states uses in each later slot.
pub struct Pools {
    /// The indices of the states. Those whose own forecasts are kept longest come first.
    pub order: Vec<usize>,
    /// Each level has the first offset at which it applies, and for each state, the position in
    /// `order` of the state whose forecast it uses.
    pub levels: Vec<(usize, Vec<u32>)>,
}

/// The number of forecasts to keep in each of `slots` later slots: the most for which `fits` holds.
pub fn counts(states: usize, slots: usize, fits: impl Fn(&[usize]) -> bool) -> Vec<usize> {
    let halving_from = |batches: usize| -> Vec<usize> {
        let count = |lead: usize| states.min(LANES * (batches >> lead.ilog2()).max(1));
        (1..=slots).map(count).collect()
    };
    let (mut low, mut high) = (1, states.div_ceil(LANES) * slots + 1);
    while high - low > 1 {
        let middle = low.midpoint(high);
        if fits(&halving_from(middle)) { low = middle } else { high = middle }
    }
    halving_from(low)
}

impl Pools {
    /// Keeps `counts[offset]` of the states' forecasts in each later slot.
    pub fn new(query: Query, counts: &[usize], work: &Work) -> Result<Self> {
        let Query { chain, states, .. } = query;
        let mut order: Vec<usize> = (0..states.len()).collect();
        let (mut levels, mut kept) = (vec![(0, order.clone())], states.len());
        let (mut projected, mut advanced) = (Vec::new(), 0);
        for (offset, &count) in counts.iter().enumerate() {
            if count == kept {
                continue;
            }
            if advanced == 0 {
                projected = projections(query);
            }
            for _ in std::mem::replace(&mut advanced, offset + 1)..=offset {
                let active = chain.expected_next(&projected);
                projected[..active.len()].copy_from_slice(&active);
                work.check()?;
            }
            let points: Vec<_> =
                order[..kept].iter().map(|&i| projected[states[i] as usize]).collect();
            let nearest = farthest_first(&points, count, work)?;
            let mut replacement = vec![0; states.len()];
            order.iter().zip(nearest).for_each(|(&i, point)| replacement[i] = order[point]);
            let level = levels[levels.len() - 1].1.iter().map(|&i| replacement[i]).collect();
            levels.push((offset, level));
            order[..kept].sort_by_key(|&i| replacement[i] != i);
            kept = count;
        }
        let mut position = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&i, index)| position[i] = index);
        let positions = |level: Vec<usize>| level.iter().map(|&i| position[i]).collect();
        let levels = levels.into_iter().map(|(offset, level)| (offset, positions(level))).collect();
        Ok(Self { order, levels })
    }
}

/// For each state, [`LANES`] random projections of its chances of being in the due tasks' ranges
/// now. Each projection weights a task by its value, with a random sign.
fn projections(Query { chain, tasks, due, .. }: Query) -> Vec<Lanes> {
    let (mut by_place, mut random) = (vec![Lanes::default(); chain.places], Random::new(0, 0));
    let mut is_due = vec![false; tasks.value.len()];
    due.items().iter().for_each(|&task| is_due[task as usize] = true);
    for (task, value) in tasks.value.iter().enumerate().filter(|&(task, _)| is_due[task]) {
        let weights = Lanes(std::array::from_fn(|_| [-value, *value][random.below(2)]));
        for (place, chance) in tasks.place_chances().entries(task) {
            by_place[place].add(chance, &weights);
        }
    }
    chain.place.iter().map(|&place| by_place[place as usize]).collect()
}

/// Picks `count` centres among the points, each the farthest from the earlier centres. Returns each
/// point's nearest centre, which for a centre is itself.
fn farthest_first(points: &[Lanes], count: usize, work: &Work) -> Result<Vec<usize>> {
    let (mut nearest, mut distances) = (vec![0; points.len()], vec![f64::INFINITY; points.len()]);
    let mut next = 0;
    for _ in 0..count {
        let (centre, mut farthest) = (next, -1.0);
        (distances[centre], nearest[centre]) = (-1.0, centre);
        for (i, (mut vector, distance)) in points.iter().copied().zip(&mut distances).enumerate() {
            vector.add(-1.0, &points[centre]);
            let squared = dot(&vector.0, &vector.0);
            if squared < *distance {
                (*distance, nearest[i]) = (squared, centre);
            }
            if *distance > farthest {
                (farthest, next) = (*distance, i);
            }
        }
        work.check()?;
    }
    Ok(nearest)
}
