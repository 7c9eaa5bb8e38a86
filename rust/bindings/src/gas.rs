//! GAS, on an array or on a forecast.

use std::sync::Arc;

use mcs_core::gas;
use numpy::{PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::call::{detached, to_python};
use crate::model::{Chain, Floats, Ints, Present, Tasks};

/// The rows of a candidates-by-tasks array, checked and ready to choose from.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Candidates(Stored);

enum Stored {
    Dense(gas::Candidates),
    Sparse(gas::Sparse),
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
        let (chances, shape) = (probabilities.as_slice()?, probabilities.shape());
        let shape = [shape[0], shape[1]];
        let values = values.as_ref().map(Floats::as_slice).transpose()?;
        let costs = costs.as_ref().map(Ints::as_slice).transpose()?;
        detached(py, |work| gas::Candidates::from_dense(chances, shape, values, costs, work))
            .map(|dense| Self(Stored::Dense(dense)))
    }

    /// The same from a CSR matrix of this many `tasks`.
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
        let (starts, columns, chances) =
            (starts.as_slice()?, columns.as_slice()?, chances.as_slice()?);
        let values = values.as_ref().map(Floats::as_slice).transpose()?;
        let costs = costs.as_ref().map(Ints::as_slice).transpose()?;
        detached(py, |_| gas::Sparse::new(starts, columns, chances, tasks, values, costs))
            .map(|sparse| Self(Stored::Sparse(sparse)))
    }

    /// The chosen rows and their value. At most `caps[k]` have `k` as their entry of `owners`.
    #[pyo3(signature = (budget, substitute, owners=None, caps=None))]
    fn select(
        &self,
        py: Python<'_>,
        budget: i64,
        substitute: bool,
        owners: Option<Ints>,
        caps: Option<Ints>,
    ) -> PyResult<(Vec<usize>, f64)> {
        let caps = match (owners, caps) {
            (None, None) => None,
            (Some(owners), Some(caps)) => {
                Some(gas::Caps::new(owners.as_slice()?, caps.as_slice()?).map_err(to_python)?)
            }
            _ => return Err(PyValueError::new_err("owners and caps go together")),
        };
        detached(py, |work| match &self.0 {
            Stored::Sparse(sparse) => sparse.choose(budget, caps, substitute, work),
            Stored::Dense(dense) => {
                let (chosen, value) = dense.choose(budget, caps, substitute, work)?;
                Ok((chosen.into_iter().map(|(_, row)| row).collect(), value))
            }
        })
    }
}

/// Forecasts for one campaign, kept from slot to slot.
#[pyclass(module = "mcs_hybrid._core")]
pub struct Forecast(mcs_core::Forecast);

#[pymethods]
impl Forecast {
    #[new]
    #[pyo3(signature = (chain, tasks, limit=None))]
    fn new(chain: &Chain, tasks: &Tasks, limit: Option<usize>) -> Self {
        let limit = limit.unwrap_or(mcs_core::Forecast::LIMIT);
        Self(mcs_core::Forecast::new(Arc::clone(&chain.0), Arc::clone(&tasks.0), limit))
    }

    /// Whether the latest plan was past the `limit`, so that users in different states shared forecasts.
    #[getter]
    fn pooled(&self) -> bool {
        self.0.pooled()
    }

    /// GAS's (slot, user) pairs from the present slot on.
    fn plan(
        &mut self,
        py: Python<'_>,
        present: &Present,
        substitute: bool,
    ) -> PyResult<Vec<(usize, usize)>> {
        detached(py, |work| self.0.plan(&present.0, substitute, work))
    }
}

/// One task's product of complements after these (adding, chance) changes, and the same without
/// one reading of chance `without`. For checking the cache against its definition.
#[pyfunction]
pub fn trace_misses(changes: Vec<(bool, f64)>, without: f64) -> (f64, f64) {
    let mut misses = gas::Misses::new(1);
    for (adding, chance) in changes {
        if adding { misses.add(0, chance) } else { misses.remove(0, chance) }
    }
    (misses.miss(0), misses.miss_without(0, without))
}
