//! A proven ceiling on what any choice earns on a span, by Lagrangian relaxation.
//!
//! Put a price on each unit's day. Whatever the prices, a set earns at most what the units keep
//! (for each, its `need` largest amounts of worth less price) plus the prices of all that its
//! members enter, counted as if they never overlapped. The most that the second sum can be is a
//! fractional knapsack. Subgradient steps lower this total towards the linear relaxation's value;
//! stopping early leaves it looser, but never wrong.

use super::{Span, Terms};
use crate::{Lists, Result, Work};

const STEPS: i32 = 150;
/// Prices move by this share of a unit's worth at first, and by `DECAY` times as much each step.
const FIRST_STEP: f64 = 0.25;
const DECAY: f64 = 1.0 - 4.0 / STEPS as f64;

impl Span {
    /// No set that meets the terms earns more than this.
    ///
    /// # Errors
    /// If the terms are unsound, or on an interrupt.
    pub fn bound(&self, terms: &Terms, work: &Work) -> Result<f64> {
        terms.check(self.candidates)?;
        let even = knapsack(&vec![1.0; self.candidates], terms).len() as f64;
        let missed = 1.0 - even / self.candidates.max(1) as f64;
        let mut markets = work.map(true, self.days.len(), |day| Market::new(self, day, missed))?;
        let mut least = f64::INFINITY;
        let mut step = FIRST_STEP;
        for _ in 0..STEPS {
            work.each(true, markets.iter_mut(), |market| market.add_up(&self.worth))?;
            let takings = |each: usize| markets.iter().map(|market| market.takings[each]).sum();
            let takings: Vec<f64> = (0..self.candidates).map(takings).collect();
            let bought = knapsack(&takings, terms);
            let paid: f64 = bought.iter().map(|&(each, share)| share * takings[each]).sum();
            least = least.min(paid + self.kept(&mut markets));
            work.each(true, markets.iter_mut().zip(&self.days), |(market, day)| {
                market.reprice(&day.entered, &bought, step);
            })?;
            step *= DECAY;
        }
        Ok(least)
    }

    /// What the units keep. Marks the days that each one counts.
    fn kept(&self, markets: &mut [Market]) -> f64 {
        if self.need >= markets.len() {
            return markets.iter().map(|market| market.unpaid).sum();
        }
        let (mut kept, mut days) = (0.0, Vec::new());
        for (unit, worth) in self.worth.iter().enumerate() {
            days.clear();
            let priced = markets.iter().zip(0..).filter(|(m, _)| !m.visitors[unit].is_empty());
            days.extend(priced.map(|(market, day)| (market.price[unit].to_bits(), day)));
            days.sort_unstable();
            for (place, &(price, day)) in days.iter().enumerate() {
                let market: &mut Market = &mut markets[day];
                market.counts[unit] = place < self.need;
                kept += if place < self.need { worth * (1.0 - f64::from_bits(price)) } else { 0.0 };
            }
        }
        kept
    }
}

/// One day's prices, as shares of each unit's worth.
struct Market {
    visitors: Lists,
    /// The units that anyone entered.
    open: Vec<usize>,
    price: Vec<f64>,
    /// Whether this day is among those that a unit keeps its worth on.
    counts: Vec<bool>,
    /// For each candidate, the prices of the units that it entered.
    takings: Vec<f64>,
    unpaid: f64,
}

impl Market {
    /// A unit starts at the chance that a random set misses it, each visitor being `missed`.
    fn new(span: &Span, day: usize, missed: f64) -> Self {
        let units = span.worth.len();
        let visitors = span.days[day].entered.transposed(units);
        let powers = std::iter::successors(Some(1.0), |power| Some(power * missed));
        let powers: Vec<f64> = powers.take(span.candidates + 1).collect();
        Self {
            open: (0..units).filter(|&unit| !visitors[unit].is_empty()).collect(),
            price: (0..units).map(|unit| powers[visitors[unit].len()]).collect(),
            counts: vec![true; units],
            takings: vec![0.0; span.candidates],
            unpaid: 0.0,
            visitors,
        }
    }

    fn add_up(&mut self, worth: &[f64]) {
        self.takings.fill(0.0);
        self.unpaid = 0.0;
        for &unit in &self.open {
            let price = worth[unit] * self.price[unit];
            self.unpaid += worth[unit] - price;
            // Busy units are free, and skipping them skips most visits.
            if price > 0.0 {
                for &visitor in &self.visitors[unit] {
                    self.takings[visitor as usize] += price;
                }
            }
        }
    }

    /// Raises the price of what is counted but not bought, and lowers that of what is bought twice.
    fn reprice(&mut self, entered: &Lists, bought: &[(usize, f64)], step: f64) {
        for &(each, share) in bought {
            for &unit in &entered[each] {
                self.price[unit as usize] -= step * share;
            }
        }
        for &unit in &self.open {
            let price = self.price[unit] + if self.counts[unit] { step } else { 0.0 };
            self.price[unit] = if price > 0.0 { price.min(1.0) } else { 0.0 };
        }
    }
}

/// The given candidates, and the shares of the pool that take the most for the money.
fn knapsack(takings: &[f64], terms: &Terms) -> Vec<(usize, f64)> {
    let rate = |each: usize| takings[each] / terms.costs[each] as f64;
    let affordable = terms.pool.iter().copied().filter(|&each| terms.costs[each] <= terms.money);
    let mut pool: Vec<usize> = affordable.collect();
    pool.sort_by(|&a, &b| rate(b).total_cmp(&rate(a)));
    let mut money = terms.money;
    let bought = pool.into_iter().map_while(|each| {
        let spent = money.min(terms.costs[each]);
        money -= spent;
        (spent > 0).then_some((each, spent as f64 / terms.costs[each] as f64))
    });
    terms.given.iter().map(|&each| (each, 1.0)).chain(bought).collect()
}
