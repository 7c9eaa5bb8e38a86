//! The lookahead and its parts.

use numpy::{PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::call::{detached, to_python};
use crate::model::{Chain, Ints, Present, Tasks, true_columns};

/// The users to recruit now, judged over this many sampled futures.
#[pyfunction]
#[pyo3(signature = (chain, tasks, present, *, futures, seed, limit=None))]
pub fn lookahead(
    py: Python<'_>,
    chain: &Chain,
    tasks: &Tasks,
    present: &Present,
    futures: usize,
    seed: u64,
    limit: Option<usize>,
) -> PyResult<Vec<usize>> {
    let sizes = [futures, limit.unwrap_or(mcs_core::lookahead::LIMIT)];
    detached(py, |work| {
        mcs_core::lookahead::decide(&chain.0, &tasks.0, &present.0, sizes, seed, work)
    })
}

/// The users who serve something that no other user serves all of for as little.
#[pyfunction]
pub fn undominated(serves: PyReadonlyArray2<bool>, costs: Ints) -> PyResult<Vec<usize>> {
    if serves.shape()[0] != costs.len() {
        return Err(PyValueError::new_err("costs needs one entry for each row"));
    }
    let users = (0..costs.len()).collect();
    Ok(mcs_core::lookahead::undominated(&true_columns(&serves), costs.as_slice()?, users, 1))
}

/// The incremental counts after some toggles and an undo. For checking them against a recount.
#[pyfunction]
pub fn trace_cover(
    serves: PyReadonlyArray2<bool>,
    values: Vec<u32>,
    toggles: Vec<usize>,
    kept: usize,
) -> PyResult<(i64, Vec<(u32, i64)>)> {
    mcs_core::lookahead::trace(true_columns(&serves), &values, &toggles, kept).map_err(to_python)
}
