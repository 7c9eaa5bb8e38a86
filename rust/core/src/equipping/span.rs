//! What each candidate covered on some days, and what a set of them earns.

use std::sync::Arc;

use super::ranking::{Growing, Terms, rank};
use crate::error::{require, require_values};
use crate::{Lists, Result, Work};

/// The units that each candidate entered on one day, each once.
pub struct Day {
    pub(super) entered: Lists,
    /// One more than the highest unit.
    units: usize,
}

impl Day {
    /// Pools the units of each path with those of its owner's other paths. A path whose owner is
    /// negative is nobody's.
    ///
    /// # Errors
    /// If the owners don't fit the paths.
    pub fn new(paths: &Lists, owners: &[i64], candidates: usize) -> Result<Self> {
        let known = owners.iter().all(|&owner| owner < candidates as i64);
        require(known && owners.len() == paths.len(), "each path needs a known owner")?;
        let units = paths.items().iter().max().map_or(0, |&unit| unit as usize + 1);
        let owned = owners.iter().zip(0..).filter(|(owner, _)| **owner >= 0);
        let owned = Lists::group(candidates, owned.map(|(&owner, path)| (owner as u32, path)));
        let (mut entered, mut latest) = (Lists::default(), vec![usize::MAX; units]);
        for owner in 0..candidates {
            let all = owned[owner].iter().flat_map(|&path| &paths[path as usize]).copied();
            entered.push(
                all.filter(|&unit| std::mem::replace(&mut latest[unit as usize], owner) != owner),
            );
        }
        Ok(Self { entered, units })
    }
}

/// Some days. A unit earns its worth on each of the first `need` of them on which it is covered.
pub struct Span {
    pub(super) days: Vec<Arc<Day>>,
    pub(super) worth: Vec<f64>,
    pub(super) need: usize,
    pub(super) candidates: usize,
}

impl Span {
    /// # Errors
    /// If there is no day, the days are of different fleets, or a unit has no sound worth.
    pub fn new(days: Vec<Arc<Day>>, worth: &[f64], need: usize) -> Result<Self> {
        require(!days.is_empty() && need > 0, "a span needs a day, and a unit a visit")?;
        let candidates = days[0].entered.len();
        let fits = |day: &Arc<Day>| day.entered.len() == candidates && day.units <= worth.len();
        require(days.iter().all(fits), "the days don't fit each other or the units")?;
        require_values(worth)?;
        Ok(Self { days, worth: worth.to_vec(), need, candidates })
    }

    fn check(&self, named: &[usize]) -> Result<()> {
        require(named.iter().all(|&each| each < self.candidates), "a candidate is unknown")
    }

    /// For each order, what each of its candidates adds to those before it.
    ///
    /// # Errors
    /// If a candidate is unknown, or on an interrupt.
    pub fn gains(&self, orders: &[Vec<usize>], work: &Work) -> Result<Vec<Vec<f64>>> {
        orders.iter().try_for_each(|order| self.check(order))?;
        work.map(orders.len() > 1, orders.len(), |index| {
            let mut set = Covered::new(self);
            orders[index].iter().map(|&each| set.take(each)).collect()
        })
    }

    /// For each unit, the number of days on which one of `chosen` entered it.
    ///
    /// # Errors
    /// If a candidate is unknown.
    pub fn days_covered(&self, chosen: &[usize]) -> Result<Vec<i64>> {
        self.check(chosen)?;
        let mut set = Covered::new(self);
        for &each in chosen {
            set.add(each);
        }
        Ok(set.days.into_iter().map(i64::from).collect())
    }

    /// Plain greedy on these very days.
    ///
    /// # Errors
    /// If the terms are unsound, or on an interrupt.
    pub fn rank(&self, terms: &Terms, most: usize, work: &Work) -> Result<Vec<usize>> {
        terms.check(self.candidates)?;
        rank(Covered::new(self), terms, most, work)
    }

    /// By day, then candidate, then kind: the sum of `amounts` over the units entered.
    ///
    /// # Errors
    /// If a unit has no amount or no kind below `count`, or on an interrupt.
    pub fn tally(
        &self,
        amounts: &[f64],
        kinds: &[i64],
        count: usize,
        work: &Work,
    ) -> Result<Vec<f64>> {
        let known = count > 0 && kinds.iter().all(|kind| (0..count as i64).contains(kind));
        let whole = amounts.len() == self.worth.len() && kinds.len() == self.worth.len();
        require(known && whole, "each unit needs an amount and a kind")?;
        let days = work.map(true, self.days.len(), |day| {
            let mut sums = vec![0.0; self.candidates * count];
            for (candidate, sums) in sums.chunks_mut(count).enumerate() {
                for &unit in &self.days[day].entered[candidate] {
                    sums[kinds[unit as usize] as usize] += amounts[unit as usize];
                }
            }
            sums
        })?;
        Ok(days.concat())
    }

