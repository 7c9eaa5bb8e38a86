//! The chain, the tasks and the present, converted from arrays.

use std::sync::Arc;

use mcs_core::{Lists, Spots};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::call::to_python;

pub type Ints<'py> = PyReadonlyArray1<'py, i64>;
pub type Floats<'py> = PyReadonlyArray1<'py, f64>;

/// For each row of a table, the columns that are true.
pub fn true_columns(table: &PyReadonlyArray2<bool>) -> Lists {
    let entries: Vec<bool> = table.as_array().iter().copied().collect();
    Lists::of_table(&entries, table.shape()[0])
}

/// A Markov chain, from a CSR matrix of weights.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Chain(pub Arc<mcs_core::Chain>);

#[pymethods]
impl Chain {
    #[new]
    fn new(places: usize, starts: Ints, targets: Ints, weights: Floats) -> PyResult<Self> {
        let chain = mcs_core::Chain::new(
            places,
            starts.as_slice()?,
            targets.as_slice()?,
            weights.as_slice()?,
        );
        Ok(Self(Arc::new(chain.map_err(to_python)?)))
    }

    /// Each user's chance of being at its entry of `places` next.
    fn chances(&self, states: Ints, places: Ints) -> PyResult<Vec<f64>> {
        self.0.chances_of(states.as_slice()?, places.as_slice()?).map_err(to_python)
    }

    /// The chain of users who leave the box `leaving` times as often.
    fn steadied(&self, leaving: f64) -> PyResult<Self> {
        Ok(Self(Arc::new(self.0.steadied(leaving).map_err(to_python)?)))
    }

    /// A draw of each user's next place.
    fn sample(&self, states: Ints, seed: u64) -> PyResult<Vec<u32>> {
        self.0.sample(states.as_slice()?, seed).map_err(to_python)
    }
}

/// Tasks, with their ranges as a CSR matrix of spots by tasks.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Tasks(pub Arc<mcs_core::Tasks>);

#[pymethods]
impl Tasks {
    #[new]
    #[expect(clippy::too_many_arguments, reason = "one for each array")]
    fn new(
        first_slot: Ints,
        last_slot: Ints,
        value: Floats,
        places: usize,
        spot_cell: Ints,
        spot_share: Floats,
        spot_starts: Ints,
        spot_tasks: Ints,
    ) -> PyResult<Self> {
        let serves = Lists::new(spot_starts.as_slice()?, spot_tasks.as_slice()?, value.len());
        let spots = Spots {
            places,
            place: spot_cell.as_slice()?,
            share: spot_share.as_slice()?,
            serves: serves.map_err(to_python)?,
        };
        let tasks = mcs_core::Tasks::new(
            first_slot.as_slice()?,
            last_slot.as_slice()?,
            value.as_slice()?,
            &spots,
        );
        Ok(Self(Arc::new(tasks.map_err(to_python)?)))
    }
}

/// The facts of the slot being decided.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Present(pub mcs_core::Present);

#[pymethods]
impl Present {
    #[new]
    #[pyo3(signature = (*, slot, period, budget, states, costs, asks_left, open, due, serves))]
    #[expect(clippy::too_many_arguments, reason = "one for each field, by keyword")]
    fn new(
        slot: usize,
        period: usize,
        budget: i64,
        states: Ints,
        costs: Ints,
        asks_left: Ints,
        open: PyReadonlyArray1<bool>,
        due: Ints,
        serves: PyReadonlyArray2<bool>,
    ) -> Self {
        Self(mcs_core::Present {
            slot,
            period,
            budget,
            states: states.as_array().to_vec(),
            costs: costs.as_array().to_vec(),
            asks_left: asks_left.as_array().to_vec(),
            open: open.as_array().to_vec(),
            due: due.as_array().to_vec(),
            serves: true_columns(&serves),
        })
    }
}
