//! Bindings for the model of instants: the Markov chain, the tasks and the state of a slot.

use std::sync::Arc;

use mcs_core::{Lists, Spots};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::arrays::{Floats, Ints, Output, true_columns};
use crate::call::{detached, to_python};

/// A Markov chain, made from a CSR matrix of transition weights.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct MarkovChain(pub Arc<mcs_core::MarkovChain>);

#[pymethods]
impl MarkovChain {
    #[new]
    fn new(places: usize, starts: Ints, targets: Ints, weights: Floats) -> PyResult<Self> {
        let chain = mcs_core::MarkovChain::new(places, &starts, &targets, &weights);
        chain.map(Arc::new).map(Self).map_err(to_python)
    }

    /// For each `i`, the chance that a vehicle in `states[i]` is at `places[i]` one slot later.
    fn transition_chances(&self, states: Ints, places: Ints) -> PyResult<Vec<f64>> {
        self.0.transition_chances(&states, &places).map_err(to_python)
    }

    /// The chain for vehicles that leave the grid `ratio` times as often.
    fn with_fewer_exits(&self, ratio: f64) -> PyResult<Self> {
        self.0.with_fewer_exits(ratio).map(Arc::new).map(Self).map_err(to_python)
    }

    /// Samples the next place of a vehicle in each of `states`.
    fn sample(&self, states: Ints, seed: u64) -> PyResult<Vec<u32>> {
        self.0.sample(&states, seed).map_err(to_python)
    }
}

/// Tasks, with their ranges given as a CSR matrix of spots by tasks.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Tasks(pub Arc<mcs_core::Tasks>);

#[pymethods]
impl Tasks {
    #[new]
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
        let serves = Lists::new(&spot_starts, &spot_tasks, value.len()).map_err(to_python)?;
        let spots = Spots { places, place: &spot_cell, share: &spot_share, serves };
        let tasks = mcs_core::Tasks::new(&first_slot, &last_slot, &value, &spots);
        tasks.map(Arc::new).map(Self).map_err(to_python)
    }
}

/// The row starts and columns of a CSR matrix of points by the balls that hold them, or `None` if
/// it has more than `limit` entries. Each point and centre is three consecutive numbers.
#[pyfunction]
pub fn balls_around<'py>(
    py: Python<'py>,
    points: Floats,
    centres: Floats,
    radii: Floats,
    limit: u32,
) -> PyResult<Option<(Output<'py, u32>, Output<'py, u32>)>> {
    let (points, centres, radii) = (points.as_chunks().0, centres.as_chunks().0, &*radii);
    let lists = detached(py, |work| mcs_core::balls_around(points, centres, radii, limit, work))?;
    let parts = lists.map(Lists::into_parts);
    Ok(parts.map(|(starts, items)| (PyArray1::from_vec(py, starts), PyArray1::from_vec(py, items))))
}

/// What a policy knows in the current slot. The arrays are copied, and need not be contiguous.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct SlotState(pub mcs_core::SlotState);

#[pymethods]
impl SlotState {
    #[new]
    #[pyo3(signature = (*, slot, period, budget, states, costs, asks_left, open, due, serves))]
    fn new(
        slot: usize,
        period: usize,
        budget: i64,
        states: PyReadonlyArray1<i64>,
        costs: PyReadonlyArray1<i64>,
        asks_left: PyReadonlyArray1<i64>,
        open: PyReadonlyArray1<bool>,
        due: PyReadonlyArray1<i64>,
        serves: PyReadonlyArray2<bool>,
    ) -> Self {
        let [states, costs, asks_left, due] =
            [states, costs, asks_left, due].map(|array| array.as_array().to_vec());
        let (open, serves) = (open.as_array().to_vec(), true_columns(&serves));
        Self(mcs_core::SlotState {
            slot,
            period,
            budget,
            states,
            costs,
            asks_left,
            open,
            due,
            serves,
        })
    }
}
