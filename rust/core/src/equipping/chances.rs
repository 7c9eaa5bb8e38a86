//! The chance that each candidate covers each unit on a day to come.
//!
//! Every candidate has some chance nearly everywhere, so the table would be dense. It is kept as
//! its two parts instead: the fleet's pattern, scaled for each candidate and kind of unit, and a
//! sparse remainder where the candidate has been itself.

use std::ops::Range;

use super::ranking::{Growing, Terms, rank};
use crate::error::{require, require_values};
use crate::{Lists, Result, Work};

/// Below this a unit is no longer wanted, which keeps slow subnormal numbers out of the sums.
const NEGLIGIBLE: f64 = 1e-200;

/// `chance[j][i] = scale[j][kind of i] * pattern[i] + own[j][i]`, always below 1.
pub struct Chances {
    pub(super) worth: Vec<f64>,
    pattern: Vec<f64>,
    /// The units of each kind.
    kinds: Vec<Range<usize>>,
    /// By candidate, then kind.
    scale: Vec<f64>,
    known: Lists,
    /// Parallel to the items of `known`.
    own: Vec<f64>,
}

/// How much each unit is wanted, ready to be weighed against any candidate.
pub(super) struct Wants {
    pub of_unit: Vec<f64>,
    /// For each kind, the sum of want times pattern.
    of_kind: Vec<f64>,
}

impl Chances {
    /// Units come in order of kind, and kind `k` is those in `cuts[k]..cuts[k + 1]`. `own` is
    /// a compressed sparse matrix with `starts` and `units`.
    ///
    /// # Errors
    /// If the arrays disagree, or a chance is not from 0 to below 1.
    pub fn new(
        [worth, pattern, scale, own]: [&[f64]; 4],
        cuts: &[usize],
        [starts, units]: [&[i64]; 2],
    ) -> Result<Self> {
        let known = Lists::new(starts, units, worth.len())?;
        let whole = cuts.first() == Some(&0) && cuts.last() == Some(&worth.len());
        require(whole && cuts.is_sorted() && pattern.len() == worth.len(), "the kinds don't fit")?;
        let kinds: Vec<_> = cuts.windows(2).map(|cut| cut[0]..cut[1]).collect();
        let fits = scale.len() == known.len() * kinds.len() && own.len() == known.items().len();
        require(fits, "the scales or the remainders don't fit")?;
        [worth, pattern, scale, own].into_iter().try_for_each(require_values)?;
        let [worth, pattern, scale, own] = [worth, pattern, scale, own].map(<[f64]>::to_vec);
        let chances = Self { worth, pattern, kinds, scale, known, own };
        let is_sound = |each| chances.row(each).iter().all(|&chance| chance < 1.0);
        require((0..chances.candidates()).all(is_sound), "chances must be below 1")?;
        Ok(chances)
    }

    /// How many candidates there are.
    #[must_use]
    pub fn candidates(&self) -> usize {
        self.known.len()
    }

    /// The number of sparse entries, which is what weighing every candidate costs.
    pub(super) fn entries(&self) -> usize {
        self.own.len()
    }

    fn scale(&self, candidate: usize) -> &[f64] {
        &self.scale[candidate * self.kinds.len()..][..self.kinds.len()]
    }

    fn own(&self, candidate: usize) -> (&[u32], &[f64]) {
        (&self.known[candidate], &self.own[self.known.span(candidate)])
    }

    /// One candidate's chance of every unit.
    ///
    /// # Panics
    /// If there is no such candidate.
    #[must_use]
    pub fn row(&self, candidate: usize) -> Vec<f64> {
        let mut row = Vec::with_capacity(self.pattern.len());
        for (kind, scale) in self.kinds.iter().zip(self.scale(candidate)) {
            row.extend(self.pattern[kind.clone()].iter().map(|pattern| scale * pattern));
        }
        let (units, own) = self.own(candidate);
        units.iter().zip(own).for_each(|(&unit, own)| row[unit as usize] += own);
        row
    }

    pub(super) fn wants(&self, of_unit: Vec<f64>) -> Wants {
        let sum = |kind: &Range<usize>| dot(&of_unit[kind.clone()], &self.pattern[kind.clone()]);
        Wants { of_kind: self.kinds.iter().map(sum).collect(), of_unit }
    }

    /// What is still wanted once a candidate with these chances has joined.
    pub(super) fn after(&self, wants: &Wants, row: &[f64]) -> Wants {
        let left = wants.of_unit.iter().zip(row).map(|(want, chance)| want * (1.0 - chance));
        self.wants(left.map(|want| if want < NEGLIGIBLE { 0.0 } else { want }).collect())
    }

    /// The sum of want times chance.
    pub(super) fn weigh(&self, candidate: usize, wants: &Wants) -> f64 {
        self.weigh_own(candidate, wants) + self.weigh_pattern(candidate, wants)
    }

    /// The pattern's part of that sum, which takes one term a kind.
    pub(super) fn weigh_pattern(&self, candidate: usize, wants: &Wants) -> f64 {
        dot(self.scale(candidate), &wants.of_kind)
    }

    /// The remainder's part, which takes nearly all the time.
    pub(super) fn weigh_own(&self, candidate: usize, wants: &Wants) -> f64 {
        let (units, own) = self.own(candidate);
        let ((units, last_units), (own, last_own)) = (units.as_chunks::<4>(), own.as_chunks::<4>());
        let term = |unit: u32, own: f64| wants.of_unit[unit as usize] * own;
        let mut sums = [0.0; 4];
        for (units, own) in units.iter().zip(own) {
            sums = std::array::from_fn(|lane| sums[lane] + term(units[lane], own[lane]));
        }
        let rest = last_units.iter().zip(last_own).map(|(&unit, &own)| term(unit, own));
        sums.into_iter().chain(rest).sum()
    }

    /// What each of `order` is expected to add to those before it.
    ///
    /// # Errors
    /// If a candidate is unknown.
    pub fn gains(&self, order: &[usize]) -> Result<Vec<f64>> {
        require(order.iter().all(|&each| each < self.candidates()), "a candidate is unknown")?;
        let mut set = Expected { chances: self, wants: self.wants(self.worth.clone()) };
        let take = |&each: &usize| {
            let gain = set.gain(each);
            set.add(each);
            gain
        };
        Ok(order.iter().map(take).collect())
    }

    /// Greedy adding alone.
    ///
    /// # Errors
    /// If the terms are unsound, or on an interrupt.
    pub fn rank(&self, terms: &Terms, most: usize, work: &Work) -> Result<Vec<usize>> {
        terms.check(self.candidates())?;
        rank(Expected { chances: self, wants: self.wants(self.worth.clone()) }, terms, most, work)
    }
}

struct Expected<'a> {
    chances: &'a Chances,
    wants: Wants,
}

impl Growing for Expected<'_> {
    fn gain(&mut self, candidate: usize) -> f64 {
        self.chances.weigh(candidate, &self.wants)
    }

    fn add(&mut self, candidate: usize) {
        self.wants = self.chances.after(&self.wants, &self.chances.row(candidate));
    }
}

/// The sum of products, in eight lanes that are added in a fixed order.
pub(super) fn dot(left: &[f64], right: &[f64]) -> f64 {
    let ((left, last_left), (right, last_right)) = (left.as_chunks::<8>(), right.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (left, right) in left.iter().zip(right) {
        sums = std::array::from_fn(|lane| sums[lane] + left[lane] * right[lane]);
    }
    sums.into_iter().chain(last_left.iter().zip(last_right).map(|(a, b)| a * b)).sum()
}
