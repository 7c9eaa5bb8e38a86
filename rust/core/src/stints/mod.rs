//! Deciding which stints to ask for, from futures drawn out of the past.
//!
//! A future holds, for each slot to come, as many past offers as there will be vehicles. It is
//! solved for the most expected value, the present stints included. Those that most futures want
//! form a first decision, which is then changed one stint at a time, each change judged by the mean
//! value of the futures after they are mended around it.

mod agreement;
mod expectation;
mod mending;
mod offers;
mod rows;

pub use expectation::trace;
pub use offers::{Offers, Slot};
pub use rows::Rows;

use crate::error::{require, require_costs, require_values};
use crate::random::Random;
use crate::{Result, Work};
use expectation::Expectation;

/// An offer is kept in a future if by itself it yields this share of the future's margin.
const LONG_SHOT: f64 = 0.85;
/// A large fleet draws each offer many times. Only this many copies are kept, the cheapest.
const COPIES: usize = 2;
/// Where a future would keep more offers than this, it keeps only so many leaders for each pass.
const CROWD: usize = 16_000;
const LEADERS: usize = 8;
const SWEEPS: usize = 2;

/// What is still to be sensed.
pub struct Wants<'a> {
    /// What one pass of each piece earns.
    pub values: &'a [f64],
    /// How many more passes each wants.
    pub needed: &'a [i64],
    /// The piece of each chance that a stint under way has.
    pub pending: &'a [i64],
    /// Those chances.
    pub pending_chances: &'a [f64],
}

/// One step's choice.
pub struct Choice<'a> {
    /// The stints that can be asked for now.
    pub now: Rows,
    /// Later stints that were drawn elsewhere: an equal share of these for each future.
    pub soon: Rows,
    /// What is still to be sensed.
    pub wants: Wants<'a>,
    /// The slots to come whose stints are drawn from past offers.
    pub slots: Vec<Slot>,
    /// A later stint costs one of these, at random.
    pub prices: &'a [i64],
    /// What may be spent on them all.
    pub money: i64,
    /// Later chances are multiplied by this, since a future is solved knowing all its offers.
    pub discount: f64,
}

impl Choice<'_> {
    /// The rows of `now` to ask for.
    ///
    /// # Errors
    /// If the parts don't fit together, or on an interrupt.
    pub fn decide(
        &self,
        offers: &Offers,
        futures: usize,
        seed: u64,
        work: &Work,
    ) -> Result<Vec<usize>> {
        self.check(offers, futures)?;
        let (wants, present) = (&self.wants, self.now.len());
        let tables = work.map(true, self.slots.len(), |slot| {
            offers.during(&self.slots[slot], wants.needed, self.discount)
        })?;
        let each = self.soon.len() / futures;
        let mut futures = work.map(true, futures, |stream| {
            let mut random = Random::new(seed, stream);
            let mut rows = self.now.clone();
            for row in
                (stream * each..(stream + 1) * each).filter(|&row| self.soon.entries(row).len() > 0)
            {
                let entries = self.soon.entries(row).map(|(piece, p)| (piece, self.discount * p));
                rows.push(entries, self.soon.cost(row));
            }
            for (slot, table) in self.slots.iter().zip(&tables).filter(|(_, t)| t.len() > 0) {
                let mut draw =
                    || (random.below(table.len()), self.prices[random.below(self.prices.len())]);
                let mut drawn: Vec<(usize, i64)> = (0..slot.fleet).map(|_| draw()).collect();
                drawn.retain(|&(row, _)| table.entries(row).len() > 0);
                drawn.sort_unstable();
                for copies in drawn.chunk_by(|a, b| a.0 == b.0) {
                    for &(row, cost) in copies.iter().take(COPIES) {
                        rows.push(table.entries(row), cost);
                    }
                }
            }
            let mut future =
                Expectation::new(promising(&rows, wants, self.money, present), wants, self.money);
            future.fill(None);
            future.sweep(SWEEPS);
            future
        })?;
        let now = Expectation::new(self.now.clone(), wants, self.money);
        agreement::agree(now, &mut futures, work)
    }

    fn check(&self, offers: &Offers, futures: usize) -> Result<()> {
        let Wants { values, needed, pending, pending_chances } = self.wants;
        let pieces = offers.pieces();
        let fits = [values.len(), needed.len(), self.now.width(), self.soon.width()] == [pieces; 4]
            && pending.len() == pending_chances.len()
            && pending.iter().all(|piece| (0..pieces as i64).contains(piece))
            && self.slots.iter().all(|slot| slot.fits(offers))
            && !self.prices.is_empty();
        require(fits, "the choice's arrays don't fit")?;
        require((1..=1 << 16).contains(&futures), "futures must be from 1 to 65536")?;
        require((0..=1 << 62).contains(&self.money), "money is out of range")?;
        rows::require_chances(pending_chances).and(rows::require_chances(&[self.discount]))?;
        require_values(values).and(require_costs(self.prices))
    }
}

/// The first `kept` rows, and those others that come near to the margin of a greedy choice.
fn promising(rows: &Rows, wants: &Wants, money: i64, kept: usize) -> Rows {
    let (alone, margin) = mending::greedy_margin(rows, wants, money);
    let mut hopeful: Vec<bool> = alone.iter().map(|&rate| rate >= LONG_SHOT * margin).collect();
    if hopeful.iter().filter(|&&is| is).count() > CROWD {
        let leading = leaders(rows, &alone, wants.needed);
        hopeful.iter_mut().zip(leading).for_each(|(is, leads)| *is &= leads);
    }
    let mut few = Rows::empty(rows.width());
    for row in (0..rows.len()).filter(|&row| row < kept || hopeful[row]) {
        few.push(rows.entries(row), rows.cost(row));
    }
    few
}

/// Marks the best few rows of each piece, by their chance of it times what they yield `alone`.
fn leaders(rows: &Rows, alone: &[f64], needed: &[i64]) -> Vec<bool> {
    let (by_piece, mut leading) = (rows.transposed(), vec![false; rows.len()]);
    let mut ranked = Vec::new();
    for (piece, &passes) in needed.iter().enumerate() {
        let count = LEADERS.saturating_mul(passes.max(0) as usize);
        ranked.clear();
        ranked.extend(by_piece.entries(piece).map(|(row, chance)| (chance * alone[row], row)));
        if ranked.len() > count {
            ranked.select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        }
        ranked.iter().take(count).for_each(|&(_, row)| leading[row] = true);
    }
    leading
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_pass_keeps_its_leaders_and_a_rare_piece_its_only_offer() {
        let mut rows = Rows::empty(2);
        rows.push([(1, 0.01)].into_iter(), 1);
        for row in 1..=40 {
            rows.push([(0, f64::from(row) / 40.0)].into_iter(), 1);
        }
        let leading = leaders(&rows, &[1.0; 41], &[2, 1]);
        let kept: Vec<usize> = (0..41).filter(|&row| leading[row]).collect();
        assert_eq!(kept, [0].into_iter().chain(41 - 2 * LEADERS..41).collect::<Vec<_>>());
    }
}
