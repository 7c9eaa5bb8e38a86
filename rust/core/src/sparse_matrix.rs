//! A sparse matrix of numbers.

use crate::error::require;
use crate::simd::{Lanes, weighted_sums};
use crate::{Lists, Result};

/// A matrix in compressed sparse row (CSR) form.
#[derive(Clone, Default)]
pub struct SparseMatrix {
    /// The columns in which each row has an entry.
    pub columns: Lists,
    /// The entries, parallel to the items of `columns`.
    pub values: Vec<f64>,
}

impl SparseMatrix {
    /// Validates the three CSR arrays of a matrix with `width` columns, except for the values.
    pub fn new(starts: &[i64], columns: &[i64], values: &[f64], width: usize) -> Result<Self> {
        require(values.len() == columns.len(), "a matrix needs one entry for each column index")?;
        Ok(Self { columns: Lists::new(starts, columns, width)?, values: values.to_vec() })
    }

    /// Appends a row of (column, value) pairs.
    pub fn push(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        self.columns.push(entries.into_iter().map(|(column, value)| {
            self.values.push(value);
            column as u32
        }));
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.columns.len()
    }

    /// The transpose of this matrix, which has `width` columns.
    pub fn transposed(&self, width: usize) -> Self {
        let columns = self.columns.transposed(width);
        let (mut next, mut values) = (columns.starts().to_vec(), vec![0.0; self.values.len()]);
        for (&column, &value) in self.columns.items().iter().zip(&self.values) {
            values[next[column as usize] as usize] = value;
            next[column as usize] += 1;
        }
        Self { columns, values }
    }

    /// A row's columns and values.
    #[inline]
    pub fn row(&self, row: usize) -> (&[u32], &[f64]) {
        (&self.columns[row], &self.values[self.columns.span(row)])
    }

    /// The columns and values of each row.
    #[inline]
    pub fn rows(&self) -> impl Iterator<Item = (&[u32], &[f64])> {
        let (columns, values) = (self.columns.items(), &self.values[..self.columns.items().len()]);
        let spans = self.columns.starts().windows(2).map(|ends| ends[0] as usize..ends[1] as usize);
        spans.map(move |span| (&columns[span.clone()], &values[span]))
    }

    /// A row's (column, value) pairs.
    #[inline]
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let (columns, values) = self.row(row);
        columns.iter().zip(values).map(|(&column, &value)| (column as usize, value))
    }

    /// Overwrites `product` with this matrix times each lane of `vectors`.
    pub fn multiply(&self, vectors: &[Lanes], product: &mut Vec<Lanes>) {
        product.clear();
        product.reserve_exact(self.len());
        weighted_sums(self.rows(), vectors, product);
    }

    /// The dot product of a row and a dense vector, summed in the order of the entries.
    pub fn dot(&self, row: usize, vector: &[f64]) -> f64 {
        self.entries(row).fold(0.0, |sum, (column, value)| sum + value * vector[column])
    }
}
