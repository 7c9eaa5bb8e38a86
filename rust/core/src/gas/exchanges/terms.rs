//! Which of a block's rows the money and the caps allow in the place of a seat.

use std::ops::RangeInclusive;

use super::challengers::Round;
use super::seat::Seat;
use crate::gas::gains::Gains;
use crate::gas::plan::Pick;
use crate::gas::{Block, Caps};

/// For one look at one block.
pub struct Terms<'a> {
    seat: &'a Seat,
    pub costs: RangeInclusive<i64>,
    caps: Option<&'a Caps>,
    /// The rows that the seat's own owners could take, once they `are_known`.
    kin: &'a mut Vec<usize>,
    are_known: bool,
}

impl<'a> Terms<'a> {
    /// `kin` is working space.
    #[inline]
    pub fn new(seat: &'a Seat, round: &Round<'a>, kin: &'a mut Vec<usize>) -> Self {
        let costs = round.price.range(round.blocks[seat.block].offers.cost[seat.row], round.money);
        Self { seat, costs, caps: round.caps, kin, are_known: false }
    }

    /// One over the highest cost that is allowed.
    pub fn least_per_cost(&self) -> f64 {
        1.0 / *self.costs.end() as f64
    }

    pub fn may_refuse(&self, block: &Block) -> bool {
        self.caps.is_some() || block.offers.even_cost.is_none_or(|cost| !self.costs.contains(&cost))
    }

    #[inline]
    pub fn allow(&mut self, row: usize, gains: &mut Gains) -> bool {
        self.costs.contains(&gains.block.offers.cost[row])
            && self.caps.is_none_or(|caps| {
                gains.available(row, Some(caps)).is_some() || self.is_kin(row, caps, gains)
            })
    }

    fn is_kin(&mut self, row: usize, caps: &Caps, gains: &mut Gains) -> bool {
        if !std::mem::replace(&mut self.are_known, true) {
            let kin = self.seat.users.iter().flat_map(|&user| gains.kin(caps, user));
            self.kin.clear();
            kin.for_each(|(row, _)| self.kin.push(row));
        }
        gains.is_barred[row] = true;
        self.kin.contains(&row)
    }

    /// The least (incoming, outgoing) between an allowed row and the seat.
    pub fn swap(&self, block: usize, row: usize, gains: &mut Gains) -> Option<(Pick, Pick)> {
        let (seat, free) = (self.seat, gains.available(row, self.caps));
        let gains = &*gains;
        let own = self.caps.into_iter().flat_map(|caps| {
            seat.users.iter().flat_map(move |&leaving| {
                let kin = gains.kin(caps, leaving).filter(move |&(other, _)| other == row);
                kin.map(move |(_, user)| (user, leaving))
            })
        });
        let (incoming, outgoing) = own.chain(free.map(|user| (user, seat.users[0]))).min()?;
        Some((
            Pick { block, user: incoming, row },
            Pick { block: seat.block, user: outgoing, row: seat.row },
        ))
    }
}
