//! The map matcher: a street graph with its index and routes, ready to match tracks.

use std::sync::{Arc, Mutex, PoisonError};

use super::costs::{LinkCosts, TICK_SECONDS, Ticks};
use super::graph::StreetGraph;
use super::grid::SegmentGrid;
use super::hub_labels::{HubLabels, RouteTable};
use super::jitter::remove_jitter_at_ends;
use super::matched_track::{MatchedTrack, TrackWriter};
use super::model::MatchingModel;
use super::viterbi::{Observation, Viterbi};
use crate::error::require;
use crate::paths::{Fix, Paths};
use crate::{Result, Work};

/// The highest cost in seconds that `Ticks` leaves room for.
const LONGEST_ROUTE_SECONDS: f64 = 3000.0;

/// Matches tracks to one street network.
pub struct MapMatcher {
    pub(super) graph: Arc<StreetGraph>,
    pub(super) costs: LinkCosts,
    pub(super) grid: SegmentGrid,
    pub(super) labels: HubLabels,
    pub(super) model: MatchingModel,
    /// The longest time in microseconds between two fixes that the path joins.
    pub(super) max_gap: i64,
    /// The highest cost of a route, from the start of its first link to the start of its last.
    pub(super) route_limit: Ticks,
    /// Tables that no thread is using. They are kept because their size is that of the network.
    spare_tables: Mutex<Vec<RouteTable>>,
}

impl MapMatcher {
    /// Prepares to match with routes that cost up to `route_seconds`.
    ///
    /// `pace` has two numbers for each street: the seconds that a metre costs along its line and
    /// against it. An infinite pace closes that direction. `turn_counts` says how often the fleet
    /// has taken each turn, by the numbers in `MatchedTrack::turns`.
    ///
    /// # Errors
    /// If an argument is out of range, or on an interrupt.
    pub fn new(
        graph: Arc<StreetGraph>,
        pace: &[f64],
        turn_counts: Option<&[i64]>,
        model: MatchingModel,
        max_gap: i64,
        route_seconds: f64,
        work: &Work,
    ) -> Result<Self> {
        model.validate()?;
        require(max_gap >= 0 && route_seconds >= 0.0, "the longest gap must not be negative")?;
        let route_limit = (route_seconds.min(LONGEST_ROUTE_SECONDS) / TICK_SECONDS) as Ticks;
        let costs = LinkCosts::new(&graph, pace, turn_counts, &model)?;
        let labels = HubLabels::new(&costs, route_limit, work)?;
        let grid = SegmentGrid::new(&graph, model.search_m);
        let spare_tables = Mutex::default();
        Ok(Self { graph, costs, grid, labels, model, max_gap, route_limit, spare_tables })
    }

    /// How many different turns the network has.
    #[must_use]
    pub fn turn_count(&self) -> usize {
        self.costs.turn_count()
    }

    /// Matches each track by itself, on all threads.
    ///
    /// # Errors
    /// On an interrupt.
    pub fn match_tracks(&self, paths: &Paths, work: &Work) -> Result<Vec<MatchedTrack>> {
        let spare_tables = || self.spare_tables.lock().unwrap_or_else(PoisonError::into_inner);
        work.map(paths.tracks() > 1, 0..paths.tracks(), |track| {
            let spare = spare_tables().pop();
            let mut table = spare.unwrap_or_else(|| RouteTable::new(self.costs.link_count()));
            let matched = self.match_track(paths.fixes_of(track), &mut table);
            spare_tables().push(table);
            matched
        })
    }

    fn match_track(&self, fixes: &[Fix], table: &mut RouteTable) -> MatchedTrack {
        let mut writer = TrackWriter::new(self, fixes.len());
        for run in fixes.chunk_by(|a, b| b.time - a.time <= self.max_gap) {
            let observations = Observation::group(self, run);
            let mut states = Viterbi::new(self, &observations, table).most_likely_states();
            remove_jitter_at_ends(&mut states, self.model.jitter_m);
            writer.write_run(&observations, &states, table);
        }
        writer.finish()
    }
}
