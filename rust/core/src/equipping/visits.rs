//! The units that each candidate visited on some recorded days, and the value of a set of
//! candidates.

use std::sync::Arc;

use super::greedy::{GreedySet, rank};
use super::{Constraints, require_candidates};
use crate::error::{require, require_amounts, require_indices, require_same};
use crate::simd::set_bits;
use crate::{Lists, Result, Work};

/// The visits of one day.
pub struct DayVisits {
    /// The distinct units that each candidate visited.
    pub(super) units: Lists,
    /// One more than the highest unit.
    unit_limit: usize,
}

impl DayVisits {
    /// Merges the units of each candidate's paths. `path_units` has the units of each path, and
    /// `candidates` has each path's candidate, below `count`. A negative candidate skips the path.
    ///
    /// # Errors
    /// Unless there is one valid candidate for each path.
    pub fn new(path_units: &Lists, candidates: &[i64], count: usize) -> Result<Self> {
        require(candidates.len() == path_units.len(), "each path needs a candidate")?;
        require(candidates.iter().all(|&c| c < count as i64), "a candidate is out of range")?;
        let pairs = candidates.iter().zip(0..).filter(|&(&candidate, _)| candidate >= 0);
        let paths = Lists::group(count, pairs.map(|(&candidate, path)| (candidate as u32, path)));
        let (mut units, unit_limit) = (Lists::default(), path_units.item_limit());
        let mut last_visitor = vec![usize::MAX; unit_limit];
        for c in 0..count {
            let all = paths[c].iter().flat_map(|&path| &path_units[path as usize]).copied();
            units.push(all.filter(|&u| std::mem::replace(&mut last_visitor[u as usize], c) != c));
        }
        Ok(Self { units, unit_limit })
    }
}

/// The visits of some days. A set of candidates earns a unit's value on each of the first
/// `days_needed` days on which any of them visits the unit.
pub struct Visits {
    pub(super) days: Vec<Arc<DayVisits>>,
    pub(super) values: Vec<f64>,
    pub(super) days_needed: usize,
    pub(super) candidates: usize,
}

impl Visits {
    /// Combines days that have the same candidates. `values` has one entry for each unit.
    ///
    /// # Errors
    /// If there are no days, their candidates differ, `days_needed` is 0, or a value is missing or
    /// out of range.
    pub fn new(days: Vec<Arc<DayVisits>>, values: &[f64], days_needed: usize) -> Result<Self> {
        require(!days.is_empty() && days_needed > 0, "the number of days must be at least 1")?;
        let candidates = days[0].units.len();
        let is_same_fleet = days.iter().all(|day| day.units.len() == candidates);
        require(is_same_fleet, "the days have different numbers of candidates")?;
        require(days.iter().all(|day| day.unit_limit <= values.len()), "a unit has no value")?;
        require_amounts(values, "values")?;
        Ok(Self { days, values: values.to_vec(), days_needed, candidates })
    }

    /// For each order of candidates, the gain of each when it is added after those before it.
    ///
    /// # Errors
    /// If a candidate is out of range, or on an interrupt.
    pub fn gains(&self, orders: &[Vec<usize>], work: &Work) -> Result<Vec<Vec<f64>>> {
        orders.iter().try_for_each(|order| require_candidates(order, self.candidates))?;
        work.map(orders.len() > 1, orders.iter(), |order| {
            let mut set = RecordedCoverage::new(self);
            order.iter().map(|&candidate| set.add_with_gain(candidate)).collect()
        })
    }

    /// For each unit, the number of days on which any of `chosen` visited it.
    ///
    /// # Errors
    /// If a candidate is out of range.
    pub fn days_covered(&self, chosen: &[usize]) -> Result<Vec<i64>> {
        require_candidates(chosen, self.candidates)?;
        let mut set = RecordedCoverage::new(self);
        for &candidate in chosen {
            set.add(candidate);
        }
        Ok(set.days_covered.into_iter().map(i64::from).collect())
    }

    /// Returns up to `limit` candidates in the order in which greedy adding chooses them on these
    /// days.
    ///
    /// # Errors
    /// If the constraints are invalid, or on an interrupt.
    pub fn rank(&self, constraints: &Constraints, limit: usize, work: &Work) -> Result<Vec<usize>> {
        constraints.validate(self.candidates)?;
        rank(RecordedCoverage::new(self), constraints, limit, work)
    }

