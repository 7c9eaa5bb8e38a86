//! The chosen set of dense candidates, and the state that changes with it.

use super::DenseCandidates;
use super::gains::BlockGains;
use crate::gas::{Caps, MissChances};

/// One candidate. The order decides ties: the earliest block wins, and then the lowest id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Candidate {
    pub block: usize,
    pub id: u32,
    pub row: usize,
}

/// The chosen candidates, and the gains of the others.
pub struct DenseSelection<'a> {
    pub candidates: &'a DenseCandidates,
    /// In the order of addition.
    pub chosen: Vec<Candidate>,
    /// The budget that is left.
    pub budget: i64,
    pub caps: Option<Caps>,
    pub misses: MissChances,
    /// Each task's value times its chance of being missed.
    pub residuals: Vec<f64>,
    /// The gains of each block.
    pub gains: Vec<BlockGains<'a>>,
    /// Increases with every addition and removal.
    version: u32,
    /// A buffer for a mask of rows.
    pub mask: Vec<u64>,
}

impl<'a> DenseSelection<'a> {
    pub fn new(candidates: &'a DenseCandidates, budget: i64, caps: Option<Caps>) -> Self {
        let (blocks, values) = (&candidates.blocks, &candidates.values);
        Self {
            candidates,
            chosen: Vec::new(),
            budget,
            caps,
            misses: MissChances::new(values.len()),
            residuals: values.clone(),
            gains: blocks.iter().map(|block| BlockGains::new(block, values)).collect(),
            version: 1,
            mask: Vec::new(),
        }
    }

    pub fn cost(&self, candidate: Candidate) -> i64 {
        self.candidates.blocks[candidate.block].rows.cost[candidate.row]
    }

    /// The row's first unchosen candidate that the caps and the budget allow.
    #[inline]
    pub fn affordable(&mut self, block: usize, row: usize) -> Option<Candidate> {
        let id = self.gains[block].affordable(row, self.caps.as_ref(), self.budget)?;
        Some(Candidate { block, id, row })
    }

    pub fn add(&mut self, candidate: Candidate) {
        self.chosen.push(candidate);
        self.record(candidate, 1);
    }

    /// Replaces `outgoing` with `incoming`, and makes the bounds valid again.
    pub fn swap(&mut self, outgoing: Candidate, incoming: Candidate) {
        let was_capped = self.caps.as_ref().is_some_and(|caps| !caps.allow(outgoing.id, None));
        let frees_budget = self.cost(outgoing) > self.cost(incoming);
        self.chosen.retain(|&candidate| candidate != outgoing);
        self.record(outgoing, -1);
        for gains in &mut self.gains {
            gains.may_have_risen |= gains.version == self.version;
        }
        self.add(incoming);
        for (block, gains) in self.gains.iter_mut().enumerate() {
            if gains.may_have_risen {
                gains.update(&self.residuals);
            }
            if block == outgoing.block {
                gains.restore(outgoing.row, outgoing.id, &self.residuals);
            }
            if let Some(caps) = self.caps.as_ref().filter(|_| was_capped) {
                gains.reopen_capped(caps.siblings(outgoing.id));
            }
            if frees_budget {
                gains.reopen_unaffordable();
            }
        }
    }

    /// Records an addition (`sign` is 1) or a removal (`sign` is -1).
    fn record(&mut self, changed: Candidate, sign: i64) {
        self.budget -= sign * self.cost(changed);
        if let Some(caps) = &mut self.caps {
            caps.record(changed.id, sign);
        }
        self.gains[changed.block].toggle(changed.row, changed.id);
        self.version += 1;
        let mark_stale = |block: usize| self.gains[block].version = self.version;
        self.candidates.overlapping_blocks(changed, mark_stale);
        for (task, chance) in self.candidates.blocks[changed.block].entries(changed.row) {
            self.misses.record(task, chance, sign > 0);
            self.residuals[task] = self.candidates.values[task] * self.misses.miss(task);
        }
    }
}
