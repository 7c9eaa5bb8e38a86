//! The algorithms of mcs-hybrid, with no Python in them.
//!
//! - [`gas`] chooses candidates by greedy adding and substitution.
//! - [`Forecast`] predicts from a [`MarkovChain`] which tasks each vehicle will serve, for GAS.
//! - [`lookahead`] decides whom to recruit now from sampled scenarios.
//! - [`paths`] tests vehicles' paths against tasks' ranges.
//! - [`balls_around`] tests points against tasks' ranges.
//! - [`equipping`] chooses the vehicles that carry sensors.
//!
//! Constructors validate their input, so that later code cannot panic. Every result is the same on
//! any processor and with any number of threads.

mod balls;
pub mod equipping;
mod error;
mod forecast;
pub mod gas;
mod lists;
pub mod lookahead;
mod markov_chain;
mod parallel;
pub mod paths;
mod random;
mod simd;
mod slot_state;
mod sparse_matrix;
pub mod streets;
mod tasks;

pub use balls::balls_around;
pub use error::{Error, Result};
pub use forecast::Forecast;
pub use lists::Lists;
pub use markov_chain::MarkovChain;
pub use parallel::Work;
pub use slot_state::SlotState;
pub use tasks::{Spots, Tasks};
