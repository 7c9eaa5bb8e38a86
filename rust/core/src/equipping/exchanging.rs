//! GAS for few candidates that all overlap, with the picks of [`crate::gas`].
//!
//! That module skips the candidates that share no task with a change, and here there are none.
//! Instead, exchanging a member for a candidate raises the value by the candidate's gain, plus what
//! the two *share*, less what the member alone brings. What they share is known for nothing when
//! the member joins (it is the fall in the candidate's gain), and only falls afterwards, so it
//! bounds the exchange and few are ever worked out.
//!
//! A gain has two parts. The pattern's is cheap, and is kept exact. The candidate's own is dear,
//! so an old one stands as a bound until the candidate could win an addition or an exchange.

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
    /// For each of the pool: with its gain, at least what it would gain in this member's stead.
    shared: Vec<f64>,
    /// The change of the team by which it joined.
    joined: usize,
    /// What the team would lose without it.
    loss: f64,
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
    /// How many changes the team has seen.
    changes: usize,
    /// For each of the pool, the pattern's part of its gain, and at least its own part.
    usual: Vec<f64>,
    own: Vec<f64>,
    /// The change after which `own` was exact, or 0 if a member has left since.
    weighed: Vec<usize>,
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
        let lone = team.best_addition(false, work)?.map(|at| (team.pool[at], team.gain(at)));
        loop {
            if let Some(place) = team.best_addition(true, work)? {
                team.add(place);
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
            changes: 0,
            usual: Vec::new(),
            own: Vec::new(),
            weighed: vec![0; pool.len()],
            is_free: vec![true; pool.len()],
            pool,
        };
        team.usual = team.weigh_pattern(&team.wants);
        team.own = team.weigh_own(&team.pool, &team.wants, work)?;
        Ok(team)
    }

    fn weigh_pattern(&self, wants: &Wants) -> Vec<f64> {
        self.pool.iter().map(|&each| self.chances.weigh_pattern(each, wants)).collect()
    }

    fn weigh_own(&self, some: &[usize], wants: &Wants, work: &Work) -> Result<Vec<f64>> {
        let (chances, mut sums) = (self.chances, vec![0.0; some.len()]);
        let is_large = chances.entries() * some.len() > ENTRIES_FOR_THREADS * chances.candidates();
        work.each(is_large, sums.chunks_mut(16).zip(some.chunks(16)), |(sums, some)| {
            for (sum, &each) in sums.iter_mut().zip(some) {
                *sum = chances.weigh_own(each, wants);
            }
        })?;
        Ok(sums)
    }

    /// Makes exact the gains at the places that are `wanted`.
    fn refresh(&mut self, wanted: impl Fn(&Self, usize) -> bool, work: &Work) -> Result<()> {
        let is_due = |&at: &usize| self.weighed[at] < self.changes && wanted(self, at);
        let places: Vec<usize> = (0..self.pool.len()).filter(is_due).collect();
        let some: Vec<usize> = places.iter().map(|&at| self.pool[at]).collect();
        for (at, own) in places.into_iter().zip(self.weigh_own(&some, &self.wants, work)?) {
            // Any of the members that joined since may have caused all of the fall.
            let fall = self.own[at] * (1.0 + SLACK) - own;
            for member in self.members.iter_mut().filter(|each| each.joined > self.weighed[at]) {
                member.shared[at] += fall;
            }
            (self.own[at], self.weighed[at]) = (own, self.changes);
        }
        Ok(())
    }

    fn gain(&self, place: usize) -> f64 {
        self.own[place] + self.usual[place]
    }

    fn cost(&self, place: usize) -> i64 {
        self.costs[self.pool[place]]
    }

    /// The place in the pool of the affordable candidate with the largest gain, if any has one.
    fn best_addition(&mut self, per_cost: bool, work: &Work) -> Result<Option<usize>> {
        let is_open = |team: &Self, at: usize| team.is_free[at] && team.cost(at) <= team.money;
        let score = |team: &Self, at: usize| {
            team.gain(at) / if per_cost { team.cost(at) as f64 } else { 1.0 }
        };
        let open: Vec<usize> = (0..self.pool.len()).filter(|&at| is_open(self, at)).collect();
        let leader = open.iter().max_by(|&&a, &&b| score(self, a).total_cmp(&score(self, b)));
        let Some(&leader) = leader else { return Ok(None) };
        self.refresh(|_, at| at == leader, work)?;
        let least = score(self, leader) * (1.0 - TIE);
        self.refresh(|team, at| is_open(team, at) && score(team, at) >= least, work)?;
        let best = open.iter().map(|&at| score(self, at)).fold(0.0, f64::max);
        Ok(open.into_iter().find(|&at| best > 0.0 && score(self, at) >= best * (1.0 - TIE)))
    }

    fn add(&mut self, place: usize) {
        let candidate = self.pool[place];
        let row = self.chances.row(candidate);
        self.wants = self.chances.after(&self.wants, &row);
        self.changes += 1;
        let usual = self.weigh_pattern(&self.wants);
        if (self.members.len() + 1) * row.len() <= MOST_ODDS {
            let fall = |at: usize| self.usual[at] - usual[at] + SLACK * self.gain(at);
            let (shared, joined) = ((0..usual.len()).map(fall).collect(), self.changes);
            let odds = row.into_iter().map(|chance| chance / (1.0 - chance)).collect();
            self.members.push(Member { candidate, odds, shared, joined, loss: 0.0 });
        }
        self.usual = usual;
        self.is_free[place] = false;
        self.money -= self.costs[candidate];
        self.chosen.push(candidate);
    }

    fn remove(&mut self, seat: usize, work: &Work) -> Result<()> {
        let Member { candidate, odds, .. } = self.members.remove(seat);
        let rise = product(&self.wants.of_unit, &odds);
        // What a member shares rises too, by no more than if it had the highest odds everywhere.
        let mut highest = vec![0.0_f64; rise.len()];
        for member in &self.members {
            highest.iter_mut().zip(&member.odds).for_each(|(high, &odds)| *high = high.max(odds));
        }
        let lift = self.chances.wants(product(&rise, &highest));
        let lifts = self.weigh_pattern(&lift);
        for member in &mut self.members {
            member.shared = sum(&member.shared, &lifts);
        }
        // The own parts take both rises in one pass, and so are bounds again.
        let rises =
            self.weigh_own(&self.pool, &self.chances.wants(sum(&rise, &lift.of_unit)), work)?;
        self.own = sum(&self.own, &rises).into_iter().map(|own| own * (1.0 + SLACK)).collect();
        self.weighed.fill(0);
        self.changes += 1;
        self.wants = self.chances.wants(sum(&self.wants.of_unit, &rise));
        self.usual = self.weigh_pattern(&self.wants);
        self.is_free[self.pool.partition_point(|&each| each < candidate)] = true;
        self.money += self.costs[candidate];
        self.chosen.retain(|&each| each != candidate);
        Ok(())
    }

    /// Makes the best exchange for a `dearer` candidate, or else for one that is no dearer, if it
    /// raises the value.
    fn exchange(&mut self, dearer: bool, scale: f64, work: &Work) -> Result<bool> {
        let (least, tie) = (IMPROVEMENT * scale, TIE * scale);
        let wants = &self.wants.of_unit;
        let is_large = wants.len() * self.members.len() > ENTRIES_FOR_THREADS;
        work.each(is_large, self.members.iter_mut(), |each| each.loss = dot(wants, &each.odds))?;
        let may_win = |team: &Self, at| {
            team.members.iter().any(|each| team.may_replace(each, at, dearer, least - tie))
        };
        self.refresh(may_win, work)?;
        let mut members = std::mem::take(&mut self.members);
        let mut found = vec![Vec::new(); members.len()];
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
        self.add(place);
        Ok(true)
    }

    /// At least the rise in value from an exchange.
    fn rise(&self, member: &Member, place: usize) -> f64 {
        self.gain(place) + member.shared[place] - member.loss
    }

    /// Whether the bounds allow that an exchange raises the value by at least `least`.
    fn may_replace(&self, member: &Member, place: usize, dearer: bool, least: f64) -> bool {
        let cost = self.costs[member.candidate];
        self.rise(member, place) >= least
            && self.is_free[place]
            && (self.cost(place) > cost) == dearer
            && self.cost(place) - cost <= self.money
    }

    /// The places in the pool that would raise the value by at least `least` in a member's stead.
    fn replacements(&self, member: &mut Member, dearer: bool, least: f64) -> Vec<(usize, f64)> {
        let (mut freed, mut found) = (None, Vec::new());
        for place in (0..self.pool.len()).filter(|&at| self.weighed[at] == self.changes) {
            if self.may_replace(member, place, dearer, least) {
                let freed = freed.get_or_insert_with(|| {
                    self.chances.wants(product(&self.wants.of_unit, &member.odds))
                });
                member.shared[place] = self.chances.weigh(self.pool[place], freed);
                let rise = self.rise(member, place);
                // Rounding alone must not pass for a rise, or exchanges could go round for ever.
                if rise >= least.max(SLACK * member.loss) {
                    found.push((place, rise));
                }
            }
        }
        found
    }
}

fn product(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(a, b)| a * b).collect()
}

fn sum(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(a, b)| a + b).collect()
}
