//! Bindings for the lookahead, for instants and for stints.

use mcs_core::lookahead::instants;
use mcs_core::lookahead::stints::{self, Demand, LaterSlot, StintCandidates, StintProblem};
use numpy::{PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{Floats, Ints, true_columns};
use crate::call::{detached, to_python};
use crate::model::{MarkovChain, SlotState, Tasks};

/// Samples of the tasks that are yet to be announced.
#[pyclass(frozen, module = "mcs_hybrid._core")]
#[derive(Default)]
pub struct Arrivals(mcs_core::lookahead::Arrivals);

#[pymethods]
impl Arrivals {
    #[new]
    #[pyo3(signature = (*, starts, source, value, passes, announced, start, end))]
    fn new(
        starts: Ints,
        source: Ints,
        value: Floats,
        passes: Ints,
        announced: Ints,
        start: Ints,
        end: Ints,
    ) -> PyResult<Self> {
        let times = [&*announced, &*start, &*end];
        let arrivals = mcs_core::lookahead::Arrivals::new(&starts, &source, &value, &passes, times);
        arrivals.map(Self).map_err(to_python)
    }
}

/// The vehicles to recruit now for an instant, judged on `scenarios` sampled scenarios.
#[pyfunction]
#[pyo3(signature = (chain, tasks, state, *, scenarios, seed, arrivals=None, limit=None))]
pub fn lookahead(
    py: Python<'_>,
    chain: &MarkovChain,
    tasks: &Tasks,
    state: &SlotState,
    scenarios: usize,
    seed: u64,
    arrivals: Option<&Arrivals>,
    limit: Option<usize>,
) -> PyResult<Vec<usize>> {
    let sizes = [scenarios, limit.unwrap_or(instants::DEFAULT_LIMIT)];
    let none = Arrivals::default();
    let arrivals = &arrivals.unwrap_or(&none).0;
    detached(py, |work| instants::decide(&chain.0, &tasks.0, arrivals, &state.0, sizes, seed, work))
}

/// The rows that serve a task, except those for which another row serves all the same tasks at no
/// higher cost.
#[pyfunction]
pub fn undominated(serves: PyReadonlyArray2<bool>, costs: Ints) -> PyResult<Vec<usize>> {
    if serves.shape()[0] != costs.len() {
        return Err(PyValueError::new_err("costs needs one entry for each row"));
    }
    Ok(instants::undominated(&true_columns(&serves), &costs, (0..costs.len()).collect(), 1))
}

/// The row starts, pieces and chances of a CSR matrix of stints, and each stint's cost.
type StintArrays<'py> = (Ints<'py>, Ints<'py>, Floats<'py>, Ints<'py>);

/// Historical stints and the pieces' windows, from which the lookahead samples its scenarios.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct HistoricalStints(stints::HistoricalStints);

#[pymethods]
impl HistoricalStints {
    #[new]
    #[pyo3(signature = (*, starts, place, chance, first, last, piece_place, piece_start, piece_end))]
    fn new(
        starts: Ints,
        place: Ints,
        chance: Floats,
        first: Ints,
        last: Ints,
        piece_place: Ints,
        piece_start: Ints,
        piece_end: Ints,
    ) -> PyResult<Self> {
        let entries = (&*chance, &*first, &*last);
        let pieces = (&*piece_place, &*piece_start, &*piece_end);
        stints::HistoricalStints::new(&starts, &place, entries, pieces).map(Self).map_err(to_python)
    }

    /// The rows of `now` to recruit, judged on `scenarios` sampled scenarios. Later slot `k` has its
    /// step at the time `at[k]`, and samples `fleet[k]` of the stints `low[k]..high[k]`.
    #[pyo3(signature = (
        *, current, presampled, values, needed, pending, pending_chances, times, offsets,
        first_stint, end_stint, vehicles, costs, budget, scenarios, discount, seed, arrivals=None
    ))]
    fn decide(
        &self,
        py: Python<'_>,
        current: StintArrays,
        presampled: StintArrays,
        values: Floats,
        needed: Ints,
        pending: Ints,
        pending_chances: Floats,
        times: Ints,
        offsets: (i64, i64),
        first_stint: Ints,
        end_stint: Ints,
        vehicles: Ints,
        costs: Ints,
        budget: i64,
        scenarios: usize,
        discount: f64,
        seed: u64,
        arrivals: Option<&Arrivals>,
    ) -> PyResult<Vec<usize>> {
        let none = Arrivals::default();
        let candidates = |(starts, pieces, chances, costs): StintArrays| {
            StintCandidates::new(&starts, &pieces, &chances, &costs).map_err(to_python)
        };
        let ranges = first_stint
            .iter()
            .zip(&*end_stint)
            .map(|(&first_stint, &end_stint)| first_stint as usize..end_stint as usize);
        let slots = times.iter().zip(ranges).zip(vehicles.iter().map(|&count| count as usize));
        let slots =
            slots.map(|((&time, stints), vehicles)| LaterSlot { time, offsets, stints, vehicles });
        let (values, needed, pending) = (&*values, &*needed, &*pending);
        let problem = StintProblem {
            current: candidates(current)?,
            presampled: candidates(presampled)?,
            demand: Demand { values, needed, pending, pending_chances: &pending_chances },
            arrivals: &arrivals.unwrap_or(&none).0,
            history: &self.0,
            slots: slots.collect(),
            costs: &costs,
            budget,
            discount,
        };
        detached(py, |work| problem.decide(scenarios, seed, work))
    }
}

/// For tests: the value and the chosen rows' losses for instants, after some toggles and an undo.
#[pyfunction]
pub fn trace_coverage(
    serves: PyReadonlyArray2<bool>,
    values: Vec<u32>,
    toggles: Vec<usize>,
    kept: usize,
) -> PyResult<(i64, Vec<(u32, i64)>)> {
    instants::trace(true_columns(&serves), &values, &toggles, kept).map_err(to_python)
}

/// For tests: the expected value and each row's gain or loss for stints, after some toggles.
#[pyfunction]
pub fn trace_expected_value(
    chances: Vec<Vec<f64>>,
    values: Vec<f64>,
    needed: Vec<i64>,
    toggles: Vec<usize>,
) -> (f64, Vec<f64>) {
    stints::trace(&chances, &values, &needed, &toggles)
}
