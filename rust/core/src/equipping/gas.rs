//! The steps of GAS for equipping, where there are few candidates and all of them overlap.
//!
//! The dense and sparse steps skip the candidates that share no task with a change. Here there are
//! no such candidates, so the savings come from two other bounds. See [`crate::gas`] for the words.
//!
//! - When a candidate is chosen, the fall in another candidate's gain is their overlap, at no extra
//!   cost. Later additions only lower the overlap, so it bounds their swap, and few swaps have to
//!   be computed exactly.
//! - A gain has two parts, as a chance has in [`VisitChances`]. The pattern's part is cheap, and is
//!   kept exact. The remainder's part is expensive, so an old value serves as an upper bound until
//!   the candidate could win an addition or a swap.

use super::Constraints;
use super::visit_chances::{Residuals, VisitChances, dot};
use crate::gas::rounds::{self, GasSteps, MIN_IMPROVEMENT, SwapKind, TIE};
use crate::{Result, Work, simd};

/// The limit on the length of all [`Swappable::odds`] together, which then take 1 GB. Candidates
/// that are chosen beyond the limit cannot be swapped out.
const MAX_ODDS: usize = 1 << 27;
/// An allowance for rounding in a bound, as a fraction of the gain from which the bound came.
const ROUNDING: f64 = 1e-13;
/// A loop over more numbers than this is worth several threads.
const PARALLEL_ENTRIES: usize = 1 << 17;

/// A chosen candidate that may be swapped out.
struct Swappable {
    candidate: usize,
    /// `p / (1 - p)` for each unit. The odds times the unit's residual give the task loss.
    odds: Vec<f64>,
    /// For each of the pool, a number that gives an upper bound on the swap gain when it is added
    /// to the stored gain. It bounds the overlap once the stored gain is exact.
    overlaps: Vec<f64>,
    /// The value of [`EquipGas::version`] when the candidate was added.
    added_at: usize,
    loss: f64,
}

/// The state of GAS. An `index` is a position in `pool`.
struct EquipGas<'a> {
    chances: &'a VisitChances,
    /// The candidates that may be added, in ascending order.
    pool: Vec<usize>,
    costs: &'a [i64],
    /// The budget that is left.
    budget: i64,
    chosen: Vec<usize>,
    swappable: Vec<Swappable>,
    residuals: Residuals,
    /// The largest residual before the first addition. Tolerances for swaps are relative to it.
    max_value: f64,
    /// The sum of the residuals before the first addition.
    total_value: f64,
    /// The number of additions and removals so far.
    version: usize,
    /// For each index, the pattern's part of the gain.
    pattern_gains: Vec<f64>,
    /// For each index, an upper bound on the remainder's part of the gain.
    remainder_gains: Vec<f64>,
    /// For each index, the version at which its gain was exact, or 0 if a removal has followed.
    exact_at: Vec<usize>,
    is_chosen: Vec<bool>,
}

impl VisitChances {
    /// Runs GAS, and returns the candidates of the pool that it chooses, in the order of addition.
    ///
    /// # Errors
    /// If the constraints are invalid, or on an interrupt.
    pub fn select(&self, constraints: &Constraints, work: &Work) -> Result<Vec<usize>> {
        constraints.validate(self.candidates())?;
        let add = |residuals, &kept: &usize| self.after_adding(&residuals, &self.row(kept));
        let residuals = constraints.kept.iter().fold(self.residuals(self.values.clone()), add);
        let mut pool = constraints.pool.to_vec();
        pool.sort_unstable();
        let gas = EquipGas {
            chances: self,
            costs: constraints.costs,
            budget: constraints.budget,
            chosen: Vec::new(),
            swappable: Vec::new(),
            max_value: simd::max(&residuals.by_unit),
            total_value: residuals.by_unit.iter().sum(),
            version: 0,
            pattern_gains: self.pattern_gains(&pool, &residuals),
            remainder_gains: self.remainder_gains(&pool, &residuals, work)?,
            exact_at: vec![0; pool.len()],
            is_chosen: vec![false; pool.len()],
            residuals,
            pool,
        };
        Ok(rounds::run(gas, true, work)?.0)
    }

    fn pattern_gains(&self, candidates: &[usize], residuals: &Residuals) -> Vec<f64> {
        candidates.iter().map(|&candidate| self.pattern_gain(candidate, residuals)).collect()
    }

    fn remainder_gains(
        &self,
        candidates: &[usize],
        residuals: &Residuals,
        work: &Work,
    ) -> Result<Vec<f64>> {
        let entries = self.remainders.values.len() * candidates.len();
        let parallel = entries > PARALLEL_ENTRIES * self.candidates();
        let gain = |&candidate: &usize| self.remainder_gain(candidate, residuals);
        work.flat_map(parallel, candidates.chunks(16), |chunk| chunk.iter().map(gain).collect())
    }
}

