//! Tasks: when and where they can be served, and what they are worth.

use std::sync::OnceLock;

use crate::error::{require, require_values};
use crate::lists::Matrix;
use crate::random::Lotteries;
use crate::{Lists, Result};

/// The parts of places from which one same set of tasks is served.
pub struct Spots<'a> {
    /// How many places there are.
    pub places: usize,
    /// Each spot's place.
    pub place: &'a [i64],
    /// The chance that a user in that place is at the spot.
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
    lotteries: OnceLock<Option<Lotteries>>,
    areas: OnceLock<Matrix>,
}

impl Tasks {
    /// Tasks whose windows include both ends.
    ///
    /// # Errors
    /// If lengths disagree, or a value, place or share is out of range.
    pub fn new(
        first_slot: &[i64],
        last_slot: &[i64],
        value: &[f64],
        spots: &Spots,
    ) -> Result<Self> {
        let (count, spot_count) = (value.len(), spots.serves.len());
        require(first_slot.len() == count && last_slot.len() == count, "tasks differ in length")?;
        require_values(value)?;
        let alike = spots.place.len() == spot_count && spots.share.len() == spot_count;
        let known = spots.serves.items().iter().all(|&task| (task as usize) < count)
            && spots.place.iter().all(|place| (0..spots.places as i64).contains(place));
        let shares = spots.share.iter().all(|share| (0.0..=1.0).contains(share));
        require(alike && known && shares && spots.places < 1 << 28, "the spots are malformed")?;
        let spot_place: Vec<u32> = spots.place.iter().map(|&place| place as u32).collect();
        Ok(Self {
            first_slot: first_slot.to_vec(),
            last_slot: last_slot.to_vec(),
            value: value.to_vec(),
            range: spots.serves.transposed(count),
            spots: Lists::group(spots.places, spot_place.iter().copied().zip(0..)),
            spot_place,
            spot_share: spots.share.to_vec(),
            lotteries: OnceLock::new(),
            areas: OnceLock::new(),
        })
    }

    /// For each task, the places from which it may be served, ascending, and the chance at each.
    pub(crate) fn areas(&self) -> &Matrix {
        self.areas.get_or_init(|| {
            let mut areas = Matrix { lists: Lists::default(), chances: Vec::new() };
            let place = |&spot: &u32| self.spot_place[spot as usize];
            for task in 0..self.value.len() {
                let mut spots = self.range[task].to_vec();
                spots.sort_by_key(place);
                let groups = spots.chunk_by(|a, b| place(a) == place(b));
                let share = |&spot: &u32| self.spot_share[spot as usize];
                areas
                    .chances
                    .extend(groups.clone().map(|spots| spots.iter().map(share).sum::<f64>()));
                areas.lists.push(groups.map(|spots| place(&spots[0])));
            }
            areas
        })
    }

    /// The chance that a user in `place` is in the task's range.
    pub(crate) fn chance(&self, place: u32, task: u32) -> f64 {
        let (areas, task) = (self.areas(), task as usize);
        areas.lists[task]
            .binary_search(&place)
            .map_or(0.0, |at| areas.chances_of(task)[at].min(1.0))
    }

    /// For each place, the draw of a spot. One past the last spot stands for none.
    /// There is nothing to draw where the spots are just the places.
    pub(crate) fn lotteries(&self) -> Option<&Lotteries> {
        let build = || {
            let places = 0..self.spots.len() as u32;
            if self.spot_place.iter().copied().eq(places)
                && self.spot_share.iter().all(|&s| s == 1.0)
            {
                return None;
            }
            let mut lotteries = Lotteries::default();
            for place in 0..self.spots.len() {
                let mut spots = self.spots[place].to_vec();
                let mut shares: Vec<_> =
                    spots.iter().map(|&s| self.spot_share[s as usize]).collect();
                let rest = 1.0 - shares.iter().sum::<f64>();
                if rest > 0.0 {
                    spots.push(self.spot_share.len() as u32);
                    shares.push(rest);
                }
                lotteries.push(&spots, &shares);
            }
            Some(lotteries)
        };
        self.lotteries.get_or_init(build).as_ref()
    }
}