    /// For each unit, the sum of `scales` over its visits. `scales` goes by day, then candidate.
    ///
    /// # Errors
    /// If the scales don't fit.
    pub fn visits(&self, scales: &[f64]) -> Result<Vec<f64>> {
        require(scales.len() == self.days.len() * self.candidates, "the scales don't fit")?;
        let mut sums = vec![0.0; self.worth.len()];
        let rows = self.days.iter().flat_map(|day| (0..self.candidates).map(|j| &day.entered[j]));
        for (units, scale) in rows.zip(scales) {
            for &unit in units {
                sums[unit as usize] += scale;
            }
        }
        Ok(sums)
    }

    /// For each candidate, the units that it ever entered, in ascending order, with the sum of its
    /// `scales` on the days that it did. `scales` goes by day, then candidate.
    ///
    /// # Errors
    /// If the scales don't fit, or on an interrupt.
    pub fn frequencies(&self, scales: &[f64], work: &Work) -> Result<Vec<Vec<(u32, f64)>>> {
        require(scales.len() == self.days.len() * self.candidates, "the scales don't fit")?;
        let mut rows = vec![Vec::new(); self.candidates];
        work.each(true, rows.chunks_mut(64).enumerate(), |(chunk, rows)| {
            let mut sums = vec![0.0; self.worth.len()];
            let mut marks = vec![0_u64; self.worth.len().div_ceil(64)];
            for (candidate, row) in (chunk * 64..).zip(rows) {
                for (day, scales) in self.days.iter().zip(scales.chunks(self.candidates)) {
                    for &unit in &day.entered[candidate] {
                        sums[unit as usize] += scales[candidate];
                        marks[unit as usize / 64] |= 1 << (unit % 64);
                    }
                }
                row.reserve_exact(marks.iter().map(|word| word.count_ones() as usize).sum());
                let units = crate::kernels::ones(&marks);
                row.extend(units.map(|unit| (unit as u32, std::mem::take(&mut sums[unit]))));
                marks.fill(0);
            }
        })?;
        Ok(rows)
    }
}

/// What a set has covered so far.
struct Covered<'a> {
    span: &'a Span,
    /// By day, then unit.
    seen: Vec<bool>,
    days: Vec<u32>,
}

impl<'a> Covered<'a> {
    fn new(span: &'a Span) -> Self {
        let units = span.worth.len();
        Self { span, seen: vec![false; units * span.days.len()], days: vec![0; units] }
    }

    /// Adds a candidate, and returns its gain.
    fn take(&mut self, candidate: usize) -> f64 {
        let Span { days, worth, need, .. } = self.span;
        let mut gain = 0.0;
        for (day, seen) in days.iter().zip(self.seen.chunks_mut(worth.len().max(1))) {
            for unit in day.entered[candidate].iter().map(|&unit| unit as usize) {
                if !seen[unit] {
                    seen[unit] = true;
                    gain += if (self.days[unit] as usize) < *need { worth[unit] } else { 0.0 };
                    self.days[unit] += 1;
                }
            }
        }
        gain
    }
}

impl Growing for Covered<'_> {
    fn gain(&mut self, candidate: usize) -> f64 {
        let Span { days, worth, need, .. } = self.span;
        let mut gain = 0.0;
        // The candidate's own earlier days count towards a unit's need, so they are entered and
        // then taken out again.
        let mut counted = Vec::new();
        for (day, seen) in days.iter().zip(self.seen.chunks(worth.len().max(1))) {
            for unit in day.entered[candidate].iter().map(|&unit| unit as usize) {
                if !seen[unit] && (self.days[unit] as usize) < *need {
                    gain += worth[unit];
                    self.days[unit] += 1;
                    counted.push(unit);
                }
            }
        }
        for unit in counted {
            self.days[unit] -= 1;
        }
        gain
    }

    fn add(&mut self, candidate: usize) {
        self.take(candidate);
    }
}
