//! Chances worked out forwards from the users' states, which suits many tasks.

use crate::kernels::{LANES, Lanes, mix, smaller};
use crate::{Chain, Lists, Result, Tasks, Work};

/// How many moves and places must be followed for each [`LANES`] states, at each step.
pub fn efforts(chain: &Chain, tasks: &Tasks, due: &Lists) -> Vec<usize> {
    let places = |&task: &u32| tasks.areas().lists[task as usize].len();
    let effort = |step| chain.chances.len() + due[step].iter().map(places).sum::<usize>();
    (0..due.len()).map(effort).collect()
}

/// For each later slot, a table of as many of the first `states` as its entry of `counts` says, by
/// the tasks that are `due` then. Counts never rise. Rows of states that aren't live are left at 0.
pub fn tables(
    (chain, tasks): (&Chain, &Tasks),
    due: &Lists,
    states: &[u32],
    counts: &[usize],
    work: &Work,
) -> Result<Vec<Vec<f64>>> {
    let mut tables: Vec<_> =
        (0..due.len()).map(|at| vec![0.0; counts[at] * due[at].len()]).collect();
    let start = |states: &[u32]| {
        let mut mass = vec![Lanes::default(); chain.moves.len()];
        for (lane, &state) in states.iter().enumerate() {
            if let Some(lanes) = mass.get_mut(state as usize) {
                lanes.0[lane] = 1.0;
            }
        }
        mass
    };
    let mut jobs: Vec<_> = states.chunks(LANES).map(|states| (states, Vec::new())).collect();
    for (step, table) in tables.iter_mut().enumerate() {
        let parts = table.chunks_mut(LANES * due[step].len().max(1));
        jobs.iter_mut().zip(parts).for_each(|((_, parts), part)| parts.push((step, part)));
    }
    let (arrivals, areas) = (chain.arrivals(), tasks.areas());
    work.each(jobs.len() > 1, jobs.into_iter(), |(states, parts)| {
        let (mut mass, mut steps) = (start(states), 0);
        let (mut next, mut of_place) = (mass.clone(), vec![Lanes::default(); chain.places]);
        for (step, part) in parts {
            for _ in std::mem::replace(&mut steps, step + 1)..=step {
                for (state, next) in next.iter_mut().enumerate() {
                    *next = mix(&arrivals.lists[state], arrivals.chances_of(state), &mass);
                }
                std::mem::swap(&mut mass, &mut next);
            }
            of_place.fill(Lanes::default());
            for (&place, mass) in chain.place.iter().zip(&mass) {
                of_place[place as usize].add(1.0, mass);
            }
            let in_range = |&task: &u32| {
                mix(&areas.lists[task as usize], areas.chances_of(task as usize), &of_place)
            };
            let columns: Vec<Lanes> = due[step].iter().map(in_range).collect();
            for (lane, row) in part.chunks_mut(columns.len()).enumerate() {
                row.iter_mut()
                    .zip(&columns)
                    .for_each(|(p, lanes)| *p = smaller(lanes.0[lane], 1.0));
            }
        }
    })?;
    Ok(tables)
}
