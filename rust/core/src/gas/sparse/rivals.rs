//! Exchanges among sparse rows.
//!
//! A chosen row's *rivals* share a task or a cap with it. Any other replacement is worth just its
//! gain, so the market knows the best. For the rivals, each seat keeps a bound that additions can't
//! break, and an exchange raises it through the few rows whose worth has risen.

use super::market::{By, Market};
use crate::gas::rounds::{Price, Search};
use crate::gas::{IMPROVEMENT, TIE};
use crate::kernels::{larger, smaller};
use crate::lists::Matrix;
use crate::{Result, Work};

/// A chosen row.
struct Seat {
    row: usize,
    cost: i64,
    /// When it entered.
    turn: usize,
    /// What the set would lose without it, unless one of its tasks has changed since.
    loss: Option<f64>,
    /// For each [`Price`], an upper bound on a rival's worth in its place.
    bounds: [f64; 2],
}

impl Seat {
    fn note(&mut self, cost: i64, worth: f64) {
        let bound = &mut self.bounds[usize::from(cost > self.cost)];
        *bound = larger(*bound, worth);
    }

    /// No rival that is worth this much or less can raise a bound, if none costs over `dearest`.
    fn floor(&self, dearest: i64) -> f64 {
        if self.cost < dearest { self.bounds[0].min(self.bounds[1]) } else { self.bounds[0] }
    }
}

/// A seat that may serve a task.
#[derive(Clone, Copy)]
struct Server {
    seat: usize,
    chance: f64,
    /// What its leaving would free of the task, as of the task's [`Glance`].
    relief: f64,
}

/// The seats that may serve one task, at a glance.
#[derive(Clone, Copy, Default)]
struct Glance {
    /// When it was taken.
    turn: usize,
    /// The most that any one's leaving would free.
    relief: f64,
    /// Their lowest [`Seat::floor`].
    floor: f64,
}

/// Sums for a few of many indices.
struct Tally {
    sums: Vec<f64>,
    /// The first `count` have a sum.
    used: Vec<u32>,
    count: usize,
}

impl Tally {
    fn new(indices: usize) -> Self {
        Self { sums: vec![0.0; indices], used: vec![0; indices + 1], count: 0 }
    }

    #[inline]
    fn add(&mut self, index: usize, amount: f64) {
        self.used[self.count] = index as u32;
        self.count += usize::from(self.sums[index] == 0.0);
        self.sums[index] = larger(f64::MIN_POSITIVE, self.sums[index] + amount);
    }

    fn drain(&mut self) -> impl Iterator<Item = (usize, f64)> {
        let used = &self.used[..std::mem::take(&mut self.count)];
        used.iter().map(|&index| (index as usize, std::mem::take(&mut self.sums[index as usize])))
    }
}

pub struct Contest<'a> {
    market: Market<'a>,
    /// None without substitution, which then needs nothing past `seats`.
    columns: Option<&'a Matrix>,
    seats: Vec<Seat>,
    turns: usize,
    /// For each task, the seats that may serve it; for each owner, its seats.
    serving: Vec<Vec<Server>>,
    held: Vec<Vec<usize>>,
    tally: Tally,
    glances: Vec<Glance>,
    dearest: i64,
}

impl<'a> Contest<'a> {
    pub fn new(market: Market<'a>, columns: Option<&'a Matrix>) -> Self {
        let needed = |count| if columns.is_some() { count } else { 0 };
        Self {
            serving: vec![Vec::new(); needed(market.table.values.len())],
            held: vec![Vec::new(); needed(market.caps.as_ref().map_or(0, |caps| caps.left.len()))],
            tally: Tally::new(needed(market.gains.len())),
            glances: vec![Glance::default(); needed(market.table.values.len())],
            dearest: market.table.costs.iter().copied().max().unwrap_or(0),
            market,
            columns,
            seats: Vec::new(),
            turns: 0,
        }
    }

