//! Calls into the core: without the GIL, open to Ctrl-C, and with errors as Python's.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use mcs_core::{Error, Work};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

pyo3::import_exception!(mcs_hybrid.errors, InputError);

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

pub fn to_python(error: Error) -> PyErr {
    match error {
        Error::Invalid(reason) => InputError::new_err(reason),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
    }
}

/// Runs `job` with the GIL released, taking it back now and then to let signal handlers run.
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
