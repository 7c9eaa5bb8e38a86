//! Why a call gave no answer.

/// Why a call gave no answer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Error {
    /// The input can't be used, for this reason.
    Invalid(String),
    /// The caller asked to stop.
    Interrupted,
}

/// The result of a call that checks its input or can be interrupted.
pub type Result<T> = std::result::Result<T, Error>;

pub(crate) fn require(holds: bool, reason: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Invalid(reason.to_owned())) }
}

pub(crate) fn require_values(values: &[f64]) -> Result<()> {
    let sound = values.iter().all(|value| (0.0..=1e100).contains(value));
    require(sound, "values must be numbers from 0 to 1e100")
}

pub(crate) fn require_costs(costs: &[i64]) -> Result<()> {
    require(costs.iter().all(|cost| (1..=1 << 53).contains(cost)), "costs must be from 1 to 2**53")
}
