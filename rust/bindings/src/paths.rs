//! Bindings for testing paths against circles. A list for each span is returned as a CSR matrix:
//! the row starts, and then one array for each field.

use mcs_core::paths::{self, PathSamples, Span};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::arrays::{Floats, Input, Ints, Output, field, starts};
use crate::call::{detached, to_python};

type Passes<'p> = (Output<'p>, Output<'p>, Output<'p>, Output<'p, f64>, Output<'p>, Output<'p>);
type PassChances<'p> = (Output<'p>, Output<'p>, Output<'p, f64>, Output<'p>, Output<'p>);

/// Circles with time windows, in a spatial index.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Circles(paths::Circles);

#[pymethods]
impl Circles {
    #[new]
    #[pyo3(signature = (lat, lon, radius_m, start, end, street=None))]
    fn new(
        lat: Floats,
        lon: Floats,
        radius_m: Floats,
        start: Ints,
        end: Ints,
        street: Option<Ints>,
    ) -> PyResult<Self> {
        let street = street.map_or_else(|| vec![paths::NO_STREET; lat.len()], |s| s.to_vec());
        paths::Circles::new(&lat, &lon, &radius_m, &start, &end, &street)
            .map(Self)
            .map_err(to_python)
    }
}

/// The paths of some tracks.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Paths(pub paths::Paths);

#[pymethods]
impl Paths {
    #[new]
    #[pyo3(signature = (starts, micros, lat, lon, max_gap, streets=None))]
    fn new(
        starts: Ints,
        micros: Ints,
        lat: Floats,
        lon: Floats,
        max_gap: i64,
        streets: Option<Input<i32>>,
    ) -> PyResult<Self> {
        paths::Paths::new(&starts, &micros, &lat, &lon, max_gap, streets.as_deref())
            .map(Self)
            .map_err(to_python)
    }

    /// The passes of each span: the circle, the time and distance of the nearest approach, and the
    /// first and last times in the circle.
    fn passes<'py>(
        &self,
        py: Python<'py>,
        circles: &Circles,
        track: Ints,
        begin: Ints,
        end: Ints,
    ) -> PyResult<Passes<'py>> {
        let spans = Span::list(&track, &begin, &end, self.0.tracks()).map_err(to_python)?;
        let rows = detached(py, |work| self.0.passes(&circles.0, &spans, work))?;
        Ok((
            starts(py, &rows),
            field(py, &rows, |pass| i64::from(pass.circle)),
            field(py, &rows, |pass| pass.time),
            field(py, &rows, |pass| pass.metres),
            field(py, &rows, |pass| pass.first),
            field(py, &rows, |pass| pass.last),
        ))
    }

    /// For each span, whether the path is known at every time in it.
    fn known<'py>(
        &self,
        py: Python<'py>,
        track: Ints,
        begin: Ints,
        end: Ints,
    ) -> PyResult<Output<'py, bool>> {
        let spans = Span::list(&track, &begin, &end, self.0.tracks()).map_err(to_python)?;
        Ok(PyArray1::from_iter(py, spans.into_iter().map(|span| self.0.is_known(span))))
    }

    /// The predicted passes of each span of a vehicle, from its samples of these paths: the
    /// circle, the chance, and the mean first and last times in the circle.
    #[pyo3(signature = (
        circles, *, track_ends, lat, lon, time, first_fixes, weights, vehicle, begin, end, fade_m, min_chance
    ))]
    fn chances<'py>(
        &self,
        py: Python<'py>,
        circles: &Circles,
        track_ends: Ints,
        lat: Floats,
        lon: Floats,
        time: Ints,
        first_fixes: Ints,
        weights: Floats,
        vehicle: Ints,
        begin: Ints,
        end: Ints,
        fade_m: f64,
        min_chance: f64,
    ) -> PyResult<PassChances<'py>> {
        let samples = PathSamples {
            lat: &lat,
            lon: &lon,
            time: &time,
            fixes: &first_fixes,
            weights: &weights,
            track_ends: &track_ends,
            fade_m,
            min_chance,
        };
        let spans = Span::list(&vehicle, &begin, &end, time.len()).map_err(to_python)?;
        let rows = detached(py, |work| samples.chances(&self.0, &circles.0, &spans, work))?;
        Ok((
            starts(py, &rows),
            field(py, &rows, |pass| i64::from(pass.circle)),
            field(py, &rows, |pass| pass.chance),
            field(py, &rows, |pass| pass.first),
            field(py, &rows, |pass| pass.last),
        ))
    }
}
