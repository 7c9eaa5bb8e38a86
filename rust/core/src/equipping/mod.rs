//! Choosing which vehicles carry sensors.
//!
//! A *unit* is a piece of ground in a part of the day, and a *day* lists the units that each
//! candidate entered. [`Span`] scores choices on days that have been; [`Chances`] makes one for
//! days to come.

mod bound;
mod cells;
mod chances;
mod exchanging;
mod ranking;
mod span;

pub use cells::Cells;
pub use chances::Chances;
pub use ranking::Terms;
pub use span::{Day, Span};
