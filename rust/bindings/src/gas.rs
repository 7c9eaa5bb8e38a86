//! Bindings for GAS, on an array of chances or on a forecast.

use std::sync::Arc;

use mcs_core::gas::{Caps, DenseCandidates, MissChances, SparseCandidates};
use numpy::{PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{Floats, Ints};
use crate::call::{detached, to_python};
use crate::model::{MarkovChain, SlotState, Tasks};

/// The validated rows of a matrix of candidates by tasks, from which GAS can select.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Candidates(Storage);

enum Storage {
    Dense(DenseCandidates),
    Sparse(SparseCandidates),
}

#[pymethods]
impl Candidates {
    #[new]
    fn new(
        py: Python<'_>,
        probabilities: PyReadonlyArray2<f64>,
        values: Option<Floats>,
        costs: Option<Ints>,
    ) -> PyResult<Self> {
        if !probabilities.is_c_contiguous() {
            return Err(PyValueError::new_err("probabilities must be in row-major order"));
        }
        let (chances, shape) = (probabilities.as_slice()?, probabilities.as_array().dim().into());
        let (values, costs) = (values.as_deref(), costs.as_deref());
        detached(py, |work| DenseCandidates::from_array(chances, shape, values, costs, work))
            .map(|dense| Self(Storage::Dense(dense)))
    }

    /// Makes candidates from a CSR matrix with `tasks` columns.
    #[staticmethod]
    fn from_sparse(
        py: Python<'_>,
        starts: Ints,
        columns: Ints,
        chances: Floats,
        tasks: usize,
        values: Option<Floats>,
        costs: Option<Ints>,
    ) -> PyResult<Self> {
        let matrix = (&*starts, &*columns, &*chances);
        let (values, costs) = (values.as_deref(), costs.as_deref());
        detached(py, |_| SparseCandidates::new(matrix, tasks, values, costs))
            .map(|sparse| Self(Storage::Sparse(sparse)))
    }

    /// Runs GAS, and returns the chosen rows and their value. `vehicles` has each row's vehicle, and
    /// at most `caps[v]` rows of vehicle `v` are chosen.
    #[pyo3(signature = (budget, substitute, vehicles=None, caps=None))]
    fn select(
        &self,
        py: Python<'_>,
        budget: i64,
        substitute: bool,
        vehicles: Option<Ints>,
        caps: Option<Ints>,
    ) -> PyResult<(Vec<usize>, f64)> {
        let caps = match (vehicles, caps) {
            (None, None) => None,
            (Some(vehicles), Some(caps)) => Some(Caps::new(&vehicles, &caps).map_err(to_python)?),
            _ => return Err(PyValueError::new_err("give both vehicles and caps, or neither")),
        };
        detached(py, |work| match &self.0 {
            Storage::Sparse(sparse) => sparse.select(budget, caps, substitute, work),
            Storage::Dense(dense) => {
                let (chosen, value) = dense.select(budget, caps, substitute, work)?;
                Ok((chosen.into_iter().map(|(_, row)| row).collect(), value))
            }
        })
    }
}

/// The forecasts for one campaign. It caches work from one slot to the next.
#[pyclass(module = "mcs_hybrid._core")]
pub struct Forecast(mcs_core::Forecast);

#[pymethods]
impl Forecast {
    #[new]
    #[pyo3(signature = (chain, tasks, limit=None))]
    fn new(chain: &MarkovChain, tasks: &Tasks, limit: Option<usize>) -> Self {
        let limit = limit.unwrap_or(mcs_core::Forecast::DEFAULT_LIMIT);
        Self(mcs_core::Forecast::new(Arc::clone(&chain.0), Arc::clone(&tasks.0), limit))
    }

    /// Whether the latest plan was above the limit, so that vehicles in different states shared
    /// forecasts.
    #[getter]
    fn pooled(&self) -> bool {
        self.0.pooled()
    }

    /// The (slot, vehicle) pairs that GAS chooses, from the current slot on.
    fn plan(
        &mut self,
        py: Python,
        state: &SlotState,
        substitute: bool,
    ) -> PyResult<Vec<(usize, usize)>> {
        detached(py, |work| self.0.plan(&state.0, substitute, work))
    }
}

/// For tests that compare the cache of miss chances with its definition. Applies these (adding,
/// chance) changes to one task. Returns its miss chance, and its miss chance without one candidate
/// whose chance is `without`.
#[pyfunction]
pub fn trace_miss_chances(changes: Vec<(bool, f64)>, without: f64) -> (f64, f64) {
    let mut misses = MissChances::new(1);
    for (adding, chance) in changes {
        misses.record(0, chance, adding);
    }
    (misses.miss(0), misses.miss_without(0, without))
}
