//! Street networks and map matching.

use std::sync::Arc;

use mcs_core::streets::{self, MatchedTrack, PathPoint};
use numpy::{Element, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Floats, Ints, Output};
use crate::call::detached;
use crate::paths::Paths;

/// The geometry and the junctions of a street network.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct StreetGraph(Arc<streets::StreetGraph>);

#[pymethods]
impl StreetGraph {
    #[new]
    fn new(py: Python<'_>, starts: Ints, lat: Floats, lon: Floats) -> PyResult<Self> {
        let (starts, lat, lon) = (&*starts, &*lat, &*lon);
        let graph = detached(py, |work| streets::StreetGraph::new(starts, lat, lon, work))?;
        Ok(Self(Arc::new(graph)))
    }

    /// The length of each street in metres.
    fn lengths<'py>(&self, py: Python<'py>) -> Output<'py, f64> {
        PyArray1::from_slice(py, self.0.lengths())
    }

    /// The share of the length that is in the largest connected part.
    fn connected_share(&self) -> f64 {
        self.0.connected_share()
    }
}

/// Matches tracks to one street network.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct MapMatcher(streets::MapMatcher);

#[pymethods]
impl MapMatcher {
    #[new]
    #[pyo3(signature = (graph, *, pace, turn_counts, model, max_gap, route_seconds))]
    fn new(
        py: Python<'_>,
        graph: &StreetGraph,
        pace: Floats,
        turn_counts: Option<Ints>,
        model: &Bound<'_, PyAny>,
        max_gap: i64,
        route_seconds: f64,
    ) -> PyResult<Self> {
        let (graph, pace, model) = (Arc::clone(&graph.0), &*pace, read_model(model)?);
        let counts = turn_counts.as_deref();
        detached(py, |work| {
            streets::MapMatcher::new(graph, pace, counts, model, max_gap, route_seconds, work)
        })
        .map(Self)
    }

    /// How many different turns the network has.
    fn turn_count(&self) -> usize {
        self.0.turn_count()
    }

    /// The arrays of `MatchedPaths`, by name.
    fn match_tracks<'py>(&self, py: Python<'py>, paths: &Paths) -> PyResult<Bound<'py, PyDict>> {
        let tracks = detached(py, |work| self.0.match_tracks(&paths.0, work))?;
        let (mut starts, mut fix_points) = (vec![0], Vec::new());
        for track in &tracks {
            let first = starts[starts.len() - 1];
            let shifted = |&point: &i64| if point < 0 { point } else { first + point };
            fix_points.extend(track.fix_points.iter().map(shifted));
            starts.push(first + track.points.len() as i64);
        }
        let arrays = PyDict::new(py);
        arrays.set_item("starts", PyArray1::from_vec(py, starts))?;
        arrays.set_item("micros", point_column(py, &tracks, |point| point.time))?;
        arrays.set_item("lat", point_column(py, &tracks, |point| point.lat))?;
        arrays.set_item("lon", point_column(py, &tracks, |point| point.lon))?;
        arrays.set_item("street", point_column(py, &tracks, |point| point.street))?;
        arrays.set_item("from_m", point_column(py, &tracks, |point| point.from_m))?;
        arrays.set_item("to_m", point_column(py, &tracks, |point| point.to_m))?;
        arrays.set_item("continues", point_column(py, &tracks, |point| point.continues))?;
        arrays.set_item("fix_point", PyArray1::from_vec(py, fix_points))?;
        let turns = tracks.iter().flat_map(|track| &track.turns).copied();
        arrays.set_item("turns", PyArray1::from_iter(py, turns))?;
        let penalties = tracks.iter().map(|track| track.penalty);
        arrays.set_item("penalty", PyArray1::from_iter(py, penalties))?;
        Ok(arrays)
    }
}

fn point_column<'py, T: Element>(
    py: Python<'py>,
    tracks: &[MatchedTrack],
    field: impl Fn(&PathPoint) -> T,
) -> Output<'py, T> {
    let mut values = Vec::with_capacity(tracks.iter().map(|track| track.points.len()).sum());
    for track in tracks {
        values.extend(track.points.iter().map(&field));
    }
    PyArray1::from_vec(py, values)
}

fn read_model(model: &Bound<'_, PyAny>) -> PyResult<streets::MatchingModel> {
    let number = |name: &str| model.getattr(name)?.extract::<f64>();
    Ok(streets::MatchingModel {
        merge_m: number("merge_m")?,
        jitter_m: number("jitter_m")?,
        search_m: number("search_m")?,
        search_margin_m: number("search_margin_m")?,
        noise_m: number("noise_m")?,
        turn_seconds: number("turn_seconds")?,
        u_turn_seconds: number("u_turn_seconds")?,
        history_seconds: number("history_seconds")?,
        history_prior: number("history_prior")?,
        detour_seconds: number("detour_seconds")?,
        detour_share: number("detour_share")?,
        usual_speed: number("usual_speed")?,
        top_speed: number("top_speed")?,
        longest_factor: number("longest_factor")?,
        slack_seconds: number("slack_seconds")?,
        late_factor: number("late_factor")?,
        straight_speed: number("straight_speed")?,
        off_network_penalty: number("off_network_penalty")?,
        switch_penalty: number("switch_penalty")?,
        start_penalty: number("start_penalty")?,
        stray_penalty: number("stray_penalty")?,
        beam: number("beam")?,
        candidates: model.getattr("candidates")?.extract()?,
    })
}
