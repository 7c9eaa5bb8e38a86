//! The extension module `mcs_hybrid._core`: converts arrays, releases the GIL, calls the core.

#![expect(clippy::needless_pass_by_value, reason = "arguments from Python arrive by value")]

mod call;
mod coverage;
mod equipping;
mod gas;
mod model;
mod paths;
mod stints;

/// The private Rust core of mcs-hybrid.
#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::coverage::{lookahead, trace_cover, undominated};
    #[pymodule_export]
    use crate::equipping::{Cells, Chances, Day, Span};
    #[pymodule_export]
    use crate::gas::{Candidates, Forecast, trace_misses};
    #[pymodule_export]
    use crate::model::{Chain, Present, Tasks};
    #[pymodule_export]
    use crate::paths::{Circles, Paths};
    #[pymodule_export]
    use crate::stints::{Offers, trace_expectation};

    #[pymodule_export]
    #[expect(non_upper_case_globals, reason = "Python's name for it")]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
