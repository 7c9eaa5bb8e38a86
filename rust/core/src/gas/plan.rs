//! The chosen set, and upper bounds on what each row would add to it.

use super::block::Weights;
use super::{Block, Candidates, Caps, Misses};
use crate::kernels::{LANES, Lanes, larger, ones};

/// One candidate. Ties go to the least, which is the earliest block and then the lowest user.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pick {
    pub block: usize,
    pub user: u32,
    pub row: usize,
}

impl Pick {
    pub fn name(self) -> (usize, usize) {
        (self.block, self.user as usize)
    }
}

/// What is known of one block's gains. Adding only lowers gains, so an old gain stays a bound.
pub struct Gains {
    /// Changes whenever one of this block's tasks does.
    pub version: u32,
    pub panels: Vec<Panel>,
    /// An upper bound on the largest gain per cost that can be added.
    pub top_per_cost: f64,
    /// The block's columns of [`Plan::wanted`], as of version `gathered_at`.
    wanted: Weights,
    gathered_at: u32,
    /// How many of each row's users are chosen.
    taken: Vec<u32>,
}

/// Upper bounds on the gains of a panel's rows, exact if `exact_at` is the block's version.
pub struct Panel {
    pub gains: Lanes,
    pub top: f64,
    pub top_per_cost: f64,
    exact_at: u32,
    /// A bit for each row whose users are all chosen. Its gain counts as 0, to keep bounds tight.
    used_up: u64,
}

impl Panel {
    fn exact(block: &Block, panel: usize, wanted: &Weights, version: u32, used_up: u64) -> Self {
        let gains = without(used_up, block.weigh(panel, wanted));
        let per_cost = gains.zip(&block.offers.per_cost[panel], |gain, per| gain * per);
        Self { gains, top: gains.max(), top_per_cost: per_cost.max(), exact_at: version, used_up }
    }

    /// The gains plus `extra`, for the rows that aren't used up.
    #[inline]
    pub fn gains_with(&self, extra: &Lanes) -> Lanes {
        without(self.used_up, self.gains.zip(extra, |gain, extra| gain + extra))
    }
}

#[inline]
fn without(rows: u64, mut lanes: Lanes) -> Lanes {
    ones(&[rows]).for_each(|row| lanes.0[row] = 0.0);
    lanes
}

pub struct Plan<'a> {
    pub blocks: &'a [Block],
    pub candidates: &'a Candidates,
    pub chosen: Vec<Pick>,
    pub money: i64,
    pub caps: Option<Caps>,
    pub misses: Misses,
    /// Each task's value times its chance of being missed.
    pub wanted: Vec<f64>,
    pub gains: Vec<Gains>,
    changes: u32,
}

impl<'a> Plan<'a> {
    pub fn new(candidates: &'a Candidates, budget: i64, caps: Option<Caps>) -> Self {
        let gains = |block: &Block| {
            let mut wanted = Weights::default();
            block.gather(&candidates.values, &mut wanted);
            let panels: Vec<_> =
                (0..block.panels()).map(|at| Panel::exact(block, at, &wanted, 0, 0)).collect();
            Gains {
                version: 0,
                top_per_cost: panels.iter().map(|panel| panel.top_per_cost).fold(0.0, larger),
                panels,
                wanted,
                gathered_at: 0,
                taken: vec![0; block.offers.cost.len()],
            }
        };
        Self {
            blocks: &candidates.blocks,
            candidates,
            chosen: Vec::new(),
            money: budget,
            caps,
            misses: Misses::new(candidates.values.len()),
            wanted: candidates.values.clone(),
            gains: candidates.blocks.iter().map(gains).collect(),
            changes: 0,
        }
    }

    pub fn cost(&self, pick: Pick) -> i64 {
        self.blocks[pick.block].offers.cost[pick.row]
    }

