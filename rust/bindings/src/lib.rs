//! The extension module `mcs_hybrid._core`. It converts arrays, releases the GIL and calls
//! [`mcs_core`], which documents the algorithms and the arguments.

#![expect(clippy::needless_pass_by_value, reason = "arguments from Python arrive by value")]
#![expect(clippy::too_many_arguments, reason = "Python passes each array as an argument")]

mod arrays;
mod call;
mod equipping;
mod gas;
mod lookahead;
mod model;
mod paths;
mod streets;

/// The private Rust core of mcs-hybrid.
#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::{
        equipping::{CellGrid, DayVisits, VisitChances, Visits},
        gas::{Candidates, Forecast, trace_miss_chances},
        lookahead::{
            Arrivals, HistoricalStints, lookahead, trace_coverage, trace_expected_value,
            undominated,
        },
        model::{MarkovChain, SlotState, Tasks, balls_around},
        paths::{Circles, Paths},
        streets::{MapMatcher, StreetGraph},
    };

    #[pymodule_export]
    #[expect(non_upper_case_globals, reason = "Python's name for it")]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
