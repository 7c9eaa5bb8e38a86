//! Greedy adding and substitution (GAS).
//!
//! Candidate `c` has a cost, and serves task `i` with the chance `p_ic`. GAS chooses a set `C` of
//! candidates within a budget, to maximise the expected value of the tasks that are served:
//!
//! ```text
//! value(C) = sum_i value_i * (1 - miss_i),  where  miss_i = prod_{c in C} (1 - p_ic)
//! ```
//!
//! The code uses these words:
//!
//! | word | meaning |
//! |---|---|
//! | residual of task `i` | `value_i * miss_i`, the part of the value that is still to be earned |
//! | gain of an unchosen `c` | `sum_i residual_i * p_ic`, the value that adding `c` would bring |
//! | rate | gain divided by cost |
//! | loss of a chosen `o` | the value that removing `o` would lose: the sum of its *task losses* |
//! | task loss | `value_i * p_io * miss_i`, with `miss_i` taken over `C` without `o` |
//! | overlap of `o` and `c` | `sum_i task_loss_io * p_ic`: how much removing `o` raises the gain |
//! | swap gain | `gain + overlap`, the gain of `c` once `o` is removed |
//! | improvement | `swap gain - loss`, the change in value from swapping `o` for `c` |
//!
//! `rounds` has the main loop. `dense`, `sparse` and [`crate::equipping`] each implement its steps
//! for one way of storing the chances. They use upper bounds to skip candidates, but only those
//! that cannot be the best, so all three choose what a literal implementation would choose.
//!
//! The method is from Chen, Liu, Sun and Jiao, "Dynamic data-sharing based user recruitment in
//! mobile crowdsensing", 2019, <https://doi.org/10.3772/j.issn.1006-6748.2019.01.002>.

mod caps;
pub(crate) mod dense;
mod miss_chances;
pub(crate) mod rounds;
mod sparse;

pub use caps::Caps;
pub use dense::DenseCandidates;
pub use miss_chances::MissChances;
pub use sparse::SparseCandidates;

use crate::error::{require, require_amounts, require_costs};
use crate::{Error, Result};

/// Validates the optional values and costs for a matrix of `rows` candidates by `tasks`.
fn validate(
    rows: usize,
    tasks: usize,
    values: Option<&[f64]>,
    costs: Option<&[i64]>,
) -> Result<()> {
    require(values.is_none_or(|v| v.len() == tasks), "values needs one entry for each column")?;
    require(costs.is_none_or(|c| c.len() == rows), "costs needs one entry for each row")?;
    require_amounts(values.unwrap_or_default(), "values")?;
    require_costs(costs.unwrap_or_default())
}

/// Validates one entry of a matrix of chances. The message names the entry's row and column.
#[inline]
fn require_chance(chance: f64, row: usize, column: usize) -> Result<()> {
    if (0.0..=1.0).contains(&chance) {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "probabilities must be from 0 to 1, but row {row}, column {column} is {chance}"
    )))
}
