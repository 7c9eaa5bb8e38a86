//! The rounds of GAS, however the candidates are stored.

use super::IMPROVEMENT;
use crate::{Result, Work};

/// What the incoming candidate may cost, beside the outgoing one.
#[derive(Clone, Copy, PartialEq)]
pub enum Price {
    NoDearer,
    Dearer,
}

impl Price {
    /// The costs of a replacement for a candidate of this `cost`, with this much `money` left.
    pub fn range(self, cost: i64, money: i64) -> std::ops::RangeInclusive<i64> {
        match self {
            Self::NoDearer => 1..=cost,
            Self::Dearer => cost + 1..=cost.saturating_add(money),
        }
    }
}

/// A set that starts empty.
pub trait Search {
    type Name;

    /// The most valuable single candidate that the money buys. Only for the empty set.
    fn best_alone(&mut self) -> Option<(Self::Name, f64)>;

    /// Adds the affordable candidate with the largest gain per cost, if any has a gain.
    fn add_best(&mut self) -> bool;

    /// Makes the exchange that raises the value most, if any does.
    fn exchange_best(&mut self, price: Price, work: &Work) -> Result<bool>;

    /// The set, in order of entry, and its value.
    fn outcome(&self) -> (Vec<Self::Name>, f64);

    fn run(&mut self, substitute: bool, work: &Work) -> Result<(Vec<Self::Name>, f64)> {
        let lone = self.best_alone();
        loop {
            work.check()?;
            if self.add_best() {
                // While money can still buy additions, trading up would undo gain per cost.
                if substitute {
                    self.exchange_best(Price::NoDearer, work)?;
                }
            } else if !(substitute && self.exchange_best(Price::Dearer, work)?) {
                break;
            }
        }
        // Cheap picks can crowd out one dear candidate that is worth more than all of them.
        let (chosen, value) = self.outcome();
        Ok(match lone {
            Some((name, worth)) if worth > value * (1.0 + IMPROVEMENT) => (vec![name], worth),
            _ => (chosen, value),
        })
    }
}
