//! Ranks candidates by lazy greedy: greedy adding with no swaps.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Constraints;
use crate::{Result, Work};

/// A set of candidates with a submodular value: adding one candidate never raises another's gain.
pub trait GreedySet {
    fn gain(&mut self, candidate: usize) -> f64;
    fn add(&mut self, candidate: usize);
}

/// Adds up to `limit` candidates of the pool to the empty `set`, each time the affordable one with
/// the largest gain per cost. The lowest index wins a tie. Returns the candidates in that order.
///
/// An old gain is an upper bound, so only the candidate at the top of the heap is recomputed.
pub fn rank(
    mut set: impl GreedySet,
    &Constraints { kept, pool, costs, mut budget }: &Constraints,
    limit: usize,
    work: &Work,
) -> Result<Vec<usize>> {
    for &candidate in kept {
        set.add(candidate);
    }
    // The bits of floats that are not negative sort as the floats do.
    let key = |rate: f64, candidate| (rate.abs().to_bits(), Reverse(candidate));
    let mut heap: BinaryHeap<_> = pool.iter().map(|&c| key(f64::INFINITY, c)).collect();
    let mut order = Vec::new();
    while order.len() < limit
        && let Some((_, Reverse(candidate))) = heap.pop()
    {
        work.check()?;
        if costs[candidate] > budget {
            continue;
        }
        let exact = key(set.gain(candidate) / costs[candidate] as f64, candidate);
        if heap.peek().is_some_and(|next| *next > exact) {
            heap.push(exact);
        } else {
            set.add(candidate);
            order.push(candidate);
            budget -= costs[candidate];
        }
    }
    Ok(order)
}
