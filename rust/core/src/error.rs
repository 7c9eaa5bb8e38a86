//! The error type, and the checks that validate input.

/// The reason why a call failed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Error {
    /// The input is invalid. The message says why.
    Invalid(String),
    /// The caller asked to stop, as with Ctrl-C.
    Interrupted,
}

/// The result of a call that validates its input or can be interrupted.
pub type Result<T> = std::result::Result<T, Error>;

/// Fails with `message` unless `condition` is true.
pub(crate) fn require(condition: bool, message: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Invalid(message.to_owned())) }
}

/// Requires every index to be in `0..count`.
pub(crate) fn require_indices(indices: &[i64], count: usize, message: &str) -> Result<()> {
    require(indices.iter().all(|index| (0..count as i64).contains(index)), message)
}

/// Requires all of `lengths` to be equal.
pub(crate) fn require_same(lengths: &[usize], message: &str) -> Result<()> {
    require(lengths.iter().all(|&length| length == lengths[0]), message)
}

/// Requires numbers that are not negative, and small enough that their sums cannot overflow.
/// The message calls them `name`.
pub(crate) fn require_amounts(amounts: &[f64], name: &str) -> Result<()> {
    let valid = amounts.iter().all(|amount| (0.0..=1e100).contains(amount));
    require(valid, &format!("{name} must be numbers from 0 to 1e100"))
}

pub(crate) fn require_chances(chances: &[f64]) -> Result<()> {
    require(chances.iter().all(|p| (0.0..=1.0).contains(p)), "chances must be from 0 to 1")
}

/// Requires positive costs that an `f64` can hold exactly.
pub(crate) fn require_costs(costs: &[i64]) -> Result<()> {
    require(costs.iter().all(|cost| (1..=1 << 53).contains(cost)), "costs must be from 1 to 2**53")
}