    /// Seats a row at `index`, which is new or has just been left.
    fn enter(&mut self, index: usize, row: usize) {
        self.turns += 1;
        let cost = self.market.table.costs[row];
        let seat = Seat { row, cost, turn: self.turns, loss: None, bounds: [f64::INFINITY; 2] };
        match self.seats.get_mut(index) {
            Some(old) => *old = seat,
            None => self.seats.push(seat),
        }
        self.toggle(index);
    }

    fn toggle(&mut self, index: usize) {
        let row = self.seats[index].row;
        self.market.toggle(row, self.columns);
        if self.columns.is_none() {
            return;
        }
        let enters = self.market.is_chosen[row];
        for (task, chance) in self.market.table.rows.entries(row) {
            let serving = &mut self.serving[task];
            serving.retain(|server| server.seat != index);
            for server in serving.iter() {
                self.seats[server.seat].loss = None;
            }
            serving.extend(enters.then_some(Server { seat: index, chance, relief: 0.0 }));
        }
        if let Some(caps) = &self.market.caps {
            let held = &mut self.held[caps.owner[row] as usize];
            held.retain(|&seat| seat != index);
            held.extend(enters.then_some(index));
        }
    }

    /// Calls `found(rise, row)` for each rival of the seat whose rise in value may beat `to_beat`.
    fn scan(
        &mut self,
        index: usize,
        price: Price,
        to_beat: f64,
        mut found: impl FnMut(f64, usize),
    ) {
        let (market, seat) = (&self.market, &mut self.seats[index]);
        let (Some(columns), Some(loss)) = (self.columns, seat.loss) else { return };
        for (task, chance) in market.table.rows.entries(seat.row) {
            let relief = relief(market, task, chance);
            columns.entries(task).for_each(|(row, chance)| self.tally.add(row, relief * chance));
        }
        market.siblings(seat.row).iter().for_each(|&row| self.tally.add(row as usize, 0.0));
        seat.bounds = [0.0; 2];
        let costs = price.range(seat.cost, market.money);
        for (row, shared) in self.tally.drain() {
            let (worth, cost) = (market.gains[row] + shared, market.table.costs[row]);
            if market.offers(row, Some(seat.row as u32)) {
                seat.note(cost, worth);
                if worth - loss >= to_beat && costs.contains(&cost) {
                    found(market.exact_gain(row) + shared - loss, row);
                }
            }
        }
    }

    /// Makes the exchange, and restores the bounds of all rows whose worth it may have raised.
    fn exchange(&mut self, index: usize, incoming: usize) {
        let outgoing = self.seats[index].row;
        let was_capped = self.market.caps.as_ref().is_some_and(|c| !c.allow(outgoing as u32, None));
        self.toggle(index);
        self.enter(index, incoming);
        let (table, Some(columns)) = (self.market.table, self.columns) else { return };
        for (task, _) in table.rows.entries(outgoing) {
            columns.entries(task).for_each(|(row, _)| self.tally.add(row, 0.0));
        }
        if was_capped {
            self.market
                .siblings(outgoing)
                .iter()
                .for_each(|&row| self.tally.add(row as usize, 0.0));
        }
        let risen: Vec<usize> = self.tally.drain().map(|(row, _)| row).collect();
        for row in risen {
            self.market.raise(row);
            if !self.may_raise_a_bound(row) {
                continue;
            }
            let market = &self.market;
            for (task, chance) in table.rows.entries(row) {
                for server in &self.serving[task] {
                    self.tally.add(server.seat, server.relief * chance);
                }
            }
            if let Some(caps) = &market.caps {
                self.held[caps.owner[row] as usize].iter().for_each(|&s| self.tally.add(s, 0.0));
            }
            for (seat, shared) in self.tally.drain() {
                let seat = &mut self.seats[seat];
                if market.offers(row, Some(seat.row as u32)) {
                    seat.note(table.costs[row], market.gains[row] + shared);
                }
            }
        }
    }