    /// Makes a panel's gains exact.
    #[inline]
    pub fn refresh(&mut self, block: usize, panel: usize) -> &mut Panel {
        let gains = &mut self.gains[block];
        if gains.panels[panel].exact_at != gains.version {
            if gains.gathered_at != gains.version {
                self.blocks[block].gather(&self.wanted, &mut gains.wanted);
                gains.gathered_at = gains.version;
            }
            let used_up = gains.panels[panel].used_up;
            gains.panels[panel] =
                Panel::exact(&self.blocks[block], panel, &gains.wanted, gains.version, used_up);
        }
        &mut gains.panels[panel]
    }

    /// The row's lowest user who isn't chosen and may be asked, once `leaving` has left.
    #[inline]
    pub fn available(&self, block: usize, row: usize, leaving: Option<Pick>) -> Option<Pick> {
        let users = &self.blocks[block].offers.users[row];
        let taken = self.gains[block].taken[row] as usize;
        if taken == users.len() {
            return None;
        }
        let leaving = leaving.map(|pick| pick.user);
        let may_ask = |user| self.caps.as_ref().is_none_or(|caps| caps.allow(user, leaving));
        let mut picks = users.iter().map(|&user| Pick { block, user, row });
        picks.find(|pick| may_ask(pick.user) && (taken == 0 || !self.chosen.contains(pick)))
    }

    pub fn add(&mut self, pick: Pick) {
        self.chosen.push(pick);
        self.enter(pick, 1, Misses::add);
    }

    /// Replaces `chosen[index]`. Returns the most that any gain in each block can have risen.
    pub fn exchange(&mut self, index: usize, incoming: Pick) -> Vec<f64> {
        let outgoing = self.chosen.remove(index);
        let tasks = &self.blocks[outgoing.block].tasks;
        let before: Vec<f64> = tasks.iter().map(|&task| self.wanted[task as usize]).collect();
        self.enter(outgoing, -1, Misses::remove);
        self.add(incoming);

        let mut rises = vec![0.0; self.blocks.len()];
        for (&task, before) in tasks.iter().zip(before) {
            let rise = self.wanted[task as usize] - before;
            if rise > 0.0 {
                self.candidates.spread(task as usize, rise, &mut rises);
            }
        }
        // The outgoing row may have been used up, and then had no bound.
        self.refresh(outgoing.block, outgoing.row / LANES);
        // More rows may be on offer now: the outgoing one, or any if money or an ask came free.
        let freed = self.caps.is_some() || self.cost(outgoing) > self.cost(incoming);
        for (block, (gains, &rise)) in self.gains.iter_mut().zip(&rises).enumerate() {
            if rise > 0.0 || freed || block == outgoing.block {
                gains.top_per_cost = 0.0;
                for (panel, per_cost) in
                    gains.panels.iter_mut().zip(&self.blocks[block].offers.per_cost)
                {
                    if panel.exact_at != gains.version {
                        panel.gains = Lanes(panel.gains.0.map(|gain| gain + rise));
                        panel.top += rise;
                    }
                    panel.top_per_cost = panel.gains.zip(per_cost, |gain, per| gain * per).max();
                    gains.top_per_cost = larger(gains.top_per_cost, panel.top_per_cost);
                }
            }
        }
        rises
    }

    fn enter(&mut self, pick: Pick, sign: i64, apply: impl Fn(&mut Misses, usize, f64)) {
        self.money -= sign * self.cost(pick);
        if let Some(caps) = &mut self.caps {
            caps.count(pick.user, sign);
        }
        let (gains, users) = (&mut self.gains[pick.block], &self.blocks[pick.block].offers.users);
        let taken = &mut gains.taken[pick.row];
        *taken = taken.wrapping_add_signed(sign as i32);
        let (used_up, lane) = (&mut gains.panels[pick.row / LANES].used_up, pick.row % LANES);
        *used_up =
            *used_up & !(1 << lane) | u64::from(*taken as usize == users[pick.row].len()) << lane;
        self.changes += 1;
        for (task, chance) in self.blocks[pick.block].entries(pick.row) {
            apply(&mut self.misses, task, chance);
            self.wanted[task] = self.candidates.values[task] * self.misses.miss(task);
            for &block in &self.candidates.touching[task] {
                self.gains[block as usize].version = self.changes;
            }
        }
    }
}
