//! Decides whom to recruit now by looking ahead at sampled scenarios.
//!
//! A *scenario* is one sampled future. It is a list of candidates, called *rows*. Every scenario
//! begins with the same rows, the *current* ones that can be recruited now, and goes on with its
//! own sampled rows for the later slots. Each scenario is solved by local search, and `consensus`
//! then finds one choice of current rows that does well in all of them.
//!
//! If more tasks are expected, a scenario also has its own sample of them, from [`Arrivals`].
//!
//! [`instants`] and [`stints`] sample and solve the scenarios for the two ways of sensing.

mod arrivals;
mod consensus;
pub mod instants;
mod selection;
pub mod stints;

pub use arrivals::Arrivals;

use crate::Result;
use crate::error::require;

fn require_scenarios(count: usize) -> Result<()> {
    require((1..=1 << 16).contains(&count), "the number of scenarios must be from 1 to 65536")
}
