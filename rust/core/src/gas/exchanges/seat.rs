//! The chosen rows, and what the set would lose without each.

use crate::gas::plan::{Pick, Plan};
use crate::kernels::{STRIDE, dot, larger, most};

/// The chosen users of one row, who are interchangeable but for their caps.
#[derive(Default)]
pub struct Seat {
    pub block: usize,
    pub row: usize,
    /// In ascending order. A seat with none is free.
    pub users: Vec<u32>,
    /// `p / (1 - p)` for each column of its block, and 0 where `p` is 1. A task's relief is this
    /// times how much it is wanted.
    pub odds: Vec<f64>,
    /// The tasks that it serves for certain, with their reliefs.
    pub certain: Vec<(usize, f64)>,
    /// The sum of all rises in its reliefs.
    pub risen: f64,
}

/// The seats in one block.
#[derive(Default, Clone)]
struct Bench {
    seats: Vec<usize>,
    /// How much each column was wanted at this version of the block.
    wanted: Vec<f64>,
    version: u32,
}

#[derive(Default)]
pub struct Seats {
    pub all: Vec<Seat>,
    /// For each seat, the sum of its reliefs; infinite if it is free. Padded with free seats.
    pub losses: Vec<f64>,
    /// For each seat, how far its reliefs rose in the latest update.
    pub rises: Vec<f64>,
    /// For each seat, the cost of one of its users. Costs are at most 2^53, so it is exact.
    pub costs: Vec<f64>,
    benches: Vec<Bench>,
    free: Vec<usize>,
    /// Kept for its allocation.
    more: Vec<f64>,
}

impl Seats {
    pub fn new(blocks: usize) -> Self {
        Self { benches: vec![Bench::default(); blocks], ..Self::default() }
    }

    fn find(&self, pick: Pick) -> Option<usize> {
        self.benches[pick.block].seats.iter().copied().find(|&at| self.all[at].row == pick.row)
    }

    /// Seats a candidate that has just been chosen. Returns its seat, and whether that is new.
    pub fn take(&mut self, plan: &Plan, pick: Pick) -> (usize, bool) {
        if let Some(index) = self.find(pick) {
            let users = &mut self.all[index].users;
            users.insert(users.partition_point(|&user| user < pick.user), pick.user);
            return (index, false);
        }
        let index = self.free.pop().unwrap_or_else(|| {
            self.all.push(Seat::default());
            self.losses.resize(self.all.len().next_multiple_of(STRIDE), f64::INFINITY);
            self.rises.resize(self.losses.len(), 0.0);
            self.costs.resize(self.losses.len(), 0.0);
            self.all.len() - 1
        });
        let block = &plan.blocks[pick.block];
        self.costs[index] = plan.cost(pick) as f64;
        let seat = &mut self.all[index];
        (seat.block, seat.row, seat.risen) = (pick.block, pick.row, 0.0);
        seat.users.push(pick.user);
        seat.odds.clear();
        let odds = |&p: &f64| if p < 1.0 { p / (1.0 - p) } else { 0.0 };
        seat.odds.extend(block.row(pick.row).iter().map(odds));
        seat.certain.clear();
        if block.outline.largest[pick.row] == 1.0 {
            let certain = block.entries(pick.row).filter(|&(_, chance)| chance == 1.0);
            seat.certain.extend(certain.map(|(task, _)| (task, 0.0)));
        }
        self.benches[pick.block].seats.push(index);
        (index, true)
    }

    pub fn leave(&mut self, pick: Pick) {
        let Some(index) = self.find(pick) else { return };
        self.all[index].users.retain(|&user| user != pick.user);
        if self.all[index].users.is_empty() {
            self.benches[pick.block].seats.retain(|&other| other != index);
            self.losses[index] = f64::INFINITY;
            self.free.push(index);
        }
    }

    /// Brings the seats of the blocks that have changed up to date.
    pub fn update(&mut self, plan: &Plan) {
        self.rises.fill(0.0);
        let more = &mut self.more;
        for (bench, gains) in self.benches.iter_mut().zip(&plan.gains) {
            if bench.seats.is_empty() || bench.version == gains.version {
                continue;
            }
            bench.version = gains.version;
            bench.wanted.resize(gains.block.tasks.len(), f64::INFINITY);
            more.clear();
            more.extend(bench.wanted.iter_mut().zip(&gains.block.tasks).map(|(wanted, &task)| {
                let before = std::mem::replace(wanted, plan.wanted[task as usize]);
                larger(0.0, *wanted - before)
            }));
            let has_risen = most(more) > 0.0;
            for &index in &bench.seats {
                let seat = &mut self.all[index];
                let mut loss = dot(&seat.odds, &bench.wanted);
                let mut rise = if has_risen { dot(&seat.odds, more) } else { 0.0 };
                for (task, relief) in &mut seat.certain {
                    let now = plan.candidates.values[*task] * plan.misses.miss_without(*task, 1.0);
                    rise += larger(0.0, now - std::mem::replace(relief, now));
                    loss += now;
                }
                seat.risen += rise;
                (self.losses[index], self.rises[index]) = (loss, rise);
            }
        }
    }
}