impl GasSteps for EquipGas<'_> {
    type Id = usize;

    fn best_single(&mut self, work: &Work) -> Result<Option<(usize, f64)>> {
        Ok(self.best(Self::gain, work)?.map(|index| (self.pool[index], self.gain(index))))
    }

    fn add_best(&mut self, work: &Work) -> Result<bool> {
        let rate = |gas: &Self, index| gas.gain(index) / gas.cost(index) as f64;
        Ok(self.best(rate, work)?.map(|index| self.add(index)).is_some())
    }

    fn swap_best(&mut self, kind: SwapKind, work: &Work) -> Result<bool> {
        let [min, tie] = [MIN_IMPROVEMENT, TIE].map(|share| share * self.max_value);
        let residuals = &self.residuals.by_unit;
        let parallel = residuals.len() * self.swappable.len() > PARALLEL_ENTRIES;
        work.each(parallel, self.swappable.iter_mut(), |old| old.loss = dot(residuals, &old.odds))?;
        let may_win = |gas: &Self, index| {
            gas.swappable.iter().any(|old| gas.may_replace(old, index, kind, min - tie))
        };
        self.make_exact(may_win, work)?;
        let mut swappable = std::mem::take(&mut self.swappable);
        let search = |old| self.replacements(old, kind, min - tie);
        let found = work.map(parallel, swappable.iter_mut(), search)?;
        self.swappable = swappable;
        let swaps = found.iter().enumerate().flat_map(|(position, found)| {
            let old = self.swappable[position].candidate;
            found.iter().map(move |&(index, improvement)| (improvement, (index, old, position)))
        });
        let best = swaps.clone().map(|(improvement, _)| improvement).fold(0.0, f64::max);
        let tied = swaps.filter(|&(improvement, _)| best > min && improvement >= best - tie);
        let Some((index, _, position)) = tied.map(|(_, swap)| swap).min() else { return Ok(false) };
        self.remove(position, work)?;
        self.add(index);
        Ok(true)
    }

    fn solution(&self) -> (Vec<usize>, f64) {
        (self.chosen.clone(), self.total_value - self.residuals.by_unit.iter().sum::<f64>())
    }

    /// The value is a difference of two sums, so its rounding error is relative to the total value.
    fn allow_for_rounding(&self, value: f64) -> f64 {
        value + MIN_IMPROVEMENT * self.total_value
    }
}

