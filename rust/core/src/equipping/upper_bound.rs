//! A proven upper bound on the value of any set of candidates, by Lagrangian relaxation.
//!
//! The constraint "a unit earns its value on a day only if a chosen candidate visits it" is
//! replaced by a *price* (a Lagrange multiplier) for each unit and day. For any prices, the value
//! of a set is at most the sum of two terms:
//!
//! - the units' *surplus*: for each unit, the `days_needed` largest amounts of value minus price;
//! - the candidates' *revenue*: the prices of all their visits, as if no two visits overlapped. The
//!   highest revenue within the budget is bounded by a fractional knapsack.
//!
//! Subgradient steps on the prices lower this sum towards the value of the linear relaxation.
//! Stopping early gives a looser bound, but never an invalid one.

use super::{Constraints, Visits};
use crate::{Lists, Result, Work};

/// The number of subgradient steps.
const ITERATIONS: i32 = 150;
/// The first step size, as a fraction of a unit's value.
const FIRST_STEP_SIZE: f64 = 0.25;
/// The step size is multiplied by this after each step.
const DECAY: f64 = 1.0 - 4.0 / ITERATIONS as f64;

impl Visits {
    /// An upper bound on the value of any set of candidates that meets the constraints.
    ///
    /// # Errors
    /// If the constraints are invalid, or on an interrupt.
    pub fn upper_bound(&self, constraints: &Constraints, work: &Work) -> Result<f64> {
        constraints.validate(self.candidates)?;
        let max_chosen = knapsack(&vec![1.0; self.candidates], constraints).len() as f64;
        let unchosen = 1.0 - max_chosen / self.candidates.max(1) as f64;
        let mut days =
            work.map(true, 0..self.days.len(), |day| DayPrices::new(self, day, unchosen))?;
        let (mut bound, mut step_size) = (f64::INFINITY, FIRST_STEP_SIZE);
        for _ in 0..ITERATIONS {
            work.each(true, days.iter_mut(), |day| day.update_totals(&self.values))?;
            let revenue = |candidate: usize| days.iter().map(|day| day.revenues[candidate]).sum();
            let revenues: Vec<f64> = (0..self.candidates).map(revenue).collect();
            let chosen = knapsack(&revenues, constraints);
            let revenue: f64 = chosen.iter().map(|&(c, fraction)| fraction * revenues[c]).sum();
            bound = bound.min(revenue + self.surplus(&mut days));
            work.each(true, days.iter_mut().zip(&self.days), |(prices, day)| {
                prices.step(&day.units, &chosen, step_size);
            })?;
            step_size *= DECAY;
        }
        Ok(bound)
    }

    /// The total surplus of the units. Also marks the days that count for each unit.
    fn surplus(&self, days: &mut [DayPrices]) -> f64 {
        if self.days_needed >= days.len() {
            return days.iter().map(|day| day.surplus).sum();
        }
        let (mut surplus, mut by_price) = (0.0, Vec::new());
        for (unit, value) in self.values.iter().enumerate() {
            by_price.clear();
            let visited = days.iter().enumerate().filter(|(_, day)| !day.visitors[unit].is_empty());
            by_price.extend(visited.map(|(index, day)| (day.prices[unit].to_bits(), index)));
            by_price.sort_unstable();
            for (rank, &(price, index)) in by_price.iter().enumerate() {
                let counts = rank < self.days_needed;
                days[index].counts[unit] = counts;
                surplus += if counts { value * (1.0 - f64::from_bits(price)) } else { 0.0 };
            }
        }
        surplus
    }
}

/// The prices of one day.
struct DayPrices {
    /// The candidates that visited each unit.
    visitors: Lists,
    /// The units that have a visitor.
    visited: Vec<usize>,
    /// Each unit's price, as a fraction of its value.
    prices: Vec<f64>,
    /// For each unit, whether this day is one of the `days_needed` that count in its surplus.
    counts: Vec<bool>,
    /// For each candidate, the total price of the units that it visited.
    revenues: Vec<f64>,
    /// The sum of value minus price over the visited units.
    surplus: f64,
}

impl DayPrices {
    /// A unit's first price is the chance that a random set misses it, if each of its visitors is
    /// left out of the set with the chance `unchosen`.
    fn new(visits: &Visits, day: usize, unchosen: f64) -> Self {
        let units = visits.values.len();
        let visitors = visits.days[day].units.transposed(units);
        let powers = std::iter::successors(Some(1.0), |power| Some(power * unchosen));
        let powers: Vec<f64> = powers.take(visits.candidates + 1).collect();
        Self {
            visited: (0..units).filter(|&unit| !visitors[unit].is_empty()).collect(),
            prices: (0..units).map(|unit| powers[visitors[unit].len()]).collect(),
            counts: vec![true; units],
            revenues: vec![0.0; visits.candidates],
            surplus: 0.0,
            visitors,
        }
    }

    /// Recomputes `revenues` and `surplus` from the prices.
    fn update_totals(&mut self, values: &[f64]) {
        self.revenues.fill(0.0);
        self.surplus = 0.0;
        for &unit in &self.visited {
            let price = values[unit] * self.prices[unit];
            self.surplus += values[unit] - price;
            // Busy units have a price of 0, so this test skips most of the visits.
            if price > 0.0 {
                self.visitors[unit].iter().for_each(|&c| self.revenues[c as usize] += price);
            }
        }
    }

    /// Makes a subgradient step. A unit's price rises if the day counts for it but no `chosen`
    /// candidate visits it, and falls if it has more chosen visitors than it needs.
    fn step(&mut self, units: &Lists, chosen: &[(usize, f64)], size: f64) {
        for &(candidate, fraction) in chosen {
            units[candidate].iter().for_each(|&unit| self.prices[unit as usize] -= size * fraction);
        }
        for &unit in &self.visited {
            let price = self.prices[unit] + if self.counts[unit] { size } else { 0.0 };
            self.prices[unit] = if price > 0.0 { price.min(1.0) } else { 0.0 };
        }
    }
}

/// Solves the fractional knapsack for the most revenue within the budget. Returns (candidate,
/// fraction) pairs, in which the kept candidates have the fraction 1.
fn knapsack(revenues: &[f64], constraints: &Constraints) -> Vec<(usize, f64)> {
    let Constraints { kept, pool, costs, mut budget } = *constraints;
    let rate = |candidate: usize| revenues[candidate] / costs[candidate] as f64;
    let mut affordable: Vec<usize> = pool.iter().copied().filter(|&c| costs[c] <= budget).collect();
    affordable.sort_by(|&a, &b| rate(b).total_cmp(&rate(a)));
    let added = affordable.into_iter().map_while(|candidate| {
        let spent = budget.min(costs[candidate]);
        budget -= spent;
        (spent > 0).then_some((candidate, spent as f64 / costs[candidate] as f64))
    });
    kept.iter().map(|&candidate| (candidate, 1.0)).chain(added).collect()
}
