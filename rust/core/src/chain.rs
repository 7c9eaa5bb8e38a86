//! A Markov chain of users' moves.

use std::sync::OnceLock;

use crate::error::require;
use crate::kernels::{Lanes, mix};
use crate::lists::Matrix;
use crate::random::{Lotteries, Random};
use crate::{Lists, Result};

/// How far ahead [`Chain::steadied`] looks for a way out.
const STEADY_SLOTS: usize = 8;

/// A chain whose caller numbers states `context * places + place`.
///
/// Inside, states with a row of their own or that a move leads to come first and are *live*. Every
/// other place gets one further state, which keeps its users, so work follows the moves seen.
pub struct Chain {
    pub(crate) places: usize,
    inner: Vec<u32>,
    /// The place of each inner state.
    pub(crate) place: Vec<u32>,
    /// For each live state, where it leads; `chances` runs parallel.
    pub(crate) moves: Lists,
    pub(crate) chances: Vec<f64>,
    lotteries: OnceLock<Lotteries>,
    arrivals: OnceLock<Matrix>,
}

impl Chain {
    /// A chain from a sparse square matrix of weights. An empty row stands for its place's row in
    /// context 0, and where that is empty too, users stay.
    ///
    /// # Errors
    /// If the matrix is malformed or a weight is negative or not finite.
    pub fn new(places: usize, starts: &[i64], targets: &[i64], weights: &[f64]) -> Result<Self> {
        let states = starts.len().saturating_sub(1);
        let given = Lists::new(starts, targets, states)?;
        require(
            states > 0 && states.is_multiple_of(places),
            "states must be a multiple of places",
        )?;
        let sound = weights.iter().all(|weight| (0.0..=1e100).contains(weight));
        require(sound && weights.len() == targets.len(), "a move's weight is out of range")?;

        let totals: Vec<f64> =
            (0..states).map(|row| weights[given.span(row)].iter().sum()).collect();
        let stand_in = |state: usize| if totals[state] > 0.0 { state } else { state % places };
        let mut is_live: Vec<bool> = totals.iter().map(|&total| total > 0.0).collect();
        for &target in given.items() {
            is_live[stand_in(target as usize)] = true;
        }
        let mut order: Vec<usize> = (0..states).filter(|&state| is_live[state]).collect();
        let live = order.len();
        order.extend((0..places).filter(|&place| !is_live[place]));
        let mut rank = vec![0; states];
        for (index, &state) in order.iter().enumerate() {
            rank[state] = index as u32;
        }
        let inner: Vec<u32> = (0..states).map(|state| rank[stand_in(state)]).collect();

        let (mut moves, mut chances) = (Lists::default(), Vec::with_capacity(weights.len()));
        for &state in &order[..live] {
            if totals[state] > 0.0 {
                moves.push(given[state].iter().map(|&target| inner[target as usize]));
                chances.extend(weights[given.span(state)].iter().map(|w| w / totals[state]));
            } else {
                moves.push([inner[state]]);
                chances.push(1.0);
            }
        }
        let place = order.iter().map(|state| (state % places) as u32).collect();
        Ok(Self {
            places,
            inner,
            place,
            moves,
            chances,
            lotteries: OnceLock::new(),
            arrivals: OnceLock::new(),
        })
    }

    /// The chain of users who leave the box, which is every place but the last, about `leaving`
    /// times as often. Each move is weighted by the chance of staying inside from where it ends
    /// (Doob's transform), so such users also avoid the roads that lead out.
    ///
    /// # Errors
    /// Unless `leaving` is above 0 and at most 1.
    pub fn steadied(&self, leaving: f64) -> Result<Self> {
        require((1e-9..=1.0).contains(&leaving), "leaving must be above 0 and at most 1")?;
        let is_inside = |state: usize| self.place[state] as usize + 1 != self.places;
        let live = 0..self.moves.len();
        let mut stays: Vec<f64> = live.clone().map(|state| f64::from(is_inside(state))).collect();
        for _ in 0..STEADY_SLOTS {
            let onward = |state: usize| {
                let moves = self.moves[state].iter().zip(&self.chances[self.moves.span(state)]);
                moves.map(|(&target, chance)| chance * stays[target as usize]).sum()
            };
            stays = live
                .clone()
                .map(|state| if is_inside(state) { onward(state) } else { 0.0 })
                .collect();
        }
        let mut chances = self.chances.clone();
        for state in live.filter(|&state| is_inside(state)) {
            let row = &mut chances[self.moves.span(state)];
            for (chance, &target) in row.iter_mut().zip(&self.moves[state]) {
                *chance *= leaving + (1.0 - leaving) * stays[target as usize];
            }
            let total: f64 = row.iter().sum();
            for chance in row {
                *chance /= total;
            }
        }
        let (inner, place, moves) = (self.inner.clone(), self.place.clone(), self.moves.clone());
        Ok(Self {
            places: self.places,
            inner,
            place,
            moves,
            chances,
            lotteries: OnceLock::new(),
            arrivals: OnceLock::new(),
        })
    }

    /// The places of users one slot on from `states`, sampled as the lookahead samples them.
    ///
    /// # Errors
    /// If a state isn't in the chain.
    pub fn sample(&self, states: &[i64], seed: u64) -> Result<Vec<u32>> {
        let (lotteries, mut random) = (self.lotteries(), Random::new(seed, 0));
        let next = |state| self.place[lotteries.draw(state, &mut random) as usize];
        Ok(self.inner_states(states)?.into_iter().map(next).collect())
    }

    /// For each user, the chance of being at its entry of `places` one slot on from its state.
    ///
    /// # Errors
    /// If a state isn't in the chain.
    pub fn chances_of(&self, states: &[i64], places: &[i64]) -> Result<Vec<f64>> {
        let chance = |(state, &place): (u32, &i64)| {
            let arrives = |target: u32| f64::from(i64::from(self.place[target as usize]) == place);
            if state as usize >= self.moves.len() {
                return arrives(state);
            }
            let span = self.moves.span(state as usize);
            span.map(|at| self.chances[at] * arrives(self.moves.items()[at])).sum()
        };
        Ok(self.inner_states(states)?.into_iter().zip(places).map(chance).collect())
    }

    pub(crate) fn inner_states(&self, states: &[i64]) -> Result<Vec<u32>> {
        let known = states.iter().all(|state| (0..self.inner.len() as i64).contains(state));
        require(known, "the predictor gave a state that isn't in its matrix")?;
        Ok(states.iter().map(|&state| self.inner[state as usize]).collect())
    }

    /// For each live state, the expected entry of `of_state` one slot on.
    pub(crate) fn expect(&self, of_state: &[Lanes]) -> Vec<Lanes> {
        let next = |state| mix(&self.moves[state], &self.chances[self.moves.span(state)], of_state);
        (0..self.moves.len()).map(next).collect()
    }

    /// For each live state, the moves that lead to it.
    pub(crate) fn arrivals(&self) -> &Matrix {
        self.arrivals
            .get_or_init(|| Matrix::columns_of(&self.moves, &self.chances, self.moves.len()))
    }

    /// For each inner state, the draw of the next.
    pub(crate) fn lotteries(&self) -> &Lotteries {
        self.lotteries.get_or_init(|| {
            let mut lotteries = Lotteries::default();
            for state in 0..self.moves.len() {
                lotteries.push(&self.moves[state], &self.chances[self.moves.span(state)]);
            }
            for state in self.moves.len()..self.place.len() {
                lotteries.push(&[state as u32], &[1.0]);
            }
            lotteries
        })
    }
}
