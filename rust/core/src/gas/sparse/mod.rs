//! GAS on candidates that each touch few of many tasks, in memory proportional to the entries.

mod market;
mod rivals;
mod tournament;

use std::sync::OnceLock;

use super::rounds::Search;
use super::{Caps, require_chance};
use crate::error::{require, require_costs, require_values};
use crate::kernels::larger;
use crate::lists::Matrix;
use crate::{Lists, Result, Work};

/// Candidates as the rows of a sparse matrix.
pub struct Sparse {
    rows: Matrix,
    /// Only substitution needs these.
    columns: OnceLock<Matrix>,
    values: Vec<f64>,
    /// The largest task value, which tolerances are relative to.
    scale: f64,
    costs: Vec<i64>,
}

impl Sparse {
    /// Row `j` serves the tasks `columns[starts[j]..starts[j + 1]]`, with the `chances` beside them.
    ///
    /// # Errors
    /// If the matrix is malformed, or a chance, value or cost is out of range.
    pub fn new(
        starts: &[i64],
        columns: &[i64],
        chances: &[f64],
        tasks: usize,
        values: Option<&[f64]>,
        costs: Option<&[i64]>,
    ) -> Result<Self> {
        let mut lists = Lists::new(starts, columns, tasks)?;
        let count = lists.len();
        require(count < u32::MAX as usize, "there are too many rows")?;
        require(chances.len() == columns.len(), "chances needs one entry for each column index")?;
        require(values.is_none_or(|v| v.len() == tasks), "values needs one entry for each column")?;
        require(costs.is_none_or(|c| c.len() == count), "costs needs one entry for each row")?;
        require_values(values.unwrap_or_default())?;
        require_costs(costs.unwrap_or_default())?;
        let scale = values.map_or(1.0, |values| values.iter().copied().fold(0.0, larger));
        let value = |task: usize| values.map_or(1.0, |values| values[task]);
        let values: Vec<f64> = if tasks > columns.len() {
            lists.renumber().into_iter().map(|task| value(task as usize)).collect()
        } else {
            (0..tasks).map(value).collect()
        };
        let mut last_row = vec![u32::MAX; values.len()];
        for row in 0..count {
            for (at, &task) in lists.span(row).zip(&lists[row]) {
                require_chance(chances[at], row, columns[at] as usize)?;
                let last = std::mem::replace(&mut last_row[task as usize], row as u32);
                require(last != row as u32, "a row names a column twice")?;
            }
        }
        Ok(Self {
            rows: Matrix { lists, chances: chances.to_vec() },
            columns: OnceLock::new(),
            values,
            scale,
            costs: costs.map_or_else(|| vec![1; count], <[i64]>::to_vec),
        })
    }

    /// The chosen rows, in order of entry, and their value.
    ///
    /// # Errors
    /// If `caps` doesn't fit the rows, or on an interrupt.
    pub fn choose(
        &self,
        budget: i64,
        caps: Option<Caps>,
        substitute: bool,
        work: &Work,
    ) -> Result<(Vec<usize>, f64)> {
        let fits = caps.as_ref().is_none_or(|caps| caps.owner.len() == self.costs.len());
        require(fits, "owners needs one entry for each row")?;
        let columns = substitute.then(|| {
            self.columns.get_or_init(|| {
                Matrix::columns_of(&self.rows.lists, &self.rows.chances, self.values.len())
            })
        });
        rivals::Contest::new(market::Market::new(self, budget, caps), columns).run(substitute, work)
    }
}
