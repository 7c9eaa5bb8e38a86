//! Conversions between `NumPy` arrays and the core's slices and lists.

use std::ops::Deref;

use mcs_core::Lists;
use numpy::{Element, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

/// An argument that is a contiguous one-dimensional array. It dereferences to a slice.
pub struct Input<'py, T: Element>(PyReadonlyArray1<'py, T>);

pub type Ints<'py> = Input<'py, i64>;
pub type Floats<'py> = Input<'py, f64>;

impl<'py, T: Element> FromPyObject<'_, 'py> for Input<'py, T> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let array: PyReadonlyArray1<T> = object.extract()?;
        array.as_slice()?;
        Ok(Self(array))
    }
}

impl<T: Element> Deref for Input<'_, T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        self.0.as_slice().expect("extraction checked that the array is a valid slice")
    }
}

/// A result that is a one-dimensional array.
pub type Output<'py, T = i64> = Bound<'py, PyArray1<T>>;

/// Lists the columns that are true in each row of a table.
pub fn true_columns(table: &PyReadonlyArray2<bool>) -> Lists {
    let rows = table.as_array();
    let entries = rows.as_standard_layout();
    Lists::from_mask(entries.as_slice().expect("the layout is standard"), table.shape()[0])
}

/// The row starts of a CSR matrix that has these rows.
pub fn starts<'py, T>(py: Python<'py>, rows: &[Vec<T>]) -> Output<'py> {
    let ends = rows.iter().scan(0, |end, row| {
        *end += row.len() as i64;
        Some(*end)
    });
    PyArray1::from_iter(py, std::iter::once(0).chain(ends))
}

/// One field of every entry of these rows, as an array that goes with [`starts`].
pub fn field<'py, T, E: Element>(
    py: Python<'py>,
    rows: &[Vec<T>],
    get: fn(&T) -> E,
) -> Output<'py, E> {
    PyArray1::from_iter(py, rows.iter().flatten().map(get))
}
