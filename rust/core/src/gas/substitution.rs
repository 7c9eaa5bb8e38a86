//! The best exchange of a chosen candidate for an unchosen one.
//!
//! Without the chosen `o`, task `i` is wanted `r_i = value_i * miss_i^(-o) * p_io` more. So `o`
//! is worth `loss = sum r_i`, and a replacement `c` is worth `gain(c) + sum r_i * p_ic`. Additions
//! only lower a replacement's worth, so for each `o` and block an upper bound on it is kept, and
//! the block is searched again only once the loss has sunk below the bound.

use super::block::Weights;
use super::plan::{Pick, Plan};
use super::{Candidates, IMPROVEMENT, TIE};
use crate::kernels::{LANES, Lanes, larger};
use crate::{Result, Work};

/// What the incoming candidate may cost, beside the outgoing one.
#[derive(Clone, Copy, PartialEq)]
pub enum Price {
    NoDearer,
    Dearer,
}

/// What is known of replacing one chosen candidate.
struct Seat {
    loss: f64,
    /// The most by which a task's miss grows without this candidate: `1 / (1 - max p)`.
    leverage: f64,
    /// The version of its block at which `loss` was worked out.
    version: Option<u32>,
    /// Upper bounds on a replacement's worth, in each block and in any.
    bounds: Vec<f64>,
    bound: f64,
}

impl Seat {
    fn new(plan: &Plan, pick: Pick) -> Self {
        let surest =
            plan.blocks[pick.block].entries(pick.row).map(|(_, chance)| chance).fold(0.0, larger);
        let bounds = vec![f64::INFINITY; plan.blocks.len()];
        Self {
            loss: 0.0,
            leverage: 1.0 / (1.0 - surest),
            version: None,
            bounds,
            bound: f64::INFINITY,
        }
    }

    fn forget(&mut self) {
        self.bounds.fill(f64::INFINITY);
        self.bound = f64::INFINITY;
    }
}

pub struct Exchanges {
    /// Parallel to [`Plan::chosen`].
    seats: Vec<Seat>,
    /// The largest task value, which tolerances are relative to.
    scale: f64,
    /// For the seat being searched: `r` over all tasks, the blocks that it touches, and `r` over
    /// one block's columns.
    relief: Vec<f64>,
    touched: Vec<bool>,
    columns: Weights,
    /// The rise in value to beat, and the (rise, incoming, outgoing, seat) that have done so.
    to_beat: f64,
    tied: Vec<(f64, Pick, Pick, usize)>,
}

impl Exchanges {
    pub fn new(candidates: &Candidates) -> Self {
        Self {
            seats: Vec::new(),
            scale: candidates.values.iter().copied().fold(0.0, f64::max),
            relief: vec![0.0; candidates.values.len()],
            touched: vec![false; candidates.blocks.len()],
            columns: Weights::default(),
            to_beat: 0.0,
            tied: Vec::new(),
        }
    }

    /// Makes the exchange that raises the value most, and says whether there was one.
    pub fn make_best(&mut self, plan: &mut Plan, price: Price, work: &Work) -> Result<bool> {
        if price == Price::Dearer && plan.money == 0 {
            return Ok(false);
        }
        for &pick in &plan.chosen[self.seats.len()..] {
            self.seats.push(Seat::new(plan, pick));
        }
        // Bounds hold for replacements that are no dearer, so this rare search starts afresh.
        if price == Price::Dearer {
            self.seats.iter_mut().for_each(Seat::forget);
        }
        self.to_beat = IMPROVEMENT * self.scale;
        self.tied.clear();
        for index in 0..self.seats.len() {
            if self.is_promising(plan, index) {
                self.search_seat(plan, index, price);
                if index % 16 == 15 {
                    work.check()?;
                }
            }
        }
        let tied = self.tied.iter().filter(|(rise, ..)| *rise >= self.to_beat);
        let best = tied.map(|&(_, incoming, outgoing, index)| (incoming, outgoing, index)).min();
        if let Some((incoming, outgoing, index)) = best {
            let rises = plan.exchange(index, incoming);
            self.seats.remove(index);
            self.loosen(plan, outgoing, &rises);
        }
        if price == Price::Dearer {
            self.seats.iter_mut().for_each(Seat::forget);
        }
        Ok(best.is_some())
    }

    fn is_promising(&mut self, plan: &Plan, index: usize) -> bool {
        let (seat, pick) = (&mut self.seats[index], plan.chosen[index]);
        let version = Some(plan.gains[pick.block].version);
        if seat.version != version {
            (seat.loss, seat.version) =
                (reliefs(plan, pick).map(|(_, relief)| relief).sum(), version);
        }
        seat.bound - seat.loss > self.to_beat
    }

