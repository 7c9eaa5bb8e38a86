//! GAS for few candidates that all overlap, with the picks of [`crate::gas`].
//!
//! That module skips the candidates that share no task with a change, and here there are none.
//! Instead, exchanging a member for a candidate raises the value by the candidate's gain, plus what
//! the two *share*, less what the member alone brings. What they share is known for nothing when
//! the member joins (it is the fall in the candidate's gain), and only falls afterwards, so it
//! bounds the exchange and few are ever worked out.

use super::chances::{Chances, Wants, dot};
use super::ranking::Terms;
use crate::gas::{IMPROVEMENT, TIE};
use crate::{Result, Work};

/// Each member holds a number for each unit. Past this many in all (1 GB), members are only added.
const MOST_ODDS: usize = 1 << 27;
/// Covers the rounding in a bound, as a share of the gain that it came from.
const SLACK: f64 = 1e-13;
const ENTRIES_FOR_THREADS: usize = 1 << 17;

struct Member {
    candidate: usize,
    /// For each unit, chance / (1 - chance): the share by which its want rises if this one leaves.
    odds: Vec<f64>,
    /// For each of the pool, at least what it shares with this member.
    shared: Vec<f64>,
}

struct Team<'a> {
    chances: &'a Chances,
    pool: Vec<usize>,
    costs: &'a [i64],
    money: i64,
    chosen: Vec<usize>,
    /// Those of `chosen` that can be exchanged.
    members: Vec<Member>,
    wants: Wants,
    /// For each of the pool.
    gains: Vec<f64>,
    is_free: Vec<bool>,
}

impl Chances {
    /// Those of the pool that GAS chooses, in order of entry.
    ///
    /// # Errors
    /// If the terms are unsound, or on an interrupt.
    pub fn choose(&self, terms: &Terms, work: &Work) -> Result<Vec<usize>> {
        terms.check(self.candidates())?;
        let mut team = Team::new(self, terms, work)?;
        let scale = team.wants.of_unit.iter().copied().fold(0.0, f64::max);
        let at_stake: f64 = team.wants.of_unit.iter().sum();
        let lone = team.best_addition(false).map(|place| (team.pool[place], team.gains[place]));
        loop {
            if let Some(place) = team.best_addition(true) {
                team.add(place, work)?;
                // While money can still buy additions, trading up would undo gain per cost.
                team.exchange(false, scale, work)?;
            } else if !team.exchange(true, scale, work)? {
                break;
            }
        }
        // Cheap picks can crowd out one dear candidate that is worth more than all of them.
        let value = at_stake - team.wants.of_unit.iter().sum::<f64>();
        Ok(match lone {
            Some((candidate, worth)) if worth > value + IMPROVEMENT * at_stake => vec![candidate],
            _ => team.chosen,
        })
    }
}

impl<'a> Team<'a> {
    fn new(chances: &'a Chances, terms: &Terms<'a>, work: &Work) -> Result<Self> {
        let all = chances.wants(chances.worth.clone());
        let after = |wants: Wants, &each: &usize| chances.after(&wants, &chances.row(each));
        let mut pool = terms.pool.to_vec();
        pool.sort_unstable();
        let mut team = Self {
            chances,
            costs: terms.costs,
            money: terms.money,
            chosen: Vec::new(),
            members: Vec::new(),
            wants: terms.given.iter().fold(all, after),
            gains: Vec::new(),
            is_free: vec![true; pool.len()],
            pool,
        };
        team.gains = team.weigh_all(&team.wants, work)?;
        Ok(team)
    }

    fn weigh_all(&self, wants: &Wants, work: &Work) -> Result<Vec<f64>> {
        let (chances, mut sums) = (self.chances, vec![0.0; self.pool.len()]);
        let parts = sums.chunks_mut(32).zip(self.pool.chunks(32));
        work.each(chances.entries() > ENTRIES_FOR_THREADS, parts, |(sums, pool)| {
            sums.iter_mut().zip(pool).for_each(|(sum, &each)| *sum = chances.weigh(each, wants));
        })?;
        Ok(sums)
    }

    fn cost(&self, place: usize) -> i64 {
        self.costs[self.pool[place]]
    }

    /// The place in the pool of the affordable candidate with the largest gain, if any has one.
    fn best_addition(&self, per_cost: bool) -> Option<usize> {
        let open =
            (0..self.pool.len()).filter(|&at| self.is_free[at] && self.cost(at) <= self.money);
        let score = |at: usize| self.gains[at] / if per_cost { self.cost(at) as f64 } else { 1.0 };
        let best = open.clone().map(score).fold(0.0, f64::max);
        open.into_iter().find(|&at| best > 0.0 && score(at) >= best * (1.0 - TIE))
    }

