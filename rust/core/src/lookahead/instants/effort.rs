//! How hard the lookahead searches, in an ordinary campaign and in a very large one.

/// The settings of the search that trade time for value.
pub struct Effort {
    /// The number of scenarios that the caller asks for is divided by this.
    pub scenario_divisor: usize,
    /// The number of sweeps of local search that solve a scenario, after the greedy start.
    pub first_sweeps: usize,
    /// The number of sweeps after the first decision has been forced on a scenario.
    pub later_sweeps: usize,
    /// The number of rows that a repair tries for each row that it was forced to toggle.
    pub tries_per_toggle: usize,
    /// The number of scenarios on which a move is tried first. Each batch quadruples the total.
    pub first_batch: usize,
}

impl Effort {
    pub const FULL: Self = Self {
        scenario_divisor: 1,
        first_sweeps: 10,
        later_sweeps: 3,
        tries_per_toggle: 150,
        first_batch: 12,
    };

    /// For scenarios with very many rows. These have many solutions of nearly the same value, so
    /// more search adds little.
    pub const REDUCED: Self = Self {
        scenario_divisor: 2,
        first_sweeps: 3,
        later_sweeps: 1,
        tries_per_toggle: 20,
        first_batch: 4,
    };
}
