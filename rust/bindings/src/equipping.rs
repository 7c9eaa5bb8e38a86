//! Choosing which vehicles carry sensors.

use std::sync::Arc;

use mcs_core::{Lists, equipping};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::call::{detached, to_python};
use crate::model::{Floats, Ints};
use crate::paths::{Column, Paths, column, starts};

/// The candidates that are given, those that may join, every candidate's cost, and the money.
#[derive(FromPyObject)]
struct Terms(Vec<usize>, Vec<usize>, Vec<i64>, i64);

impl Terms {
    fn core(&self) -> equipping::Terms<'_> {
        equipping::Terms { given: &self.0, pool: &self.1, costs: &self.2, money: self.3 }
    }
}

/// A grid whose cells are numbered as paths first enter them.
#[pyclass(module = "mcs_hybrid._core")]
pub struct Cells(equipping::Cells);

#[pymethods]
impl Cells {
    #[new]
    fn new(origin: [f64; 2], size: [f64; 2], corner: Option<[f64; 2]>) -> PyResult<Self> {
        equipping::Cells::new(origin, size, corner).map(Self).map_err(to_python)
    }

    /// The column and then the row of each cell.
    fn entered<'py>(&self, py: Python<'py>) -> Column<'py, i64> {
        PyArray1::from_iter(py, self.0.entered().as_flattened().iter().map(|&at| i64::from(at)))
    }

    /// A day of paths, each of which has an owner. None past `most` units.
    fn trace(
        &mut self,
        py: Python<'_>,
        paths: &Paths,
        edges: Ints,
        owners: Ints,
        candidates: usize,
        most: u32,
    ) -> PyResult<Option<Day>> {
        let (edges, owners) = (edges.as_slice()?, owners.as_slice()?);
        detached(py, |work| {
            let units = self.0.trace(&paths.0, edges, most, work)?;
            units.map(|units| Day::of(&units, owners, candidates)).transpose()
        })
    }
}

/// The units that each candidate entered on one day.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Day(Arc<equipping::Day>);

impl Day {
    fn of(paths: &Lists, owners: &[i64], candidates: usize) -> mcs_core::Result<Self> {
        equipping::Day::new(paths, owners, candidates).map(Arc::new).map(Self)
    }
}

#[pymethods]
impl Day {
    /// From the rows of a compressed sparse matrix, each of which has an owner.
    #[new]
    fn new(starts: Ints, units: Ints, owners: Ints, candidates: usize) -> PyResult<Self> {
        let owners = owners.as_slice()?;
        let paths = Lists::new(starts.as_slice()?, units.as_slice()?, i32::MAX as usize);
        paths.and_then(|paths| Self::of(&paths, owners, candidates)).map_err(to_python)
    }
}

/// Some days, on which choices are scored.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Span(equipping::Span);

#[pymethods]
impl Span {
    #[new]
    fn new(days: Vec<PyRef<Day>>, worth: Floats, need: usize) -> PyResult<Self> {
        let days = days.iter().map(|day| Arc::clone(&day.0)).collect();
        equipping::Span::new(days, worth.as_slice()?, need).map(Self).map_err(to_python)
    }

    fn gains(&self, py: Python<'_>, orders: Vec<Vec<usize>>) -> PyResult<Vec<Vec<f64>>> {
        detached(py, |work| self.0.gains(&orders, work))
    }

    fn days_covered<'py>(&self, py: Python<'py>, chosen: Vec<usize>) -> PyResult<Column<'py, i64>> {
        Ok(PyArray1::from_vec(py, detached(py, |_| self.0.days_covered(&chosen))?))
    }

    fn rank(&self, py: Python<'_>, terms: Terms, most: usize) -> PyResult<Vec<usize>> {
        detached(py, |work| self.0.rank(&terms.core(), most, work))
    }

    fn bound(&self, py: Python<'_>, terms: Terms) -> PyResult<f64> {
        detached(py, |work| self.0.bound(&terms.core(), work))
    }

    fn tally<'py>(
        &self,
        py: Python<'py>,
        amounts: Floats,
        kinds: Ints,
        count: usize,
    ) -> PyResult<Column<'py, f64>> {
        let (amounts, kinds) = (amounts.as_slice()?, kinds.as_slice()?);
        Ok(PyArray1::from_vec(py, detached(py, |work| self.0.tally(amounts, kinds, count, work))?))
    }

    fn visits<'py>(&self, py: Python<'py>, scales: Floats) -> PyResult<Column<'py, f64>> {
        let scales = scales.as_slice()?;
        Ok(PyArray1::from_vec(py, detached(py, |_| self.0.visits(scales))?))
    }

    /// The starts, units and entries of a compressed sparse matrix.
    fn frequencies<'py>(
        &self,
        py: Python<'py>,
        scales: Floats,
    ) -> PyResult<(Column<'py, i64>, Column<'py, i64>, Column<'py, f64>)> {
        let scales = scales.as_slice()?;
        let rows = detached(py, |work| self.0.frequencies(scales, work))?;
        Ok((starts(py, &rows), column(py, &rows, |e| i64::from(e.0)), column(py, &rows, |e| e.1)))
    }
}

/// Each candidate's chance of covering each unit on a day to come.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Chances(equipping::Chances);

#[pymethods]
impl Chances {
    #[new]
    fn new(
        py: Python<'_>,
        worth: Floats,
        pattern: Floats,
        cuts: Vec<usize>,
        scale: Floats,
        own: (Ints, Ints, Floats),
    ) -> PyResult<Self> {
        let numbers =
            [worth.as_slice()?, pattern.as_slice()?, scale.as_slice()?, own.2.as_slice()?];
        let places = [own.0.as_slice()?, own.1.as_slice()?];
        detached(py, |_| equipping::Chances::new(numbers, &cuts, places)).map(Self)
    }

    fn choose(&self, py: Python<'_>, terms: Terms) -> PyResult<Vec<usize>> {
        detached(py, |work| self.0.choose(&terms.core(), work))
    }

    fn rank(&self, py: Python<'_>, terms: Terms, most: usize) -> PyResult<Vec<usize>> {
        detached(py, |work| self.0.rank(&terms.core(), most, work))
    }

    fn gains(&self, py: Python<'_>, order: Vec<usize>) -> PyResult<Vec<f64>> {
        detached(py, |_| self.0.gains(&order))
    }

    /// The whole table, row by row. For checks and for other solvers.
    fn dense<'py>(&self, py: Python<'py>) -> Column<'py, f64> {
        PyArray1::from_iter(py, (0..self.0.candidates()).flat_map(|each| self.0.row(each)))
    }
}
