//! Removes the short moves that jitter causes at the two ends of a path.
//!
//! A standing state keeps the place of the fix with which it began. If that fix was poor, the most
//! likely sequence moves a few metres to a better place. During a drive those metres are driven
//! anyway, but before and after it they would credit a street to a parked vehicle.

use super::geometry::{Plane, Position};
use super::viterbi::{Move, State};

/// Makes the vehicle stand still at each end of each unbroken part, for as long as it stays within
/// `radius_m` of a place where it stands.
pub fn remove_jitter_at_ends(states: &mut [State], radius_m: f64) {
    for part in states.chunk_by_mut(|_, next| next.arrived_by != Move::Begin) {
        if let Some(count) = standing_count(part.iter(), radius_m) {
            let place = part[count - 1].place;
            part[0].place = place;
            part[1..count].iter_mut().for_each(|state| state.stand_at(place));
        }
        if let Some(count) = standing_count(part.iter().rev(), radius_m) {
            let first = part.len() - count;
            let place = part[first].place;
            part[first..].iter_mut().for_each(|state| state.stand_at(place));
        }
    }
}

/// The number of states up to the last standing one that is reached before any state is off the
/// network or further than `radius_m` from the first.
fn standing_count<'a>(states: impl Iterator<Item = &'a State>, radius_m: f64) -> Option<usize> {
    let mut plane = None;
    let mut is_near = |position: Position| {
        plane.get_or_insert_with(|| Plane::around(position)).distance(position) <= radius_m
    };
    let near = states.take_while(|state| state.place.is_some_and(|place| is_near(place.position)));
    let standing = near.zip(1..).filter(|(state, _)| state.arrived_by == Move::Stand);
    standing.last().map(|(_, count)| count)
}
