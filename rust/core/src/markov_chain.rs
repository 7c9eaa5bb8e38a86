//! A Markov chain that models how vehicles move between places from one slot to the next.

use std::sync::OnceLock;

use crate::error::{require, require_amounts, require_indices};
use crate::random::{AliasTables, Random};
use crate::simd::Lanes;
use crate::sparse_matrix::SparseMatrix;
use crate::{Lists, Result};

/// The number of slots over which [`MarkovChain::with_fewer_exits`] finds the chance of staying.
const EXIT_HORIZON: usize = 8;

/// A Markov chain. The caller numbers its states `context * places + place`, where the context is
/// whatever else a predictor tracks, such as the heading.
///
/// Internally the states are renumbered, so that the work depends only on the transitions that were
/// observed. The *active* states, which have a transition from or to them, come first. Each other
/// place gets one absorbing state: a vehicle in that state stays there.
#[derive(Default)]
pub struct MarkovChain {
    pub(crate) places: usize,
    /// The internal number of each of the caller's states.
    internal: Vec<u32>,
    /// The place of each internal state.
    pub(crate) place: Vec<u32>,
    /// The transition probabilities between the active states.
    pub(crate) transitions: SparseMatrix,
    sampler: OnceLock<AliasTables>,
    transposed: OnceLock<SparseMatrix>,
}

impl MarkovChain {
    /// Makes a chain from a square CSR matrix of transition weights. A state with an empty row uses
    /// the row of its place in context 0. If that row is empty too, vehicles stay in the place.
    ///
    /// # Errors
    /// If the matrix is malformed, or a weight is negative or not finite.
    pub fn new(places: usize, starts: &[i64], targets: &[i64], weights: &[f64]) -> Result<Self> {
        let states = starts.len().saturating_sub(1);
        let rows = Lists::new(starts, targets, states)?;
        let is_multiple = states > 0 && states.is_multiple_of(places);
        require(is_multiple, "the number of states must be a multiple of the number of places")?;
        require(weights.len() == targets.len(), "weights needs one entry for each transition")?;
        require_amounts(weights, "transition weights")?;

        let totals: Vec<f64> =
            (0..states).map(|row| weights[rows.span(row)].iter().sum()).collect();
        let or_fallback = |state: usize| if totals[state] > 0.0 { state } else { state % places };
        let mut is_active: Vec<bool> = totals.iter().map(|&total| total > 0.0).collect();
        for &target in rows.items() {
            is_active[or_fallback(target as usize)] = true;
        }
        let mut order: Vec<usize> = (0..states).filter(|&state| is_active[state]).collect();
        let active = order.len();
        order.extend((0..places).filter(|&place| !is_active[place]));
        let mut rank = vec![0; states];
        order.iter().zip(0..).for_each(|(&state, index)| rank[state] = index);
        let internal: Vec<u32> = (0..states).map(|state| rank[or_fallback(state)]).collect();

        let mut transitions = SparseMatrix::default();
        for &state in &order[..active] {
            if totals[state] > 0.0 {
                let targets = rows[state].iter().map(|&target| internal[target as usize] as usize);
                let chances = weights[rows.span(state)].iter().map(|w| w / totals[state]);
                transitions.push(targets.zip(chances));
            } else {
                transitions.push([(internal[state] as usize, 1.0)]);
            }
        }
        let place = order.iter().map(|state| (state % places) as u32).collect();
        Ok(Self { places, internal, place, transitions, ..Self::default() })
    }

    /// The chain for vehicles that leave the grid about `ratio` times as often. The last place is
    /// the outside of the grid.
    ///
    /// Each transition is weighted by the chance of staying inside after it (Doob's h-transform),
    /// so these vehicles also avoid the cells that lead to an exit.
    ///
    /// # Errors
    /// Unless `ratio` is above 0 and at most 1.
    pub fn with_fewer_exits(&self, ratio: f64) -> Result<Self> {
        require((1e-9..=1.0).contains(&ratio), "the exit ratio must be above 0 and at most 1")?;
        let is_inside = |state: usize| self.place[state] as usize + 1 != self.places;
        let mut transitions = self.transitions.clone();
        let active = 0..transitions.len();
        let mut stays: Vec<f64> = active.clone().map(|state| f64::from(is_inside(state))).collect();
        for _ in 0..EXIT_HORIZON {
            let stay = |state| if is_inside(state) { transitions.dot(state, &stays) } else { 0.0 };
            stays = active.clone().map(stay).collect();
        }
        for state in active.filter(|&state| is_inside(state)) {
            let row = &mut transitions.values[transitions.columns.span(state)];
            for (chance, &target) in row.iter_mut().zip(&transitions.columns[state]) {
                *chance *= ratio + (1.0 - ratio) * stays[target as usize];
            }
            let total: f64 = row.iter().sum();
            for chance in row {
                *chance /= total;
            }
        }
        let (internal, place) = (self.internal.clone(), self.place.clone());
        Ok(Self { places: self.places, internal, place, transitions, ..Self::default() })
    }

    /// Samples the next place of a vehicle in each of `states`, in the same way as the lookahead.
    ///
    /// # Errors
    /// If a state is not in the chain.
    pub fn sample(&self, states: &[i64], seed: u64) -> Result<Vec<u32>> {
        let (sampler, mut random) = (self.sampler(), Random::new(seed, 0));
        let next = |state| self.place[sampler.sample(state, &mut random) as usize];
        Ok(self.internal_states(states)?.into_iter().map(next).collect())
    }

    /// For each `i`, the chance that a vehicle in `states[i]` is at `places[i]` one slot later.
    ///
    /// # Errors
    /// If a state is not in the chain.
    pub fn transition_chances(&self, states: &[i64], places: &[i64]) -> Result<Vec<f64>> {
        let chance = |(state, &place): (u32, &i64)| {
            let arrives = |target: usize| f64::from(i64::from(self.place[target]) == place);
            if !self.is_active(state) {
                return arrives(state as usize);
            }
            self.transitions.entries(state as usize).map(|(target, p)| p * arrives(target)).sum()
        };
        Ok(self.internal_states(states)?.into_iter().zip(places).map(chance).collect())
    }

    pub(crate) fn internal_states(&self, states: &[i64]) -> Result<Vec<u32>> {
        let message = "the predictor gave a state that isn't in its matrix";
        require_indices(states, self.internal.len(), message)?;
        Ok(states.iter().map(|&state| self.internal[state as usize]).collect())
    }

    pub(crate) fn is_active(&self, state: u32) -> bool {
        (state as usize) < self.transitions.len()
    }

    /// Multiplies the transition matrix by `values`: for each active state, the result is the
    /// expected value of the next state.
    pub(crate) fn expected_next(&self, values: &[Lanes]) -> Vec<Lanes> {
        let mut next = Vec::new();
        self.transitions.multiply(values, &mut next);
        next
    }

    /// The transposed transition matrix: for each active state, the transitions that lead to it.
    pub(crate) fn transposed(&self) -> &SparseMatrix {
        self.transposed.get_or_init(|| self.transitions.transposed(self.transitions.len()))
    }

    /// For each internal state, the distribution of the next state.
    pub(crate) fn sampler(&self) -> &AliasTables {
        self.sampler.get_or_init(|| {
            let (mut sampler, active) = (AliasTables::default(), self.transitions.len());
            self.transitions.rows().for_each(|row| sampler.push(row));
            (active..self.place.len()).for_each(|state| sampler.push((&[state as u32], &[1.0])));
            sampler
        })
    }
}
