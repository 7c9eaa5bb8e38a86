//! The lookahead for stints.

use mcs_core::stints::{self, Choice, Rows, Slot, Wants};
use pyo3::prelude::*;

use crate::call::{detached, to_python};
use crate::model::{Floats, Ints};

/// The row starts, pieces and chances of a compressed sparse matrix, and each row's cost.
type Table<'py> = (Ints<'py>, Ints<'py>, Floats<'py>, Ints<'py>);

/// Stints at past moments, and the pieces' windows.
#[pyclass(frozen, module = "mcs_hybrid._core")]
pub struct Offers(stints::Offers);

#[pymethods]
#[expect(clippy::too_many_arguments, reason = "they are keywords in Python")]
impl Offers {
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
        let entries = (chance.as_slice()?, first.as_slice()?, last.as_slice()?);
        let pieces = (piece_place.as_slice()?, piece_start.as_slice()?, piece_end.as_slice()?);
        stints::Offers::new(starts.as_slice()?, place.as_slice()?, entries, pieces)
            .map(Self)
            .map_err(to_python)
    }

    /// Which of the present stints to ask for.
    #[pyo3(signature = (
        *, now, soon, values, needed, pending, pending_chances, at, offsets,
        low, high, fleet, prices, money, futures, discount, seed
    ))]
    fn decide(
        &self,
        py: Python<'_>,
        now: Table,
        soon: Table,
        values: Floats,
        needed: Ints,
        pending: Ints,
        pending_chances: Floats,
        at: Ints,
        offsets: (i64, i64),
        low: Ints,
        high: Ints,
        fleet: Ints,
        prices: Ints,
        money: i64,
        futures: usize,
        discount: f64,
        seed: u64,
    ) -> PyResult<Vec<usize>> {
        let rows = |(starts, pieces, chances, costs): &Table| {
            let (starts, pieces) = (starts.as_slice()?, pieces.as_slice()?);
            Rows::new(starts, pieces, chances.as_slice()?, costs.as_slice()?, self.0.pieces())
                .map_err(to_python)
        };
        let ranges = low.as_slice()?.iter().zip(high.as_slice()?);
        let slots = at.as_slice()?.iter().zip(ranges).zip(fleet.as_slice()?);
        let slots = slots.map(|((&at, (&low, &high)), &fleet)| Slot {
            at,
            offsets,
            offers: low as usize..high as usize,
            fleet: fleet as usize,
        });
        let choice = Choice {
            now: rows(&now)?,
            soon: rows(&soon)?,
            wants: Wants {
                values: values.as_slice()?,
                needed: needed.as_slice()?,
                pending: pending.as_slice()?,
                pending_chances: pending_chances.as_slice()?,
            },
            slots: slots.collect(),
            prices: prices.as_slice()?,
            money,
            discount,
        };
        detached(py, |work| choice.decide(&self.0, futures, seed, work))
    }
}

/// The expected value after these toggles of rows, and each row's gain or loss. For checking the
/// kept sums against their definitions.
#[pyfunction]
pub fn trace_expectation(
    chances: Vec<Vec<f64>>,
    values: Vec<f64>,
    needed: Vec<i64>,
    toggles: Vec<usize>,
) -> (f64, Vec<f64>) {
    stints::trace(&chances, &values, &needed, &toggles)
}