    fn search_seat(&mut self, plan: &mut Plan, index: usize, price: Price) {
        let outgoing = plan.chosen[index];
        for (task, relief) in reliefs(plan, outgoing) {
            self.relief[task] = relief;
            for &block in &plan.candidates.touching[task] {
                self.touched[block as usize] = true;
            }
        }
        for block in 0..plan.blocks.len() {
            let seat = &self.seats[index];
            if seat.bounds[block] - seat.loss > self.to_beat {
                self.seats[index].bounds[block] = self.search_block(plan, index, block, price);
            }
        }
        let seat = &mut self.seats[index];
        seat.bound = seat.bounds.iter().copied().fold(0.0, larger);
        self.touched.fill(false);
        for &task in &plan.blocks[outgoing.block].tasks {
            self.relief[task as usize] = 0.0;
        }
    }

    /// Notes the block's winning replacements, and returns a new bound on their worth.
    fn search_block(&mut self, plan: &mut Plan, index: usize, block: usize, price: Price) -> f64 {
        let (table, outgoing, loss) =
            (&plan.blocks[block], plan.chosen[index], self.seats[index].loss);
        let mut most_shared = 0.0;
        if self.touched[block] {
            table.gather(&self.relief, &mut self.columns);
            most_shared = table.weigh_peak(&self.columns);
        }
        let cost = plan.cost(outgoing);
        let costs = match price {
            Price::NoDearer => 1..=cost,
            Price::Dearer => cost + 1..=cost + plan.money,
        };
        let mut bound = 0.0;
        for panel in 0..table.panels() {
            let quick = plan.gains[block].panels[panel].top + most_shared;
            if quick - loss <= self.to_beat {
                bound = larger(bound, quick);
                continue;
            }
            let shared = if most_shared > 0.0 {
                table.weigh(panel, &self.columns)
            } else {
                Lanes::default()
            };
            let mut worths =
                plan.refresh(block, panel).gains.zip(&shared, |gain, shared| gain + shared);
            // The outgoing candidate's twins can never improve on it.
            if (block, panel) == (outgoing.block, outgoing.row / LANES) {
                worths.0[outgoing.row % LANES] = 0.0;
            }
            if worths.max() - loss > self.to_beat {
                for (worth, row) in worths.0.iter_mut().zip(panel * LANES..) {
                    if *worth - loss <= self.to_beat {
                        continue;
                    }
                    let priced = costs.contains(&table.offers.cost[row]);
                    match plan.available(block, row, Some(outgoing)).filter(|_| priced) {
                        Some(incoming) => {
                            self.to_beat = larger(self.to_beat, *worth - loss - TIE * self.scale);
                            self.tied.push((*worth - loss, incoming, outgoing, index));
                        }
                        None => *worth = 0.0,
                    }
                }
            }
            bound = larger(bound, worths.max());
        }
        bound
    }

    /// Restores the bounds after `outgoing` has left and gains have risen by up to `rises`.
    fn loosen(&mut self, plan: &Plan, outgoing: Pick, rises: &[f64]) {
        for (task, _) in plan.blocks[outgoing.block].entries(outgoing.row) {
            for &block in &plan.candidates.touching[task] {
                self.touched[block as usize] = true;
            }
        }
        let returned =
            plan.gains[outgoing.block].panels[outgoing.row / LANES].gains.0[outgoing.row % LANES];
        let touched: Vec<usize> = (0..rises.len()).filter(|&block| self.touched[block]).collect();
        for (seat, pick) in self.seats.iter_mut().zip(&plan.chosen) {
            if plan.asks_left.is_some() {
                seat.forget();
            }
            let factor = if self.touched[pick.block] { seat.leverage } else { 1.0 };
            let scaled = |rise: f64| if factor.is_finite() { rise * factor } else { factor };
            for &block in &touched {
                seat.bounds[block] += scaled(rises[block]);
            }
            seat.bounds[outgoing.block] = larger(seat.bounds[outgoing.block], scaled(returned));
            seat.bound =
                touched.iter().fold(seat.bound, |most, &block| most.max(seat.bounds[block]));
        }
        self.touched.fill(false);
    }
}

/// For each task that `pick` may serve, how much more it would be wanted without `pick`.
fn reliefs<'a>(plan: &'a Plan, pick: Pick) -> impl Iterator<Item = (usize, f64)> + 'a {
    plan.blocks[pick.block].entries(pick.row).map(|(task, chance)| {
        (task, plan.candidates.values[task] * plan.misses.miss_without(task, chance) * chance)
    })
}
