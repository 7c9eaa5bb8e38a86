//! The terms of a choice, and plain greedy under them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::error::{require, require_costs};
use crate::{Result, Work};

/// What may be chosen.
pub struct Terms<'a> {
    /// Candidates that are in the set already, at no further cost.
    pub given: &'a [usize],
    /// Those that may join them.
    pub pool: &'a [usize],
    /// Each candidate's price.
    pub costs: &'a [i64],
    /// The most that those who join may cost together.
    pub money: i64,
}

impl Terms<'_> {
    pub(super) fn check(&self, candidates: usize) -> Result<()> {
        require(self.costs.len() == candidates, "costs needs one entry for each candidate")?;
        require_costs(self.costs)?;
        require(self.money >= 0, "the money can't be below 0")?;
        let mut named = vec![false; candidates];
        let is_new =
            |&each: &usize| each < candidates && !std::mem::replace(&mut named[each], true);
        require(
            self.given.iter().chain(self.pool).all(is_new),
            "a candidate is unknown or repeated",
        )
    }
}

/// A growing set, in which no candidate's gain ever rises.
pub(super) trait Growing {
    fn gain(&mut self, candidate: usize) -> f64;
    fn add(&mut self, candidate: usize);
}

/// Up to `most` of the pool, each the affordable one with the largest gain per cost. Ties go to
/// the lowest index. An old gain is a bound, so only the leader's is worked out again.
pub(super) fn rank(
    mut set: impl Growing,
    terms: &Terms,
    most: usize,
    work: &Work,
) -> Result<Vec<usize>> {
    terms.given.iter().for_each(|&each| set.add(each));
    // The bits of a number that isn't negative sort as it does.
    let mut waiting: BinaryHeap<_> =
        terms.pool.iter().map(|&each| (f64::INFINITY.to_bits(), Reverse(each))).collect();
    let (mut order, mut money) = (Vec::new(), terms.money);
    while order.len() < most
        && let Some((_, Reverse(each))) = waiting.pop()
    {
        work.check()?;
        if terms.costs[each] > money {
            continue;
        }
        let fresh = ((set.gain(each) / terms.costs[each] as f64).abs().to_bits(), Reverse(each));
        if waiting.peek().is_some_and(|next| *next > fresh) {
            waiting.push(fresh);
        } else {
            set.add(each);
            order.push(each);
            money -= terms.costs[each];
        }
    }
    Ok(order)
}