impl EquipGas<'_> {
    /// The stored gain, which is an upper bound unless it is exact.
    fn gain(&self, index: usize) -> f64 {
        self.remainder_gains[index] + self.pattern_gains[index]
    }

    fn cost(&self, index: usize) -> i64 {
        self.costs[self.pool[index]]
    }

    /// Makes the gain exact at each index for which `is_needed` holds.
    fn make_exact(&mut self, is_needed: impl Fn(&Self, usize) -> bool, work: &Work) -> Result<()> {
        let is_stale = |&i: &usize| self.exact_at[i] < self.version && is_needed(self, i);
        let stale: Vec<usize> = (0..self.pool.len()).filter(is_stale).collect();
        let candidates: Vec<usize> = stale.iter().map(|&index| self.pool[index]).collect();
        let gains = self.chances.remainder_gains(&candidates, &self.residuals, work)?;
        for (index, gain) in stale.into_iter().zip(gains) {
            // Any one candidate that was added since the last exact gain may have caused all the
            // fall.
            let fall = self.remainder_gains[index] * (1.0 + ROUNDING) - gain;
            for old in self.swappable.iter_mut().filter(|old| old.added_at > self.exact_at[index]) {
                old.overlaps[index] += fall;
            }
            (self.remainder_gains[index], self.exact_at[index]) = (gain, self.version);
        }
        Ok(())
    }

    /// The index of the affordable candidate with the highest `score`, if any score is positive.
    fn best(&mut self, score: impl Fn(&Self, usize) -> f64, work: &Work) -> Result<Option<usize>> {
        let is_allowed = |gas: &Self, i: usize| !gas.is_chosen[i] && gas.cost(i) <= gas.budget;
        let allowed: Vec<usize> = (0..self.pool.len()).filter(|&i| is_allowed(self, i)).collect();
        let highest = allowed.iter().max_by(|&&a, &&b| score(self, a).total_cmp(&score(self, b)));
        let Some(&highest) = highest else { return Ok(None) };
        self.make_exact(|_, i| i == highest, work)?;
        let min = score(self, highest) * (1.0 - TIE);
        self.make_exact(|gas, i| is_allowed(gas, i) && score(gas, i) >= min, work)?;
        let best = allowed.iter().map(|&i| score(self, i)).fold(0.0, f64::max);
        Ok(allowed.into_iter().find(|&i| best > 0.0 && score(self, i) >= best * (1.0 - TIE)))
    }

    fn add(&mut self, index: usize) {
        let candidate = self.pool[index];
        let row = self.chances.row(candidate);
        self.residuals = self.chances.after_adding(&self.residuals, &row);
        self.version += 1;
        let pattern_gains = self.chances.pattern_gains(&self.pool, &self.residuals);
        if (self.swappable.len() + 1) * row.len() <= MAX_ODDS {
            let fall =
                |i: usize| self.pattern_gains[i] - pattern_gains[i] + ROUNDING * self.gain(i);
            let (overlaps, added_at) = ((0..self.pool.len()).map(fall).collect(), self.version);
            let odds = row.into_iter().map(|chance| chance / (1.0 - chance)).collect();
            self.swappable.push(Swappable { candidate, odds, overlaps, added_at, loss: 0.0 });
        }
        self.pattern_gains = pattern_gains;
        self.is_chosen[index] = true;
        self.budget -= self.costs[candidate];
        self.chosen.push(candidate);
    }

    /// Removes the candidate at this `position` in `swappable`, and makes the bounds valid again.
    fn remove(&mut self, position: usize, work: &Work) -> Result<()> {
        let chances = self.chances;
        let Swappable { candidate, odds, .. } = self.swappable.remove(position);
        let rise = product(&self.residuals.by_unit, &odds);
        // The other candidates' task losses rise too, by at most `rise` times the highest odds.
        let mut max_odds = vec![0.0_f64; rise.len()];
        for other in &self.swappable {
            max_odds.iter_mut().zip(&other.odds).for_each(|(max, &odds)| *max = max.max(odds));
        }
        let loss_rise = chances.residuals(product(&rise, &max_odds));
        let overlap_rises = chances.pattern_gains(&self.pool, &loss_rise);
        for other in &mut self.swappable {
            other.overlaps = sum(&other.overlaps, &overlap_rises);
        }
        // To save a pass over the remainders, their part of both rises goes into the gains.
        let both = chances.residuals(sum(&rise, &loss_rise.by_unit));
        let gains = sum(&self.remainder_gains, &chances.remainder_gains(&self.pool, &both, work)?);
        self.remainder_gains = gains.into_iter().map(|gain| gain * (1.0 + ROUNDING)).collect();
        self.exact_at.fill(0);
        self.version += 1;
        self.residuals = chances.residuals(sum(&self.residuals.by_unit, &rise));
        self.pattern_gains = chances.pattern_gains(&self.pool, &self.residuals);
        self.is_chosen[self.pool.partition_point(|&other| other < candidate)] = false;
        self.budget += self.costs[candidate];
        self.chosen.retain(|&other| other != candidate);
        Ok(())
    }

    /// An upper bound on the improvement from replacing `old` with the candidate at `index`.
    fn improvement(&self, old: &Swappable, index: usize) -> f64 {
        self.gain(index) + old.overlaps[index] - old.loss
    }

    /// Whether a swap is allowed and of this kind, and its bound is at least `min`.
    fn may_replace(&self, old: &Swappable, index: usize, kind: SwapKind, min: f64) -> bool {
        self.improvement(old, index) >= min
            && !self.is_chosen[index]
            && kind.costs(self.costs[old.candidate], self.budget).contains(&self.cost(index))
    }

    /// The (index, improvement) of each replacement for `old` with an improvement of at least
    /// `min`.
    fn replacements(&self, old: &mut Swappable, kind: SwapKind, min: f64) -> Vec<(usize, f64)> {
        let (mut task_losses, mut found) = (None, Vec::new());
        for index in (0..self.pool.len()).filter(|&index| self.exact_at[index] == self.version) {
            if self.may_replace(old, index, kind, min) {
                let task_losses = task_losses.get_or_insert_with(|| {
                    self.chances.residuals(product(&self.residuals.by_unit, &old.odds))
                });
                old.overlaps[index] = self.chances.gain(self.pool[index], task_losses);
                let improvement = self.improvement(old, index);
                // If a rounding error counted as an improvement, swaps could cycle forever.
                if improvement >= min.max(ROUNDING * old.loss) {
                    found.push((index, improvement));
                }
            }
        }
        found
    }
}

/// The element-wise product.
fn product(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(a, b)| a * b).collect()
}

/// The element-wise sum.
fn sum(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(a, b)| a + b).collect()
}
