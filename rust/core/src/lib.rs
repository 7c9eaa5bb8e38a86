//! The algorithms of mcs-hybrid: GAS, mobility forecasts and the lookahead search.
//!
//! Constructors check their input, so nothing past them can panic. Every result is the same on
//! any processor and at any number of threads.

mod chain;
pub mod equipping;
mod error;
mod forecast;
pub mod gas;
mod kernels;
mod lists;
pub mod lookahead;
pub mod paths;
mod present;
mod random;
pub mod stints;
mod tasks;
mod work;

pub use chain::Chain;
pub use error::{Error, Result};
pub use forecast::Forecast;
pub use lists::Lists;
pub use present::Present;
pub use tasks::{Spots, Tasks};
pub use work::Work;
