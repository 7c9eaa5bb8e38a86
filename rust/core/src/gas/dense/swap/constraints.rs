//! Decides which rows of a block the budget and the caps allow as replacements for a chosen row.

use std::ops::RangeInclusive;

use super::chosen_rows::ChosenRow;
use super::{Round, Swap};
use crate::gas::Caps;
use crate::gas::dense::Block;
use crate::gas::dense::gains::BlockGains;
use crate::gas::dense::selection::Candidate;

/// The constraints on replacing one chosen row with a row of one block.
pub struct SwapConstraints<'a> {
    outgoing: &'a ChosenRow,
    /// The costs that the incoming row may have.
    pub costs: RangeInclusive<i64>,
    caps: Option<&'a Caps>,
    /// The block's rows that hold a sibling of an outgoing candidate. Filled on first use.
    sibling_rows: &'a mut Vec<usize>,
    is_filled: bool,
}

impl<'a> SwapConstraints<'a> {
    #[inline]
    pub fn new(outgoing: &'a ChosenRow, round: &Round<'a>, buffer: &'a mut Vec<usize>) -> Self {
        let cost = round.blocks[outgoing.block].rows.cost[outgoing.row];
        let costs = round.kind.costs(cost, round.budget);
        Self { outgoing, costs, caps: round.caps, sibling_rows: buffer, is_filled: false }
    }

    /// Whether any row of the block might be forbidden.
    pub fn may_forbid(&self, block: &Block) -> bool {
        self.caps.is_some()
            || block.rows.uniform_cost.is_none_or(|cost| !self.costs.contains(&cost))
    }

    /// Whether a candidate of this row may be the replacement.
    #[inline]
    pub fn allow(&mut self, row: usize, gains: &mut BlockGains) -> bool {
        self.costs.contains(&gains.block.rows.cost[row])
            && self.caps.is_none_or(|caps| {
                gains.available(row, Some(caps)).is_some() || self.allow_capped(row, caps, gains)
            })
    }

    /// Marks a row as capped. Returns whether removing an outgoing candidate would lift its cap.
    fn allow_capped(&mut self, row: usize, caps: &Caps, gains: &mut BlockGains) -> bool {
        if !std::mem::replace(&mut self.is_filled, true) {
            let siblings = self.outgoing.ids.iter().flat_map(|&id| gains.siblings(caps, id));
            self.sibling_rows.clear();
            siblings.for_each(|(row, _)| self.sibling_rows.push(row));
        }
        gains.is_capped[row] = true;
        self.sibling_rows.contains(&row)
    }

    /// Of all the swaps between an allowed row and the outgoing row, the one that wins their tie.
    pub fn first_swap(&self, block: usize, row: usize, gains: &mut BlockGains) -> Option<Swap> {
        let (outgoing, available) = (self.outgoing, gains.available(row, self.caps));
        let gains = &*gains;
        let same_vehicle = self.caps.into_iter().flat_map(|caps| {
            outgoing.ids.iter().flat_map(move |&old_id| {
                let siblings = gains.siblings(caps, old_id).filter(move |&(other, _)| other == row);
                siblings.map(move |(_, id)| (id, old_id))
            })
        });
        let (id, old_id) = same_vehicle.chain(available.map(|id| (id, outgoing.ids[0]))).min()?;
        let old = Candidate { block: outgoing.block, id: old_id, row: outgoing.row };
        Some((Candidate { block, id, row }, old))
    }
}
