//! Bindings for choosing which vehicles carry sensors.

use std::sync::Arc;

use mcs_core::Lists;
use mcs_core::equipping::{self, Constraints};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::arrays::{Floats, Ints, Output, field, starts};
use crate::call::{detached, to_python};
use crate::paths::Paths;

/// The kept candidates, the candidates that may be added, every candidate's cost, and the budget.
type ConstraintTuple = (Vec<usize>, Vec<usize>, Vec<i64>, i64);

fn to_constraints((kept, pool, costs, budget): &ConstraintTuple) -> Constraints<'_> {
    Constraints { kept, pool, costs, budget: *budget }
}

/// A grid whose cells are numbered as paths first enter them.
#[pyclass(module = "mcs_hybrid._core")]
pub struct CellGrid(equipping::CellGrid);

#[pymethods]
impl CellGrid {
    #[new]
    fn new(origin: [f64; 2], size: [f64; 2], corner: Option<[f64; 2]>) -> PyResult<Self> {
        equipping::CellGrid::new(origin, size, corner).map(Self).map_err(to_python)
    }

    /// The column and row of each cell that has been entered, as a flat array of pairs.
    fn cells<'py>(&self, py: Python<'py>) -> Output<'py> {
        PyArray1::from_iter(py, self.0.cells().as_flattened().iter().copied().map(i64::from))
    }

    /// The visits of one day's paths, where `path_candidates` has each path's candidate. Returns `None` if
    /// there are more than `limit` units.
    fn trace(
        &mut self,
        py: Python<'_>,
        paths: &Paths,
        edges: Ints,
        path_candidates: Ints,
        candidates: usize,
        limit: u32,
    ) -> PyResult<Option<DayVisits>> {
        let (edges, path_candidates) = (&*edges, &*path_candidates);
        detached(py, |work| {
            let Some(units) = self.0.trace(&paths.0, edges, limit, work)? else { return Ok(None) };
            Ok(Some(DayVisits(Arc::new(equipping::DayVisits::new(
                &units,
                path_candidates,
                candidates,
            )?))))
        })
    }
}

/// The units that each candidate visited on one day.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct DayVisits(Arc<equipping::DayVisits>);

#[pymethods]
impl DayVisits {
    /// Makes a day from a CSR matrix of paths by units, where `path_candidates` has each path's candidate.
    #[new]
    fn new(starts: Ints, units: Ints, path_candidates: Ints, candidates: usize) -> PyResult<Self> {
        let units = Lists::new(&starts, &units, i32::MAX as usize).map_err(to_python)?;
        equipping::DayVisits::new(&units, &path_candidates, candidates)
            .map(Arc::new)
            .map(Self)
            .map_err(to_python)
    }
}

/// The visits of some recorded days, on which sets of candidates are scored.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Visits(equipping::Visits);

#[pymethods]
impl Visits {
    #[new]
    fn new(days: Vec<PyRef<DayVisits>>, values: Floats, days_needed: usize) -> PyResult<Self> {
        let days = days.iter().map(|day| Arc::clone(&day.0)).collect();
        equipping::Visits::new(days, &values, days_needed).map(Self).map_err(to_python)
    }

    fn gains(&self, py: Python<'_>, orders: Vec<Vec<usize>>) -> PyResult<Vec<Vec<f64>>> {
        detached(py, |work| self.0.gains(&orders, work))
    }

    fn days_covered<'py>(&self, py: Python<'py>, chosen: Vec<usize>) -> PyResult<Output<'py>> {
        Ok(PyArray1::from_vec(py, detached(py, |_| self.0.days_covered(&chosen))?))
    }

    fn rank(
        &self,
        py: Python<'_>,
        constraints: ConstraintTuple,
        limit: usize,
    ) -> PyResult<Vec<usize>> {
        detached(py, |work| self.0.rank(&to_constraints(&constraints), limit, work))
    }

    fn upper_bound(&self, py: Python<'_>, constraints: ConstraintTuple) -> PyResult<f64> {
        detached(py, |work| self.0.upper_bound(&to_constraints(&constraints), work))
    }

    fn sum_by_kind<'py>(
        &self,
        py: Python<'py>,
        amounts: Floats,
        kinds: Ints,
        count: usize,
    ) -> PyResult<Output<'py, f64>> {
        let (amounts, kinds) = (&*amounts, &*kinds);
        let sums = detached(py, |work| self.0.sum_by_kind(amounts, kinds, count, work))?;
        Ok(PyArray1::from_vec(py, sums))
    }

    fn sum_by_unit<'py>(&self, py: Python<'py>, scales: Floats) -> PyResult<Output<'py, f64>> {
        let weights = &*scales;
        Ok(PyArray1::from_vec(py, detached(py, |_| self.0.sum_by_unit(weights))?))
    }

    /// Returns the row starts, units and values of a CSR matrix of candidates by units.
    fn frequencies<'py>(
        &self,
        py: Python<'py>,
        scales: Floats,
    ) -> PyResult<(Output<'py>, Output<'py>, Output<'py, f64>)> {
        let weights = &*scales;
        let rows = detached(py, |work| self.0.frequencies(weights, work))?;
        Ok((starts(py, &rows), field(py, &rows, |e| i64::from(e.0)), field(py, &rows, |e| e.1)))
    }
}

/// Each candidate's chance of visiting each unit on a future day.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct VisitChances(equipping::VisitChances);

#[pymethods]
impl VisitChances {
    #[new]
    fn new(
        py: Python<'_>,
        values: Floats,
        pattern: Floats,
        kind_starts: Vec<i64>,
        scale: Floats,
        remainders: (Ints, Ints, Floats),
    ) -> PyResult<Self> {
        let (arrays, remainders) =
            ([&*values, &*pattern, &*scale], (&*remainders.0, &*remainders.1, &*remainders.2));
        detached(py, |_| equipping::VisitChances::new(arrays, &kind_starts, remainders)).map(Self)
    }

    fn select(&self, py: Python<'_>, constraints: ConstraintTuple) -> PyResult<Vec<usize>> {
        detached(py, |work| self.0.select(&to_constraints(&constraints), work))
    }

    fn rank(
        &self,
        py: Python<'_>,
        constraints: ConstraintTuple,
        limit: usize,
    ) -> PyResult<Vec<usize>> {
        detached(py, |work| self.0.rank(&to_constraints(&constraints), limit, work))
    }

    fn gains(&self, py: Python<'_>, order: Vec<usize>) -> PyResult<Vec<f64>> {
        detached(py, |_| self.0.gains(&order))
    }

    /// The whole table of candidates by units, in row-major order, for tests and for other solvers.
    fn table<'py>(&self, py: Python<'py>) -> Output<'py, f64> {
        PyArray1::from_iter(
            py,
            (0..self.0.candidates()).flat_map(|candidate| self.0.row(candidate)),
        )
    }
}
