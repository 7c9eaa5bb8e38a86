//! The probabilities of the hidden Markov model, as penalties: negative natural logarithms.

use super::geometry::lerp;
use crate::Result;
use crate::error::require;

/// The constants of the model. `MatchingModel` in the Python package explains each and has its value.
#[derive(Debug, Clone, Copy)]
#[expect(missing_docs, reason = "each field is documented once, beside its value")]
pub struct MatchingModel {
    pub merge_m: f64,
    pub jitter_m: f64,
    pub search_m: f64,
    pub search_margin_m: f64,
    pub noise_m: f64,
    pub turn_seconds: f64,
    pub u_turn_seconds: f64,
    pub history_seconds: f64,
    pub history_prior: f64,
    pub detour_seconds: f64,
    pub detour_share: f64,
    pub usual_speed: f64,
    pub top_speed: f64,
    pub longest_factor: f64,
    pub slack_seconds: f64,
    pub late_factor: f64,
    pub straight_speed: f64,
    pub off_network_penalty: f64,
    pub switch_penalty: f64,
    pub start_penalty: f64,
    pub stray_penalty: f64,
    pub beam: f64,
    pub candidates: usize,
}

/// The seconds available are at least this many times what the straight line takes at the usual
/// speed. A vehicle can thus drive fast on a street whose class is unknown.
const WINDING_FACTOR: f64 = 1.3;
/// The metres by which two fixes may be further apart than the top speed allows.
const JUMP_ERROR_M: f64 = 250.0;

impl MatchingModel {
    pub(super) fn validate(&self) -> Result<()> {
        let divisors = [
            self.noise_m,
            self.history_prior,
            self.detour_seconds,
            self.usual_speed,
            self.straight_speed,
        ];
        let others = [
            self.merge_m,
            self.jitter_m,
            self.search_m,
            self.search_margin_m,
            self.turn_seconds,
            self.u_turn_seconds,
            self.history_seconds,
            self.detour_share,
            self.top_speed,
            self.longest_factor,
            self.slack_seconds,
            self.late_factor,
            self.off_network_penalty,
            self.switch_penalty,
            self.start_penalty,
            self.stray_penalty,
            self.beam,
        ];
        let valid = divisors.iter().all(|value| (1e-3..=1e3).contains(value))
            && others.iter().all(|value| (0.0..=1e3).contains(value));
        require(valid, "a constant of the matching model is out of range")
    }

    /// The cost in seconds of a turn at a junction, given the cosine of its angle. `history` has the
    /// fleet's counts of all the turns out of the same link, and this turn's index among them. The
    /// more turns were counted, the more their shares decide the cost, and the less the angle does.
    pub(super) fn turn_cost(&self, cosine: f64, history: Option<(&[i64], usize)>) -> f64 {
        let by_angle = self.turn_seconds * (1.0 - cosine);
        let Some((counts, choice)) = history else { return by_angle };
        let total: f64 = counts.iter().map(|&count| count as f64).sum();
        let share = (counts[choice] as f64 + 1.0) / (total + counts.len() as f64);
        // Unlike the platform's logarithm, this one gives the same bits everywhere.
        let by_history = -self.history_seconds * libm::log(share);
        lerp(by_angle, by_history, total / (total + self.history_prior))
    }

    /// The penalty for a fix at this squared distance from the vehicle. It is Gaussian near zero
    /// and grows linearly further out, because large errors are common between tall buildings.
    pub(super) fn emission(&self, squared_distance: f64) -> f64 {
        (1.0 + squared_distance / (self.noise_m * self.noise_m)).sqrt() - 1.0
    }

    /// The penalties for moving between two fixes that are `metres` and `seconds` apart, with
    /// `skipped` stray fixes between them.
    pub(super) fn transition(&self, metres: f64, seconds: f64, skipped: usize) -> Transition {
        // The weight is that of a single interval, so that skipping a fix makes no route cheaper.
        let interval = seconds / (skipped + 1) as f64;
        let weight = 1.0 / (self.detour_seconds + self.detour_share * interval);
        let direct_seconds = metres / self.usual_speed;
        let available = seconds.max(WINDING_FACTOR * direct_seconds);
        Transition {
            weight,
            allows_route: metres <= self.top_speed * seconds + JUMP_ERROR_M,
            late_weight: weight * self.late_factor,
            direct_seconds,
            available_seconds: available + self.slack_seconds,
            longest_seconds: self.longest_factor * available
                + self.u_turn_seconds
                + self.slack_seconds,
            straight_penalty: weight * (metres / self.straight_speed - direct_seconds),
        }
    }
}

/// The penalties for the ways to get from one fix to another.
#[derive(Debug, Clone, Copy)]
pub(super) struct Transition {
    weight: f64,
    late_weight: f64,
    direct_seconds: f64,
    available_seconds: f64,
    /// Whether a vehicle can cover the distance in the time.
    pub allows_route: bool,
    /// The highest cost that a route may have.
    pub longest_seconds: f64,
    /// The penalty for the straight line, off the network.
    pub straight_penalty: f64,
}

impl Transition {
    /// The penalty for a route that costs `seconds`.
    pub fn route_penalty(&self, seconds: f64) -> f64 {
        let late = seconds - self.available_seconds;
        let late_penalty = if late > 0.0 { self.late_weight * late } else { 0.0 };
        self.weight * (seconds - self.direct_seconds) + late_penalty
    }
}
