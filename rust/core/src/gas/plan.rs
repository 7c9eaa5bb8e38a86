//! The chosen set, and upper bounds on what each row would add to it.

use super::gains::Gains;
use super::{Block, Candidates, Caps, Misses};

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

pub struct Plan<'a> {
    pub blocks: &'a [Block],
    pub candidates: &'a Candidates,
    pub chosen: Vec<Pick>,
    pub money: i64,
    pub caps: Option<Caps>,
    pub misses: Misses,
    /// Each task's value times its chance of being missed.
    pub wanted: Vec<f64>,
    pub gains: Vec<Gains<'a>>,
    changes: u32,
    /// Kept for its allocation.
    pub marks: Vec<u64>,
}

impl<'a> Plan<'a> {
    pub fn new(candidates: &'a Candidates, budget: i64, caps: Option<Caps>) -> Self {
        let (blocks, values) = (&candidates.blocks, &candidates.values);
        Self {
            blocks,
            candidates,
            chosen: Vec::new(),
            money: budget,
            caps,
            misses: Misses::new(values.len()),
            wanted: values.clone(),
            gains: blocks.iter().map(|block| Gains::new(block, values)).collect(),
            changes: 1,
            marks: Vec::new(),
        }
    }

    pub fn cost(&self, pick: Pick) -> i64 {
        self.blocks[pick.block].offers.cost[pick.row]
    }

    /// The row's lowest user who isn't chosen, if the caps and the money allow one.
    #[inline]
    pub fn affordable(&mut self, block: usize, row: usize) -> Option<Pick> {
        let user = self.gains[block].affordable(row, self.caps.as_ref(), self.money)?;
        Some(Pick { block, user, row })
    }

    pub fn add(&mut self, pick: Pick) {
        self.chosen.push(pick);
        self.enter(pick, 1, Misses::add);
    }

    pub fn exchange(&mut self, outgoing: Pick, incoming: Pick) {
        let was_capped = self.caps.as_ref().is_some_and(|caps| !caps.allow(outgoing.user, None));
        let freed = self.cost(outgoing) > self.cost(incoming);
        self.chosen.retain(|&pick| pick != outgoing);
        self.enter(outgoing, -1, Misses::remove);
        let left_at = self.changes;
        for gains in self.gains.iter_mut().filter(|gains| gains.version == left_at) {
            gains.is_loosened = true;
        }
        self.add(incoming);
        for (block, gains) in self.gains.iter_mut().enumerate() {
            if gains.is_loosened {
                gains.catch_up(&self.wanted);
            }
            if block == outgoing.block {
                gains.offer_again(outgoing.row, outgoing.user, &self.wanted);
            }
            if let Some(caps) = self.caps.as_ref().filter(|_| was_capped) {
                gains.uncap(caps.kin(outgoing.user));
            }
            if freed {
                gains.refund();
            }
        }
    }

    fn enter(&mut self, pick: Pick, sign: i64, apply: impl Fn(&mut Misses, usize, f64)) {
        self.money -= sign * self.cost(pick);
        if let Some(caps) = &mut self.caps {
            caps.count(pick.user, sign);
        }
        self.gains[pick.block].toggle(pick.row, pick.user);
        self.changes += 1;
        self.candidates.touched_by(pick, |block| self.gains[block].version = self.changes);
        for (task, chance) in self.blocks[pick.block].entries(pick.row) {
            apply(&mut self.misses, task, chance);
            self.wanted[task] = self.candidates.values[task] * self.misses.miss(task);
        }
    }
}
