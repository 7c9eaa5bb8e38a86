//! Tasks on a grid: the slots and places in which each can be served, and its value.
//!
//! A *place* is a cell of the grid, or the outside of the grid. A *spot* is a part of a place from
//! which one set of tasks is served. A range that is made of whole cells needs one spot for each
//! cell, and a circle in metres splits cells into several spots.

use std::sync::OnceLock;

use crate::error::{require, require_amounts, require_chances, require_indices, require_same};
use crate::random::AliasTables;
use crate::sparse_matrix::SparseMatrix;
use crate::{Lists, Result};

/// The ranges of all tasks, given as spots: parts of places that each serve one set of tasks.
pub struct Spots<'a> {
    /// The number of places.
    pub places: usize,
    /// The place of each spot.
    pub place: &'a [i64],
    /// For each spot, the chance that a vehicle in the spot's place is at the spot.
    pub share: &'a [f64],
    /// The tasks that each spot serves.
    pub serves: Lists,
}

/// The tasks of a campaign.
pub struct Tasks {
    pub(crate) first_slot: Vec<i64>,
    pub(crate) last_slot: Vec<i64>,
    pub(crate) value: Vec<f64>,
    /// For each task, the spots in its range, in ascending order.
    pub(crate) range: Lists,
    /// For each place, its spots.
    pub(crate) spots: Lists,
    pub(crate) spot_place: Vec<u32>,
    pub(crate) spot_share: Vec<f64>,
    spot_sampler: OnceLock<Option<AliasTables>>,
    place_chances: OnceLock<SparseMatrix>,
}

impl Tasks {
    /// Makes tasks whose windows run from `first` to `last`. Both slots are included.
    ///
    /// # Errors
    /// If the arrays differ in length, or a value, task, place or share is out of range.
    pub fn new(first: &[i64], last: &[i64], value: &[f64], spots: &Spots) -> Result<Self> {
        let Spots { places, place, share, ref serves } = *spots;
        require_same(&[first.len(), last.len(), value.len()], "task arrays differ in length")?;
        require_same(&[place.len(), share.len(), serves.len()], "spot arrays differ in length")?;
        require_amounts(value, "values").and(require_chances(share))?;
        require(serves.item_limit() <= value.len(), "a spot serves an unknown task")?;
        require(places < 1 << 28, "there are too many places")?;
        require_indices(place, places, "a spot's place is out of range")?;
        let spot_place: Vec<u32> = place.iter().map(|&place| place as u32).collect();
        Ok(Self {
            first_slot: first.to_vec(),
            last_slot: last.to_vec(),
            value: value.to_vec(),
            range: serves.transposed(value.len()),
            spots: Lists::positions_by_key(places, &spot_place),
            spot_place,
            spot_share: share.to_vec(),
            spot_sampler: OnceLock::new(),
            place_chances: OnceLock::new(),
        })
    }

    /// A matrix of tasks by places: the chance that a vehicle in the place is in the task's range.
    /// Each row's places are in ascending order.
    pub(crate) fn place_chances(&self) -> &SparseMatrix {
        self.place_chances.get_or_init(|| {
            let mut chances = SparseMatrix::default();
            let place = |&spot: &u32| self.spot_place[spot as usize] as usize;
            let share = |&spot: &u32| self.spot_share[spot as usize];
            for task in 0..self.value.len() {
                let mut spots = self.range[task].to_vec();
                spots.sort_by_key(place);
                let groups = spots.chunk_by(|a, b| place(a) == place(b));
                chances.push(groups.map(|group| (place(&group[0]), group.iter().map(share).sum())));
            }
            chances
        })
    }

    /// The chance that a vehicle in `place` is in the task's range.
    pub(crate) fn chance(&self, place: u32, task: u32) -> f64 {
        let (places, chances) = self.place_chances().row(task as usize);
        places.binary_search(&place).map_or(0.0, |index| chances[index].min(1.0))
    }

    /// For each place, the distribution of a vehicle's spot. The index after the last spot means
    /// that the vehicle is at no spot. Returns `None` if the spots are exactly the places.
    pub(crate) fn spot_sampler(&self) -> Option<&AliasTables> {
        let build = || {
            let one_each = self.spot_place.iter().copied().eq(0..self.spots.len() as u32);
            if one_each && self.spot_share.iter().all(|&share| share == 1.0) {
                return None;
            }
            let mut sampler = AliasTables::default();
            let share = |&spot: &u32| self.spot_share[spot as usize];
            for place in 0..self.spots.len() {
                let mut spots = self.spots[place].to_vec();
                let mut shares: Vec<f64> = spots.iter().map(share).collect();
                let rest = 1.0 - shares.iter().sum::<f64>();
                if rest > 0.0 {
                    spots.push(self.spot_share.len() as u32);
                    shares.push(rest);
                }
                sampler.push((&spots, &shares));
            }
            Some(sampler)
        };
        self.spot_sampler.get_or_init(build).as_ref()
    }
}
