//! Paths against circles. Ragged results come back as the rows of a compressed sparse matrix.

use mcs_core::paths::{self, Analogues, Span};
use numpy::{Element, PyArray1};
use pyo3::prelude::*;

use crate::call::{detached, to_python};
use crate::model::{Floats, Ints};

pub type Column<'py, T> = Bound<'py, PyArray1<T>>;
type Whole<'py> = Column<'py, i64>;
type Passes<'py> = (Whole<'py>, Whole<'py>, Whole<'py>, Column<'py, f64>, Whole<'py>, Whole<'py>);
type Chances<'py> = (Whole<'py>, Whole<'py>, Column<'py, f64>, Whole<'py>, Whole<'py>);

pub fn starts<'py, T>(py: Python<'py>, rows: &[Vec<T>]) -> Column<'py, i64> {
    let ends = rows.iter().scan(0, |end, row| {
        *end += row.len() as i64;
        Some(*end)
    });
    PyArray1::from_iter(py, std::iter::once(0).chain(ends))
}

pub fn column<'py, T, E: Element>(
    py: Python<'py>,
    rows: &[Vec<T>],
    of: fn(&T) -> E,
) -> Column<'py, E> {
    PyArray1::from_iter(py, rows.iter().flatten().map(of))
}

fn spans(track: &Ints, begin: &Ints, end: &Ints, tracks: usize) -> PyResult<Vec<Span>> {
    Span::list(track.as_slice()?, begin.as_slice()?, end.as_slice()?, tracks).map_err(to_python)
}

/// Circles with windows, indexed.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Circles(paths::Circles);

#[pymethods]
impl Circles {
    #[new]
    fn new(lat: Floats, lon: Floats, radius_m: Floats, start: Ints, end: Ints) -> PyResult<Self> {
        let (lat, lon, radius_m) = (lat.as_slice()?, lon.as_slice()?, radius_m.as_slice()?);
        paths::Circles::new(lat, lon, radius_m, start.as_slice()?, end.as_slice()?)
            .map(Self)
            .map_err(to_python)
    }
}

/// Tracks of fixes.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Paths(pub paths::Paths);

#[pymethods]
impl Paths {
    #[new]
    fn new(starts: Ints, micros: Ints, lat: Floats, lon: Floats, max_gap: i64) -> PyResult<Self> {
        let (starts, micros) = (starts.as_slice()?, micros.as_slice()?);
        paths::Paths::new(starts, micros, lat.as_slice()?, lon.as_slice()?, max_gap)
            .map(Self)
            .map_err(to_python)
    }

    /// A row for each span: the circles passed, and the other fields of each `Pass`.
    fn passes<'py>(
        &self,
        py: Python<'py>,
        circles: &Circles,
        track: Ints,
        begin: Ints,
        end: Ints,
    ) -> PyResult<Passes<'py>> {
        let spans = spans(&track, &begin, &end, self.0.tracks())?;
        let rows = detached(py, |work| self.0.passes(&circles.0, &spans, work))?;
        Ok((
            starts(py, &rows),
            column(py, &rows, |pass| i64::from(pass.circle)),
            column(py, &rows, |pass| pass.at),
            column(py, &rows, |pass| pass.metres),
            column(py, &rows, |pass| pass.first),
            column(py, &rows, |pass| pass.last),
        ))
    }

    /// For each span, whether the path is known throughout.
    fn known<'py>(
        &self,
        py: Python<'py>,
        track: Ints,
        begin: Ints,
        end: Ints,
    ) -> PyResult<Column<'py, bool>> {
        let spans = spans(&track, &begin, &end, self.0.tracks())?;
        Ok(PyArray1::from_iter(py, spans.into_iter().map(|span| self.0.is_known(span))))
    }

    /// A row for each span of a vehicle whose analogues lie on these paths: the circles, their
    /// chances, and the mean first and last times near each.
    #[pyo3(signature = (
        circles, *, cut, lat, lon, fixed, analogues, weights, vehicle, begin, end, fade_m, least
    ))]
    #[expect(clippy::too_many_arguments, reason = "they are keywords in Python")]
    fn chances<'py>(
        &self,
        py: Python<'py>,
        circles: &Circles,
        cut: Ints,
        lat: Floats,
        lon: Floats,
        fixed: Ints,
        analogues: Ints,
        weights: Floats,
        vehicle: Ints,
        begin: Ints,
        end: Ints,
        fade_m: f64,
        least: f64,
    ) -> PyResult<Chances<'py>> {
        let like = Analogues {
            lat: lat.as_slice()?,
            lon: lon.as_slice()?,
            fixed: fixed.as_slice()?,
            fixes: analogues.as_slice()?,
            weights: weights.as_slice()?,
            cut: cut.as_slice()?,
            fade_m,
            least,
        };
        let spans = spans(&vehicle, &begin, &end, like.fixed.len())?;
        let rows = detached(py, |work| like.chances(&self.0, &circles.0, &spans, work))?;
        Ok((
            starts(py, &rows),
            column(py, &rows, |found| i64::from(found.circle)),
            column(py, &rows, |found| found.chance),
            column(py, &rows, |found| found.first),
            column(py, &rows, |found| found.last),
        ))
    }
}
