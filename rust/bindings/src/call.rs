//! Calls the core with the GIL released, polls for Ctrl-C, and converts errors to exceptions.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use mcs_core::{Error, Work};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

pyo3::import_exception!(mcs_hybrid.errors, InputError);

/// The time between two checks for a signal such as Ctrl-C.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// Converts an error of the core to a Python exception.
pub fn to_python(error: Error) -> PyErr {
    match error {
        Error::Invalid(reason) => InputError::new_err(reason),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
    }
}

/// Runs `job` with the GIL released. It takes the GIL back at intervals, so that signal handlers
/// run.
pub fn detached<T: Send>(
    py: Python<'_>,
    job: impl FnOnce(&Work) -> mcs_core::Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| {
        let (checked, raised) = (Cell::new(Instant::now()), RefCell::new(None));
        let should_stop = || {
            if checked.get().elapsed() < SIGNAL_INTERVAL {
                return false;
            }
            raised.replace(Python::attach(|py| py.check_signals().err()));
            checked.set(Instant::now());
            raised.borrow().is_some()
        };
        job(&Work::new(&should_stop))
            .map_err(|error| raised.take().unwrap_or_else(|| to_python(error)))
    })
}