    fn add(&mut self, place: usize, work: &Work) -> Result<()> {
        let candidate = self.pool[place];
        let row = self.chances.row(candidate);
        self.wants = self.chances.after(&self.wants, &row);
        let gains = self.weigh_all(&self.wants, work)?;
        if (self.members.len() + 1) * row.len() <= MOST_ODDS {
            let falls = self.gains.iter().zip(&gains).map(|(old, new)| old * (1.0 + SLACK) - new);
            let odds = row.into_iter().map(|chance| chance / (1.0 - chance)).collect();
            self.members.push(Member { candidate, odds, shared: falls.collect() });
        }
        self.gains = gains;
        self.is_free[place] = false;
        self.money -= self.costs[candidate];
        self.chosen.push(candidate);
        Ok(())
    }

    fn remove(&mut self, seat: usize, work: &Work) -> Result<()> {
        let Member { candidate, odds, .. } = self.members.remove(seat);
        let rise = product(&self.wants.of_unit, &odds);
        // What a member shares rises too, by no more than if it had the highest odds everywhere.
        let mut highest = vec![0.0_f64; rise.len()];
        for member in &self.members {
            highest.iter_mut().zip(&member.odds).for_each(|(high, &odds)| *high = high.max(odds));
        }
        let lifts = self.weigh_all(&self.chances.wants(product(&rise, &highest)), work)?;
        for member in &mut self.members {
            member.shared.iter_mut().zip(&lifts).for_each(|(shared, lift)| *shared += lift);
        }
        let wants = self.wants.of_unit.iter().zip(rise).map(|(want, rise)| want + rise);
        self.wants = self.chances.wants(wants.collect());
        self.gains = self.weigh_all(&self.wants, work)?;
        self.is_free[self.pool.partition_point(|&each| each < candidate)] = true;
        self.money += self.costs[candidate];
        self.chosen.retain(|&each| each != candidate);
        Ok(())
    }

    /// Makes the best exchange for a `dearer` candidate, or else for one that is no dearer, if it
    /// raises the value.
    fn exchange(&mut self, dearer: bool, scale: f64, work: &Work) -> Result<bool> {
        let (least, tie) = (IMPROVEMENT * scale, TIE * scale);
        let mut members = std::mem::take(&mut self.members);
        let mut found = vec![Vec::new(); members.len()];
        let is_large = self.chances.entries() > ENTRIES_FOR_THREADS;
        work.each(is_large, members.iter_mut().zip(&mut found), |(member, found)| {
            *found = self.replacements(member, dearer, least - tie);
        })?;
        self.members = members;
        let rises = found.iter().enumerate().flat_map(|(seat, found)| {
            let old = self.members[seat].candidate;
            found.iter().map(move |&(place, rise)| (rise, (place, old, seat)))
        });
        let best = rises.clone().map(|(rise, _)| rise).fold(0.0, f64::max);
        let tied = rises.filter(|&(rise, _)| best > least && rise >= best - tie);
        let Some((place, _, seat)) = tied.map(|(_, pair)| pair).min() else { return Ok(false) };
        self.remove(seat, work)?;
        self.add(place, work)?;
        Ok(true)
    }

    /// The places in the pool that would raise the value by at least `least` in a member's stead.
    fn replacements(&self, member: &mut Member, dearer: bool, least: f64) -> Vec<(usize, f64)> {
        let (loss, cost) = (dot(&self.wants.of_unit, &member.odds), self.costs[member.candidate]);
        let (mut freed, mut found) = (None, Vec::new());
        for (place, shared) in member.shared.iter_mut().enumerate() {
            let rise = |shared: f64| self.gains[place] + shared - loss;
            if rise(*shared) >= least
                && self.is_free[place]
                && (self.cost(place) > cost) == dearer
                && self.cost(place) - cost <= self.money
            {
                let freed = freed.get_or_insert_with(|| {
                    self.chances.wants(product(&self.wants.of_unit, &member.odds))
                });
                *shared = self.chances.weigh(self.pool[place], freed);
                // Rounding alone must not pass for a rise, or exchanges could go round for ever.
                if rise(*shared) >= least.max(SLACK * loss) {
                    found.push((place, rise(*shared)));
                }
            }
        }
        found
    }
}

fn product(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(a, b)| a * b).collect()
}
