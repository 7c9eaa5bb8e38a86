//! Stints at past moments, laid over the windows of a slot to come.

use super::rows::{Rows, require_chances};
use crate::error::require;
use crate::{Lists, Result};

/// A slot to come.
pub struct Slot {
    /// The time of its step.
    pub at: i64,
    /// When its stints begin and end, counted from that.
    pub offsets: (i64, i64),
    /// The offers from about its time of day.
    pub offers: std::ops::Range<usize>,
    /// How many vehicles it has.
    pub fleet: usize,
}

impl Slot {
    pub(super) fn fits(&self, offers: &Offers) -> bool {
        self.offers.end <= offers.places.len() && self.fleet <= 1 << 24
    }
}

/// Past stints, each with its chances of the pieces' places and its times near them.
pub struct Offers {
    places: Lists,
    /// The chance, and the first and last time near the place, counted from the ask.
    entries: Vec<(f64, i64, i64)>,
    /// Each piece's place, start and end.
    pieces: Vec<(u32, i64, i64)>,
}

impl Offers {
    /// `entries` and `pieces` are columns: chance, first and last; place, start and end. Where an
    /// offer names a place twice, the entries are neighbours and the first that fits counts.
    ///
    /// # Errors
    /// If the arrays don't fit, or a chance is out of range.
    pub fn new(
        starts: &[i64],
        places: &[i64],
        (chance, first, last): (&[f64], &[i64], &[i64]),
        (place, start, end): (&[i64], &[i64], &[i64]),
    ) -> Result<Self> {
        let count = place.len();
        let fits = [chance.len(), first.len(), last.len()] == [places.len(); 3]
            && [start.len(), end.len()] == [count; 2]
            && place.iter().all(|place| (0..count as i64).contains(place));
        require(fits, "the offers' arrays don't fit")?;
        require_chances(chance)?;
        Ok(Self {
            places: Lists::new(starts, places, count)?,
            entries: (0..places.len()).map(|k| (chance[k], first[k], last[k])).collect(),
            pieces: (0..count).map(|k| (place[k] as u32, start[k], end[k])).collect(),
        })
    }

    /// How many pieces there are.
    #[must_use]
    pub fn pieces(&self) -> usize {
        self.pieces.len()
    }

    /// The slot's offers, each with the needed pieces whose window meets its time near them.
    pub(super) fn during(&self, slot: &Slot, needed: &[i64], discount: f64) -> Rows {
        let meets = |piece: usize, first: i64, last: i64| {
            let (_, start, end) = self.pieces[piece];
            start <= slot.at.saturating_add(last) && slot.at.saturating_add(first) <= end
        };
        let due = (0..self.pieces())
            .filter(|&k| needed[k] > 0 && meets(k, slot.offsets.0, slot.offsets.1));
        let due: Vec<(u32, u32)> = due.map(|piece| (self.pieces[piece].0, piece as u32)).collect();
        let at_place = Lists::group(self.pieces(), due.into_iter());
        let (mut rows, mut row) = (Rows::empty(self.pieces()), Vec::new());
        let mut latest_offer = vec![usize::MAX; self.pieces()];
        for offer in slot.offers.clone() {
            let entries = &self.entries[self.places.span(offer)];
            for (&place, &(chance, first, last)) in self.places[offer].iter().zip(entries) {
                for piece in at_place[place as usize].iter().map(|&piece| piece as usize) {
                    if meets(piece, first, last) && latest_offer[piece] != offer {
                        latest_offer[piece] = offer;
                        row.push((piece, discount * chance));
                    }
                }
            }
            rows.push(row.drain(..), 1);
        }
        rows
    }
}
