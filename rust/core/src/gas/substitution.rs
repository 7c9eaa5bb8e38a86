//! The best exchange of a chosen candidate for an unchosen one.
//!
//! Without the chosen `o`, task `i` is wanted `r_i = value_i * miss_i^(-o) * p_io` more. So `o`
//! is worth `loss = sum r_i`, and a replacement `c` is worth `gain(c) + sum r_i * p_ic`. Additions
//! only lower a replacement's worth, so for each `o` and block an upper bound on it is kept, and
//! the block is searched again only once the loss has sunk below the bound.

use super::block::{NO_COLUMN, Weights};
use super::plan::{Pick, Plan};
use super::rounds::Price;
use super::seat::Seat;
use super::{Candidates, IMPROVEMENT, TIE};
use crate::kernels::{LANES, Lanes, larger};
use crate::{Result, Work};

/// One seat's search of one block.
#[derive(Default)]
struct Probe {
    seat: usize,
    /// The seat's `r` on the block's columns, and the most that it adds to any row's worth.
    reliefs: Weights,
    most_shared: f64,
    /// The largest worth so far.
    bound: f64,
}

pub struct Exchanges {
    /// Parallel to [`Plan::chosen`].
    seats: Vec<Seat>,
    /// The largest task value, which tolerances are relative to.
    scale: f64,
    /// Each task's column in the block being searched.
    column_of: Vec<u32>,
    /// The rise in value to beat, and the (rise, incoming, outgoing, seat) that have done so.
    to_beat: f64,
    tied: Vec<(f64, Pick, Pick, usize)>,
    /// Kept for their allocations.
    probes: Vec<Probe>,
}

impl Exchanges {
    pub fn new(candidates: &Candidates) -> Self {
        Self {
            seats: Vec::new(),
            scale: candidates.values.iter().copied().fold(0.0, larger),
            column_of: vec![NO_COLUMN; candidates.values.len()],
            to_beat: 0.0,
            tied: Vec::new(),
            probes: Vec::new(),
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
        // Bounds hold for replacements that are no dearer, so this rare search stands apart.
        if price == Price::Dearer {
            self.seats.iter_mut().for_each(Seat::forget);
        }
        let best = self.search(plan, price, work)?;
        if let Some((incoming, outgoing, index)) = best {
            let rises = plan.exchange(index, incoming);
            self.seats.remove(index);
            Seat::loosen_all(&mut self.seats, plan, outgoing, &rises);
        }
        if price == Price::Dearer {
            self.seats.iter_mut().for_each(Seat::forget);
        }
        Ok(best.is_some())
    }

    /// The best (incoming, outgoing, seat).
    fn search(
        &mut self,
        plan: &mut Plan,
        price: Price,
        work: &Work,
    ) -> Result<Option<(Pick, Pick, usize)>> {
        self.to_beat = IMPROVEMENT * self.scale;
        self.tied.clear();
        let mut promising = Vec::new();
        for (index, seat) in self.seats.iter_mut().enumerate() {
            seat.update(plan);
            if seat.bound - seat.loss > self.to_beat {
                seat.share_out(plan);
                promising.push(index);
            }
        }
        let mut probes = std::mem::take(&mut self.probes);
        probes.resize_with(probes.len().max(promising.len()), Probe::default);
        for block in 0..plan.blocks.len() {
            let count = self.aim(plan, block, &promising, &mut probes);
            // All seats take a panel in turn, so that it is read from memory once.
            for panel in 0..plan.blocks[block].panels() * usize::from(count > 0) {
                for probe in &mut probes[..count] {
                    probe.bound =
                        larger(probe.bound, self.search_panel(plan, block, panel, probe, price));
                }
                if panel % 16 == 15 {
                    work.check()?;
                }
            }
            for probe in &probes[..count] {
                self.seats[probe.seat].bounds[block] = probe.bound;
            }
        }
        self.probes = probes;
        for index in promising {
            let seat = &mut self.seats[index];
            seat.bound = seat.bounds.iter().copied().fold(0.0, larger);
        }
        let tied = self.tied.iter().filter(|(rise, ..)| *rise >= self.to_beat);
        Ok(tied.map(|&(_, incoming, outgoing, index)| (incoming, outgoing, index)).min())
    }

    /// Prepares a probe for each of `seats` that the block may improve on, and counts them.
    fn aim(&mut self, plan: &Plan, block: usize, seats: &[usize], probes: &mut [Probe]) -> usize {
        let tasks = &plan.blocks[block].tasks;
        let (mut count, mut top, mut is_mapped) = (0, None, false);
        for &index in seats {
            let seat = &mut self.seats[index];
            if seat.bounds[block] - seat.loss <= self.to_beat {
                continue;
            }
            let tops = plan.gains[block].panels.iter().map(|panel| panel.top);
            let most_shared = seat.most_shared[block];
            seat.bounds[block] = *top.get_or_insert_with(|| tops.fold(0.0, larger)) + most_shared;
            if seat.bounds[block] - seat.loss <= self.to_beat {
                continue;
            }
            let probe = &mut probes[count];
            (probe.seat, probe.most_shared, probe.bound) = (index, most_shared, 0.0);
            count += 1;
            if most_shared > 0.0 {
                if !std::mem::replace(&mut is_mapped, true) {
                    for (&task, column) in tasks.iter().zip(0..) {
                        self.column_of[task as usize] = column;
                    }
                }
                probe.reliefs.set(seat.reliefs.iter().map(|&(task, r)| (self.column_of[task], r)));
            }
        }
        if is_mapped {
            for &task in tasks {
                self.column_of[task as usize] = NO_COLUMN;
            }
        }
        count
    }

    /// Notes the panel's winning replacements, and returns a bound on their worth.
    #[inline]
    fn search_panel(
        &mut self,
        plan: &mut Plan,
        block: usize,
        panel: usize,
        probe: &Probe,
        price: Price,
    ) -> f64 {
        let (outgoing, loss) = (self.seats[probe.seat].pick, self.seats[probe.seat].loss);
        let quick = plan.gains[block].panels[panel].top + probe.most_shared;
        if quick - loss <= self.to_beat {
            return quick;
        }
        let table = &plan.blocks[block];
        let quick = plan.refresh(block, panel).top + probe.most_shared;
        if quick - loss <= self.to_beat {
            return quick;
        }
        let shared = if probe.most_shared > 0.0 {
            table.weigh(panel, &probe.reliefs)
        } else {
            Lanes::default()
        };
        let mut worths = plan.gains[block].panels[panel].gains_with(&shared);
        // The outgoing candidate's twins can never improve on it.
        if (block, panel) == (outgoing.block, outgoing.row / LANES) {
            worths.0[outgoing.row % LANES] = 0.0;
        }
        if worths.max() - loss <= self.to_beat {
            return worths.max();
        }
        let costs = price.range(plan.cost(outgoing), plan.money);
        for (worth, row) in worths.0.iter_mut().zip(panel * LANES..) {
            if *worth - loss > self.to_beat {
                let priced = costs.contains(&table.offers.cost[row]);
                match plan.available(block, row, Some(outgoing)).filter(|_| priced) {
                    Some(incoming) => {
                        self.to_beat = larger(self.to_beat, *worth - loss - TIE * self.scale);
                        self.tied.push((*worth - loss, incoming, outgoing, probe.seat));
                    }
                    None => *worth = 0.0,
                }
            }
        }
        worths.max()
    }
}