    /// Sums `amounts` over the visited units, into a row-major table of days by candidates by
    /// kinds. `kinds` has each unit's kind, which is below `count`.
    ///
    /// # Errors
    /// If a unit has no amount or no valid kind, or on an interrupt.
    pub fn sum_by_kind(
        &self,
        amounts: &[f64],
        kinds: &[i64],
        count: usize,
        work: &Work,
    ) -> Result<Vec<f64>> {
        let lengths = [self.values.len(), amounts.len(), kinds.len()];
        require_same(&lengths, "each unit needs an amount and a kind")?;
        require(count > 0, "there must be at least one kind")?;
        require_indices(kinds, count, "a kind is out of range")?;
        let days = work.map(true, self.days.iter(), |day| {
            let mut sums = vec![0.0; self.candidates * count];
            for (candidate, sums) in sums.chunks_mut(count).enumerate() {
                for &unit in &day.units[candidate] {
                    sums[kinds[unit as usize] as usize] += amounts[unit as usize];
                }
            }
            sums
        })?;
        Ok(days.concat())
    }

    /// For each unit, the total weight of its visits. `weights` is a table of days by candidates.
    ///
    /// # Errors
    /// If `weights` has the wrong length.
    pub fn sum_by_unit(&self, weights: &[f64]) -> Result<Vec<f64>> {
        self.validate_weights(weights)?;
        let mut sums = vec![0.0; self.values.len()];
        let rows = self.days.iter().flat_map(|day| (0..self.candidates).map(|c| &day.units[c]));
        for (units, weight) in rows.zip(weights) {
            for &unit in units {
                sums[unit as usize] += weight;
            }
        }
        Ok(sums)
    }

    /// For each candidate, the units that it ever visited, in ascending order, each with the total
    /// weight of those visits. `weights` is a table of days by candidates.
    ///
    /// # Errors
    /// If `weights` has the wrong length, or on an interrupt.
    pub fn frequencies(&self, weights: &[f64], work: &Work) -> Result<Vec<Vec<(u32, f64)>>> {
        self.validate_weights(weights)?;
        work.flat_map(true, (0..self.candidates).step_by(64), |first| {
            let mut sums = vec![0.0; self.values.len()];
            let mut visited = vec![0_u64; self.values.len().div_ceil(64)];
            let row = |candidate: usize| {
                visited.fill(0);
                for (day, weights) in self.days.iter().zip(weights.chunks(self.candidates)) {
                    for &unit in &day.units[candidate] {
                        sums[unit as usize] += weights[candidate];
                        visited[unit as usize / 64] |= 1 << (unit % 64);
                    }
                }
                let mut row =
                    Vec::with_capacity(visited.iter().map(|w| w.count_ones() as usize).sum());
                row.extend(set_bits(&visited).map(|u| (u as u32, std::mem::take(&mut sums[u]))));
                row
            };
            (first..self.candidates.min(first + 64)).map(row).collect()
        })
    }

    fn validate_weights(&self, weights: &[f64]) -> Result<()> {
        let expected = self.days.len() * self.candidates;
        require(weights.len() == expected, "weights needs one entry for each day and candidate")
    }
}

/// What a set of candidates covers on the recorded days.
struct RecordedCoverage<'a> {
    visits: &'a Visits,
    /// A row-major table of days by units.
    is_covered: Vec<bool>,
    /// For each unit, the number of days on which it is covered.
    days_covered: Vec<u32>,
}

impl<'a> RecordedCoverage<'a> {
    fn new(visits: &'a Visits) -> Self {
        let (days, units) = (visits.days.len(), visits.values.len());
        Self { visits, is_covered: vec![false; days * units], days_covered: vec![0; units] }
    }

    /// Adds a candidate, and returns its gain.
    fn add_with_gain(&mut self, candidate: usize) -> f64 {
        let Visits { days, values, days_needed, .. } = self.visits;
        let mut gain = 0.0;
        for (day, is_covered) in days.iter().zip(self.is_covered.chunks_mut(values.len().max(1))) {
            for unit in day.units[candidate].iter().map(|&unit| unit as usize) {
                if !is_covered[unit] {
                    is_covered[unit] = true;
                    let is_needed = (self.days_covered[unit] as usize) < *days_needed;
                    gain += if is_needed { values[unit] } else { 0.0 };
                    self.days_covered[unit] += 1;
                }
            }
        }
        gain
    }
}

impl GreedySet for RecordedCoverage<'_> {
    fn gain(&mut self, candidate: usize) -> f64 {
        let Visits { days, values, days_needed, .. } = self.visits;
        // The candidate's own earlier days count towards `days_needed`. So its visits are counted
        // as they are found, and subtracted again at the end.
        let (mut gain, mut counted) = (0.0, Vec::new());
        for (day, is_covered) in days.iter().zip(self.is_covered.chunks(values.len().max(1))) {
            for unit in day.units[candidate].iter().map(|&unit| unit as usize) {
                if !is_covered[unit] && (self.days_covered[unit] as usize) < *days_needed {
                    gain += values[unit];
                    self.days_covered[unit] += 1;
                    counted.push(unit);
                }
            }
        }
        for unit in counted {
            self.days_covered[unit] -= 1;
        }
        gain
    }

    fn add(&mut self, candidate: usize) {
        self.add_with_gain(candidate);
    }
}
