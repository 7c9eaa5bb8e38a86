//! Lets states whose forecasts are nearly alike share one, where a plan can't hold them all.
//!
//! Forecasts converge, so each time the lead time doubles, half as many are kept. They are picked
//! farthest first (Gonzalez, 1985), which keeps the unusual ones that GAS is most likely to want,
//! and every other state takes the nearest. Distances are those between random projections.

use crate::kernels::{LANES, Lanes, dot};
use crate::random::Random;
use crate::{Chain, Lists, Result, Tasks, Work};

/// Which forecast each of some states uses in each later slot.
pub struct Pools {
    /// The states' indices, those whose forecasts are kept for longest first.
    pub order: Vec<usize>,
    /// For each step from which it holds, each state's stand-in, as a place in `order`.
    pub stand_ins: Vec<(usize, Vec<u32>)>,
}

/// How many of `states` forecasts each step keeps, at the most that `fits`.
pub fn counts(states: usize, steps: usize, fits: impl Fn(&[usize]) -> bool) -> Vec<usize> {
    let halving = |batches: usize| -> Vec<usize> {
        let count = |lead: usize| states.min(LANES * (batches >> lead.ilog2()).max(1));
        (1..=steps).map(count).collect()
    };
    let (mut low, mut high) = (1, states.div_ceil(LANES) * steps + 1);
    while high - low > 1 {
        let middle = low.midpoint(high);
        if fits(&halving(middle)) { low = middle } else { high = middle }
    }
    halving(low)
}

impl Pools {
    /// Keeps `counts[step]` of the states' forecasts at each step.
    pub fn new(
        (chain, tasks): (&Chain, &Tasks),
        due: &Lists,
        states: &[u32],
        counts: &[usize],
        work: &Work,
    ) -> Result<Self> {
        let mut order: Vec<usize> = (0..states.len()).collect();
        let (mut levels, mut kept) = (vec![(0, order.clone())], states.len());
        let (mut projected, mut steps) = (Vec::new(), 0);
        for (step, &count) in counts.iter().enumerate() {
            if count == kept {
                continue;
            }
            if steps == 0 {
                projected = projections(chain, tasks, due);
            }
            for _ in std::mem::replace(&mut steps, step + 1)..=step {
                let live = chain.expect(&projected);
                projected[..live.len()].copy_from_slice(&live);
                work.check()?;
            }
            let points: Vec<_> =
                order[..kept].iter().map(|&at| projected[states[at] as usize]).collect();
            let (picked, nearest) = farthest_first(&points, count, work)?;
            let mut moves_to = vec![0; states.len()];
            order.iter().zip(nearest).for_each(|(&at, near)| moves_to[at] = order[near]);
            levels
                .push((step, levels[levels.len() - 1].1.iter().map(|&at| moves_to[at]).collect()));
            let mut is_picked = vec![false; states.len()];
            for point in picked {
                is_picked[order[point]] = true;
            }
            order[..kept].sort_by_key(|&at| !is_picked[at]);
            kept = count;
        }
        let mut place = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&at, index)| place[at] = index);
        let placed =
            |(step, level): (_, Vec<usize>)| (step, level.iter().map(|&at| place[at]).collect());
        Ok(Self { stand_ins: levels.into_iter().map(placed).collect(), order })
    }
}

/// For each state, sums of its chances of being in the due tasks' ranges now, with random signs.
fn projections(chain: &Chain, tasks: &Tasks, due: &Lists) -> Vec<Lanes> {
    let (mut of_place, mut random) = (vec![Lanes::default(); chain.places], Random::new(0, 0));
    let mut is_due = vec![false; tasks.value.len()];
    due.items().iter().for_each(|&task| is_due[task as usize] = true);
    for (task, value) in tasks.value.iter().enumerate().filter(|&(task, _)| is_due[task]) {
        let signs = Lanes(std::array::from_fn(|_| [-value, *value][random.below(2)]));
        for (place, chance) in tasks.areas().entries(task) {
            of_place[place].add(chance, &signs);
        }
    }
    chain.place.iter().map(|&place| of_place[place as usize]).collect()
}

/// Picks `count` points, each the farthest from those before it. Also gives each point's nearest.
fn farthest_first(points: &[Lanes], count: usize, work: &Work) -> Result<(Vec<usize>, Vec<usize>)> {
    let (mut picked, mut nearest) = (Vec::new(), vec![0; points.len()]);
    let (mut distances, mut next) = (vec![f64::INFINITY; points.len()], 0);
    for _ in 0..count {
        let (pick, mut farthest) = (next, -1.0);
        picked.push(pick);
        (distances[pick], nearest[pick]) = (-1.0, pick);
        for (at, (mut gap, distance)) in points.iter().copied().zip(&mut distances).enumerate() {
            gap.add(-1.0, &points[pick]);
            let squared = dot(&gap.0, &gap.0);
            if squared < *distance {
                (*distance, nearest[at]) = (squared, pick);
            }
            if *distance > farthest {
                (farthest, next) = (*distance, at);
            }
        }
        work.check()?;
    }
    Ok((picked, nearest))
}