    /// Rules out most rows in one pass over their tasks, without visiting the seats of each.
    fn may_raise_a_bound(&mut self, row: usize) -> bool {
        let (market, seats, dearest) = (&self.market, &self.seats, self.dearest);
        let (mut worth, mut floor) = (market.gains[row], f64::INFINITY);
        for (task, chance) in market.table.rows.entries(row) {
            let glance = &mut self.glances[task];
            if glance.turn != self.turns {
                *glance = Glance { turn: self.turns, relief: 0.0, floor: f64::INFINITY };
                for server in &mut self.serving[task] {
                    server.relief = relief(market, task, server.chance);
                    glance.relief = larger(glance.relief, server.relief);
                    glance.floor = glance.floor.min(seats[server.seat].floor(dearest));
                }
            }
            worth += glance.relief * chance;
            floor = smaller(floor, glance.floor);
        }
        let held = market.caps.iter().flat_map(|caps| &self.held[caps.owner[row] as usize]);
        worth > held.fold(floor, |floor, &seat| floor.min(seats[seat].floor(dearest)))
    }
}

fn relief(market: &Market, task: usize, chance: f64) -> f64 {
    market.table.values[task] * market.misses.miss_without(task, chance) * chance
}

impl Search for Contest<'_> {
    type Name = usize;

    fn best_alone(&mut self) -> Option<(usize, f64)> {
        self.market.best(By::Gain).map(|row| (row, self.market.exact_gain(row)))
    }

    fn add_best(&mut self) -> bool {
        self.market.best(By::GainPerCost).map(|row| self.enter(self.seats.len(), row)).is_some()
    }

    fn exchange_best(&mut self, price: Price, work: &Work) -> Result<bool> {
        let table = self.market.table;
        let (least, tie) = (IMPROVEMENT * table.scale, TIE * table.scale);
        let [top, top_per_cost] =
            [By::Gain, By::GainPerCost].map(|by| self.market.top(&(1..=i64::MAX), by));
        // (rise, seat, incoming row). With no row, it is the market's best.
        let (mut best, mut found) = (least, Vec::new());
        for index in 0..self.seats.len() {
            let (market, seat) = (&mut self.market, &mut self.seats[index]);
            let loss = *seat.loss.get_or_insert_with(|| {
                table.rows.entries(seat.row).map(|(task, p)| relief(market, task, p)).sum()
            });
            let costs = price.range(seat.cost, market.money);
            let before = found.len();
            if top.min(top_per_cost * *costs.end() as f64) - loss >= best - tie {
                found.push((market.top(&costs, By::Gain) - loss, index, None));
            }
            if seat.bounds[price as usize] - loss >= best - tie && !costs.is_empty() {
                self.scan(index, price, best - tie, |rise, row| {
                    found.push((rise, index, Some(row)));
                });
                work.check()?;
            }
            best = found[before..].iter().map(|&(rise, ..)| rise).fold(best, larger);
        }
        if best <= least {
            return Ok(false);
        }
        let tied = found.into_iter().filter(|&(rise, ..)| rise >= best - tie);
        let pairs = tied.filter_map(|(_, index, row)| {
            let seat = &self.seats[index];
            let costs = price.range(seat.cost, self.market.money);
            let needed = (seat.loss? + best - tie).min(self.market.top(&costs, By::Gain));
            Some((row.or_else(|| self.market.lowest(&costs, By::Gain, needed))?, seat.row, index))
        });
        Ok(pairs.min().map(|(incoming, _, index)| self.exchange(index, incoming)).is_some())
    }

    fn outcome(&self) -> (Vec<usize>, f64) {
        let mut seats: Vec<&Seat> = self.seats.iter().collect();
        seats.sort_by_key(|seat| seat.turn);
        (
            seats.iter().map(|seat| seat.row).collect(),
            self.market.misses.value(&self.market.table.values),
        )
    }
}
