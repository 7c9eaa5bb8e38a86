//! Limits on how many of each vehicle's candidates may be chosen.

use std::sync::OnceLock;

use crate::error::require_indices;
use crate::{Lists, Result};

/// The vehicle of each candidate, and how many more candidates of each vehicle may be chosen.
pub struct Caps {
    pub(super) vehicle: Vec<u32>,
    pub(super) left: Vec<i64>,
    /// The candidates of each vehicle.
    by_vehicle: OnceLock<Lists>,
}

impl Caps {
    /// Allows at most `caps[v]` of the candidates whose entry in `vehicles` is `v`.
    ///
    /// # Errors
    /// If a vehicle has no entry in `caps`.
    pub fn new(vehicles: &[i64], caps: &[i64]) -> Result<Self> {
        require_indices(vehicles, caps.len().min(u32::MAX as usize), "a vehicle has no cap")?;
        let vehicle = vehicles.iter().map(|&vehicle| vehicle as u32).collect();
        Ok(Self { vehicle, left: caps.to_vec(), by_vehicle: OnceLock::new() })
    }

    /// Makes caps for candidates whose id is the index of their vehicle.
    pub(crate) fn for_vehicle_ids(caps: &[i64]) -> Self {
        let vehicle = (0..caps.len() as u32).collect();
        Self { vehicle, left: caps.to_vec(), by_vehicle: OnceLock::new() }
    }

    /// Whether `candidate` may be chosen, after `outgoing` is removed if that is given.
    #[inline]
    pub(super) fn allow(&self, candidate: u32, outgoing: Option<u32>) -> bool {
        let vehicle = self.vehicle[candidate as usize];
        self.left[vehicle as usize] > 0
            || outgoing.is_some_and(|other| self.vehicle[other as usize] == vehicle)
    }

    /// The candidate's *siblings*: all candidates of its vehicle, itself included, ascending.
    #[inline]
    pub(super) fn siblings(&self, candidate: u32) -> &[u32] {
        let build = || Lists::positions_by_key(self.left.len(), &self.vehicle);
        &self.by_vehicle.get_or_init(build)[self.vehicle[candidate as usize] as usize]
    }

    /// Records that the candidate was chosen (`change` is 1) or removed (`change` is -1).
    pub(super) fn record(&mut self, candidate: u32, change: i64) {
        self.left[self.vehicle[candidate as usize] as usize] -= change;
    }
}
