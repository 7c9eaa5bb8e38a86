//! What is known of replacing one chosen candidate.

use super::plan::{Pick, Plan};
use crate::kernels::{LANES, larger};

pub struct Seat {
    pub pick: Pick,
    /// For each task that it may serve, how much more that would be wanted without it.
    pub reliefs: Vec<(usize, f64)>,
    /// The sum of `reliefs`.
    pub loss: f64,
    /// For each block, the most that `reliefs` add to a row's worth; empty until it is needed.
    pub most_shared: Vec<f64>,
    /// The version of its block at which these were worked out.
    version: Option<u32>,
    /// The most by which a task's miss grows without it: `1 / (1 - max p)`.
    leverage: f64,
    /// Upper bounds on a replacement's worth, in each block and in any.
    pub bounds: Vec<f64>,
    pub bound: f64,
}

impl Seat {
    pub fn new(plan: &Plan, pick: Pick) -> Self {
        let chances = plan.blocks[pick.block].entries(pick.row).map(|(_, chance)| chance);
        Self {
            pick,
            reliefs: Vec::with_capacity(plan.blocks[pick.block].tasks.len()),
            loss: 0.0,
            most_shared: Vec::new(),
            version: None,
            leverage: 1.0 / (1.0 - chances.fold(0.0, larger)),
            bounds: vec![f64::INFINITY; plan.blocks.len()],
            bound: f64::INFINITY,
        }
    }

    /// Brings `reliefs` and `loss` up to date.
    pub fn update(&mut self, plan: &Plan) {
        let version = Some(plan.gains[self.pick.block].version);
        if std::mem::replace(&mut self.version, version) == version {
            return;
        }
        let relief = |(task, chance): (usize, f64)| {
            (task, plan.candidates.values[task] * plan.misses.miss_without(task, chance) * chance)
        };
        self.reliefs.clear();
        self.reliefs.extend(plan.blocks[self.pick.block].entries(self.pick.row).map(relief));
        self.loss = self.reliefs.iter().map(|(_, relief)| relief).sum();
        self.most_shared.clear();
    }

    /// Works out `most_shared`, unless it is up to date.
    pub fn share_out(&mut self, plan: &Plan) {
        if self.most_shared.is_empty() {
            self.most_shared.resize(plan.blocks.len(), 0.0);
            for &(task, relief) in self.reliefs.iter().filter(|(_, relief)| *relief > 0.0) {
                plan.candidates.spread(task, relief, &mut self.most_shared);
            }
        }
    }

    pub fn forget(&mut self) {
        self.bounds.fill(f64::INFINITY);
        self.bound = f64::INFINITY;
    }

    /// Restores the bounds after `outgoing` has left and gains have risen by up to `rises`.
    pub fn loosen_all(seats: &mut [Self], plan: &Plan, outgoing: Pick, rises: &[f64]) {
        // Under a cap, the user who left is free for any slot again.
        if plan.caps.is_some() {
            return seats.iter_mut().for_each(Self::forget);
        }
        let mut is_touched = vec![false; rises.len()];
        for (task, _) in plan.blocks[outgoing.block].entries(outgoing.row) {
            for &block in &plan.candidates.touching[task] {
                is_touched[block as usize] = true;
            }
        }
        let touched: Vec<usize> = (0..rises.len()).filter(|&block| is_touched[block]).collect();
        let panel = &plan.gains[outgoing.block].panels[outgoing.row / LANES];
        let returned = panel.gains.0[outgoing.row % LANES];
        for seat in seats {
            let factor = if is_touched[seat.pick.block] { seat.leverage } else { 1.0 };
            let scaled = |rise: f64| if factor.is_finite() { rise * factor } else { factor };
            for &block in &touched {
                seat.bounds[block] += scaled(rises[block]);
            }
            seat.bounds[outgoing.block] = larger(seat.bounds[outgoing.block], scaled(returned));
            seat.bound = touched.iter().map(|&block| seat.bounds[block]).fold(seat.bound, larger);
        }
    }
}
