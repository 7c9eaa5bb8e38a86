//! The rows on offer, ranked by what they would add.

use std::ops::{Range, RangeInclusive};

use super::Sparse;
use super::tournament::Tournament;
use crate::Lists;
use crate::gas::{Caps, Misses, TIE};
use crate::lists::Matrix;

/// Keeps a gain that is updated, not summed afresh, from being rounded below the truth.
const ROUND_UP: f64 = 1.0 + 4.0 * f64::EPSILON;

/// What rows are ranked by.
#[derive(Clone, Copy)]
pub enum By {
    Gain,
    GainPerCost,
}

pub struct Market<'a> {
    pub table: &'a Sparse,
    pub money: i64,
    pub caps: Option<Caps>,
    /// Each owner's rows.
    owned: Lists,
    pub misses: Misses,
    /// Each task's value times its chance of being missed.
    wanted: Vec<f64>,
    /// An upper bound on each row's gain.
    pub gains: Vec<f64>,
    pub is_chosen: Vec<bool>,
    /// The rows by cost, so that those of any prices lie together, and each row's place there.
    order: Vec<u32>,
    place: Vec<u32>,
    /// Upper bounds for each [`By`], in that order. They are lowered only when they come to the top.
    ranks: [Tournament; 2],
}

impl<'a> Market<'a> {
    pub fn new(table: &'a Sparse, budget: i64, caps: Option<Caps>) -> Self {
        let count = table.costs.len();
        let gains: Vec<f64> = (0..count).map(|row| weigh(table, row, &table.values)).collect();
        let mut order: Vec<u32> = (0..count as u32).collect();
        order.sort_by_key(|&row| table.costs[row as usize]);
        let mut place = vec![0; count];
        order.iter().zip(0..).for_each(|(&row, at)| place[row as usize] = at);
        let rank = |by| {
            let score = |&row: &u32| score(table, row as usize, gains[row as usize], by);
            Tournament::new(order.iter().map(score))
        };
        let owned =
            |caps: &Caps| Lists::group(caps.left.len(), caps.owner.iter().copied().zip(0..));
        Self {
            table,
            money: budget,
            owned: caps.as_ref().map(owned).unwrap_or_default(),
            caps,
            misses: Misses::new(table.values.len()),
            wanted: table.values.clone(),
            is_chosen: vec![false; count],
            ranks: [rank(By::Gain), rank(By::GainPerCost)],
            gains,
            order,
            place,
        }
    }

    /// Whether the row may be chosen, money aside, once `leaving` has left.
    #[inline]
    pub fn offers(&self, row: usize, leaving: Option<u32>) -> bool {
        !self.is_chosen[row]
            && self.caps.as_ref().is_none_or(|caps| caps.allow(row as u32, leaving))
    }

    /// The rows that share a cap with this one.
    pub fn siblings(&self, row: usize) -> &[u32] {
        self.caps.as_ref().map_or(&[], |caps| &self.owned[caps.owner[row] as usize])
    }

    pub fn exact_gain(&self, row: usize) -> f64 {
        weigh(self.table, row, &self.wanted)
    }

    /// The highest score of a row on offer at these costs, or 0.
    pub fn top(&mut self, costs: &RangeInclusive<i64>, by: By) -> f64 {
        let places = self.places(costs);
        loop {
            let rank = &self.ranks[by as usize];
            let bound = rank.max(places.clone());
            match rank.first(places.clone(), bound) {
                Some(at) if bound > 0.0 && self.settle(at, by) < bound => {}
                _ => return bound,
            }
        }
    }

    /// The lowest row on offer at these costs whose score is at least `least`, which is above 0.
    pub fn lowest(&mut self, costs: &RangeInclusive<i64>, by: By, least: f64) -> Option<usize> {
        let (mut places, mut lowest) = (self.places(costs), None::<usize>);
        while let Some(at) = self.ranks[by as usize].first(places.clone(), least) {
            if self.settle(at, by) >= least {
                let row = self.order[at] as usize;
                lowest = Some(lowest.map_or(row, |lowest| lowest.min(row)));
                // The other rows of this cost are higher.
                places.start = self.places(&(1..=self.table.costs[row])).end;
            }
        }
        lowest
    }

    /// The best row that the money buys, if any has a gain.
    pub fn best(&mut self, by: By) -> Option<usize> {
        let costs = 1..=self.money;
        let top = self.top(&costs, by);
        (top > 0.0).then(|| self.lowest(&costs, by, top * (1.0 - TIE)))?
    }

    /// Makes the bounds at a place exact, and returns one.
    fn settle(&mut self, at: usize, by: By) -> f64 {
        let row = self.order[at] as usize;
        self.gains[row] = self.exact_gain(row);
        self.rank(row);
        self.ranks[by as usize].get(at)
    }

    /// Keeps the row's ranks above its entry of `gains`, which may have risen.
    pub fn raise(&mut self, row: usize) {
        if self.gains[row] > self.ranks[By::Gain as usize].get(self.place[row] as usize) {
            self.rank(row);
        }
    }

    fn rank(&mut self, row: usize) {
        let gain = if self.offers(row, None) { self.gains[row] } else { 0.0 };
        for by in [By::Gain, By::GainPerCost] {
            self.ranks[by as usize].set(self.place[row] as usize, score(self.table, row, gain, by));
        }
    }

    fn places(&self, costs: &RangeInclusive<i64>) -> Range<usize> {
        let up_to =
            |cost| self.order.partition_point(|&row| self.table.costs[row as usize] <= cost);
        up_to(costs.start() - 1)..up_to(*costs.end())
    }

    /// Chooses a row or gives it up. With `columns`, every gain that this changes is kept close.
    pub fn toggle(&mut self, row: usize, columns: Option<&Matrix>) {
        self.is_chosen[row] ^= true;
        let sign = if self.is_chosen[row] { 1 } else { -1 };
        self.money -= sign * self.table.costs[row];
        if let Some(caps) = &mut self.caps {
            caps.count(row as u32, sign);
        }
        let apply = if self.is_chosen[row] { Misses::add } else { Misses::remove };
        for (task, chance) in self.table.rows.entries(row) {
            apply(&mut self.misses, task, chance);
            let wanted = self.table.values[task] * self.misses.miss(task);
            let change = wanted - std::mem::replace(&mut self.wanted[task], wanted);
            if let Some(columns) = columns.filter(|_| change != 0.0) {
                for (other, chance) in columns.entries(task) {
                    self.gains[other] = self.gains[other] * ROUND_UP + change * chance;
                }
            }
        }
    }
}

fn weigh(table: &Sparse, row: usize, wanted: &[f64]) -> f64 {
    table.rows.entries(row).fold(0.0, |sum, (task, chance)| sum + wanted[task] * chance)
}

fn score(table: &Sparse, row: usize, gain: f64, by: By) -> f64 {
    match by {
        By::Gain => gain,
        By::GainPerCost => gain / table.costs[row] as f64,
    }
}
