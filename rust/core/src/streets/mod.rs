//! Street networks and map matching.
//!
//! The matcher is a hidden Markov model (Newson and Krumm, "Hidden Markov Map Matching Through
//! Noise and Sparseness", ACM SIGSPATIAL 2009). These are its parts, in the order of their use:
//!
//! - `graph` joins the streets and cuts them into edges.
//! - `costs` gives each direction of an edge, and each turn, a cost in seconds.
//! - `hierarchy` and `hub_labels` precompute the cheapest routes.
//! - `grid` finds the edges near a fix.
//! - `model` holds the probabilities, and `viterbi` finds the most likely sequence of states.
//! - `jitter` keeps a parked vehicle in one place.
//! - `matched_track` turns the sequence into points with times.

mod costs;
mod geometry;
mod graph;
mod grid;
mod hierarchy;
mod hub_labels;
mod jitter;
mod matched_track;
mod matcher;
mod model;
mod viterbi;

pub use graph::StreetGraph;
pub use matched_track::{MatchedTrack, PathPoint};
pub use matcher::MapMatcher;
pub use model::MatchingModel;
