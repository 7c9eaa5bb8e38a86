//! Computes forecasts forwards from the vehicles' states. This is the faster method with many
//! tasks.
//!
//! Each state's distribution is advanced one slot at a time, and summed over the range of each task
//! that is due. States are processed in batches of [`LANES`].

use super::Query;
use crate::simd::{LANES, Lanes, smaller, weighted_sums};
use crate::{Lists, MarkovChain, Result, Tasks, Work};

/// For each later slot, the number of vector operations that one batch of states needs.
pub fn efforts(chain: &MarkovChain, tasks: &Tasks, due: &Lists) -> Vec<usize> {
    let places = |&task: &u32| tasks.place_chances().columns[task as usize].len();
    let effort = |k| chain.transitions.values.len() + due[k].iter().map(places).sum::<usize>();
    (0..due.len()).map(effort).collect()
}

/// For each later slot, a table of chances: the first `counts[offset]` of `states`, by the tasks
/// that are `due` in that slot. Counts must not increase. Rows of states that are not active are
/// left at 0.
pub fn tables(query: Query, counts: &[usize], work: &Work) -> Result<Vec<Vec<f64>>> {
    let Query { chain, tasks, due, states } = query;
    let mut tables: Vec<_> = (0..due.len()).map(|k| vec![0.0; counts[k] * due[k].len()]).collect();
    // A job is a batch of states, with that batch's rows of each table.
    let mut jobs: Vec<_> = states.chunks(LANES).map(|states| (states, Vec::new())).collect();
    for (offset, table) in tables.iter_mut().enumerate() {
        let chunks = table.chunks_mut(LANES * due[offset].len().max(1));
        jobs.iter_mut().zip(chunks).for_each(|((_, outputs), rows)| outputs.push((offset, rows)));
    }
    let (transposed, ranges) = (chain.transposed(), tasks.place_chances());
    work.each(jobs.len() > 1, jobs.into_iter(), |(states, outputs)| {
        let (mut by_state, mut advanced) = (vec![Lanes::default(); transposed.len()], 0);
        for (lane, &state) in states.iter().enumerate().filter(|&(_, &s)| chain.is_active(s)) {
            by_state[state as usize].0[lane] = 1.0;
        }
        let (mut next, mut by_place) = (by_state.clone(), vec![Lanes::default(); chain.places]);
        for (offset, rows) in outputs {
            for _ in std::mem::replace(&mut advanced, offset + 1)..=offset {
                transposed.multiply(&by_state, &mut next);
                std::mem::swap(&mut by_state, &mut next);
            }
            by_place.fill(Lanes::default());
            for (&place, chances) in chain.place.iter().zip(&by_state) {
                by_place[place as usize].add(1.0, chances);
            }
            let mut columns = Vec::with_capacity(due[offset].len());
            let due_ranges = due[offset].iter().map(|&task| ranges.row(task as usize));
            weighted_sums(due_ranges, &by_place, &mut columns);
            for (lane, row) in rows.chunks_mut(columns.len()).enumerate() {
                row.iter_mut().zip(&columns).for_each(|(p, sums)| *p = smaller(sums.0[lane], 1.0));
            }
        }
    })?;
    Ok(tables)
}
