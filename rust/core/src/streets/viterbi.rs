//! The Viterbi algorithm with a beam: the most likely state of a vehicle at each of its fixes.

use super::costs::{Direction, LANES, TICK_SECONDS, Ticks};
use super::geometry::{Plane, Position, dot};
use super::graph::Link;
use super::grid::Projection;
use super::hub_labels::RouteTable;
use super::matcher::MapMatcher;
use super::model::Transition;
use crate::paths::{Fix, Leg};

/// The most observations in a row that may be skipped as strays.
const MOST_SKIPPED: usize = 2;
/// The penalty for a break at an impossible jump, in multiples of the penalty for a stray.
const BREAK_FACTOR: f64 = 2.5;

/// A fix, and the fixes after it that are too near to it to say anything new about the route.
pub struct Observation<'a> {
    pub fixes: &'a [Fix],
    /// The plane around the first fix.
    pub plane: Plane,
}

impl<'a> Observation<'a> {
    pub fn group(matcher: &MapMatcher, mut fixes: &'a [Fix]) -> Vec<Self> {
        let position = |fix: &Fix| matcher.graph.position(fix.lat, fix.lon);
        let mut observations = Vec::with_capacity(fixes.len());
        while let [first, later @ ..] = fixes {
            let plane = Plane::around(position(first));
            let is_near = |fix: &&Fix| plane.distance(position(fix)) < matcher.model.merge_m;
            let (merged, rest) = fixes.split_at(1 + later.iter().take_while(is_near).count());
            observations.push(Self { fixes: merged, plane });
            fixes = rest;
        }
        observations
    }

    fn arrival(&self) -> Fix {
        Fix { lon: self.plane.origin.lon, ..self.fixes[0] }
    }

    fn departure(&self) -> Fix {
        Fix { time: self.fixes[self.fixes.len() - 1].time, ..self.arrival() }
    }
}

/// A point on a street, with a direction of travel.
#[derive(Debug, Clone, Copy)]
pub struct Place {
    pub link: Link,
    pub position: Position,
    /// The distance from the start of the street.
    pub metres: f64,
    /// The cost from the start of the link.
    seconds: f64,
}

/// How a vehicle came to a state from the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Move {
    /// There is no path to this state: it is the first, or it follows an impossible jump.
    Begin,
    /// Along one edge, with a U-turn if the links differ.
    WithinEdge,
    /// Along the cheapest route, which has this cost between the starts of the two links.
    Route(Ticks),
    /// In a straight line, off the network.
    Straight,
    /// The vehicle stayed where it was.
    Stand,
    /// The observation is a stray, and the state before it still holds.
    Skip,
}

/// Where a vehicle may have been at an observation.
#[derive(Debug, Clone, Copy)]
pub struct State {
    /// `None` is off the network, at the fix itself.
    pub place: Option<Place>,
    pub arrived_by: Move,
    /// The total penalty of the best sequence that ends with this state.
    pub penalty: f64,
    /// The index of the state before this one in that sequence.
    previous: u32,
    /// How many observations in a row were skipped, up to this one.
    skipped: u8,
    is_standing: bool,
}

impl State {
    /// Replaces the move to this state by standing at `place`. A skipped stray stays skipped.
    pub fn stand_at(&mut self, place: Option<Place>) {
        self.place = place;
        if self.arrived_by != Move::Skip {
            self.arrived_by = Move::Stand;
        }
    }
}

/// A state of the last observation, prepared for moves to the current observation.
struct Source {
    state: State,
    index: u32,
    transition: Transition,
    /// Whether the distance and the time allow a straight line, by the rule of unmatched paths.
    is_drivable: bool,
    /// The state's penalty, with that for starting to move.
    moving_penalty: f64,
    /// The highest cost of a route from the start of the state's link.
    route_limit: Ticks,
}

/// The search over one run of observations that has no long gap.
pub struct Viterbi<'a> {
    matcher: &'a MapMatcher,
    observations: &'a [Observation<'a>],
    table: &'a mut RouteTable,
    /// The states that were kept, observation by observation and the best first.
    states: Vec<State>,
    sources: Vec<Source>,
    projections: Vec<Projection>,
    /// The places near the current observation, each with its squared distance.
    candidates: Vec<(Place, f64)>,
    /// The states of the current observation, before the beam is applied.
    next_states: Vec<State>,
}

impl<'a> Viterbi<'a> {
    pub fn new(
        matcher: &'a MapMatcher,
        observations: &'a [Observation<'a>],
        table: &'a mut RouteTable,
    ) -> Self {
        Self {
            matcher,
            observations,
            table,
            states: Vec::with_capacity(observations.len() * LANES / 2),
            sources: Vec::with_capacity(LANES),
            projections: Vec::new(),
            candidates: Vec::new(),
            next_states: Vec::new(),
        }
    }

    /// One state for each observation.
    pub fn most_likely_states(mut self) -> Vec<State> {
        let mut latest = 0;
        for current in 0..self.observations.len() {
            self.find_candidates(current);
            self.prepare_sources(current, latest);
            self.add_moving_states();
            self.add_standing_and_skipping_states(current);
            latest = self.states.len();
            self.keep_best_states();
        }
        let mut sequence = Vec::with_capacity(self.observations.len());
        for _ in self.observations {
            sequence.push(self.states[latest]);
            latest = self.states[latest].previous as usize;
        }
        sequence.reverse();
        sequence
    }

    fn find_candidates(&mut self, current: usize) {
        let MapMatcher { graph, costs, grid, model, .. } = self.matcher;
        grid.search(
            graph,
            &self.observations[current].plane,
            model.search_m,
            &mut self.projections,
        );
        let paces = |edge| [false, true].map(|back| costs.pace[Link::new(edge, back).index()]);
        self.projections.retain(|found| paces(found.edge).iter().any(|pace| pace.is_finite()));
        let distances = self.projections.iter().map(|projection| projection.squared_distance);
        let furthest = distances.fold(f64::INFINITY, f64::min).sqrt() + model.search_margin_m;
        self.projections.retain(|projection| projection.squared_distance <= furthest * furthest);
        self.projections.sort_by(|a, b| a.squared_distance.total_cmp(&b.squared_distance));
        self.candidates.clear();
        for &Projection { edge, position, metres, squared_distance } in &self.projections {
            if self.candidates.len() >= model.candidates {
                break;
            }
            for link in [Link::new(edge, false), Link::new(edge, true)] {
                let pace = costs.pace[link.index()];
                let along = (metres - graph.edges[link.edge()].metres[link.entry()]).abs();
                // The start of a link is the same place as the end of a link that leads into it.
                let is_duplicate = along == 0.0
                    && costs
                        .neighbours(Direction::Backward, link)
                        .iter()
                        .any(|&before| Link(before) != link.reversed());
                if pace.is_finite() && !is_duplicate {
                    let candidate = Place { link, position, metres, seconds: along * pace };
                    self.candidates.push((candidate, squared_distance));
                }
            }
        }
    }

    /// Makes a source of each state from the index `first` on.
    fn prepare_sources(&mut self, current: usize, first: usize) {
        let (model, observation) = (&self.matcher.model, &self.observations[current]);
        let mut by_skipped = [None; MOST_SKIPPED + 1];
        self.sources.clear();
        for (index, &state) in self.states.iter().enumerate().skip(first) {
            let skipped = usize::from(state.skipped);
            let (transition, is_drivable) = *by_skipped[skipped].get_or_insert_with(|| {
                let origin = &self.observations[current - 1 - skipped];
                let leg = Leg { from: origin.departure(), to: observation.arrival() };
                let metres = observation.plane.distance(origin.plane.origin);
                let seconds = (leg.to.time - leg.from.time) as f64 * 1e-6;
                (model.transition(metres, seconds, skipped), leg.is_drivable())
            });
            let longest =
                transition.longest_seconds + state.place.map_or(0.0, |place| place.seconds);
            let start_penalty = if state.is_standing { model.start_penalty } else { 0.0 };
            self.sources.push(Source {
                state,
                index: index as u32,
                transition,
                is_drivable,
                moving_penalty: state.penalty + start_penalty,
                route_limit: ((longest / TICK_SECONDS) as Ticks).min(self.matcher.route_limit),
            });
        }
    }

    /// Adds a state for each candidate, and one off the network, each with its best source.
    fn add_moving_states(&mut self) {
        let MapMatcher { labels, model, .. } = self.matcher;
        let mut off_network = self.best_without_route(0.0);
        off_network.penalty += model.off_network_penalty;
        self.next_states.clear();
        self.next_states.push(off_network);
        if self.candidates.is_empty() {
            return;
        }
        let source_places = self.sources.iter().filter_map(|source| source.state.place.as_ref());
        labels.prefetch(Direction::Forward, source_places.map(|place| place.link));
        labels.prefetch(Direction::Backward, self.candidates.iter().map(|(place, _)| place.link));
        let mut limit = 0;
        for (lane, source) in self.sources.iter().enumerate() {
            if let Some(place) = source.state.place.filter(|_| source.transition.allows_route) {
                self.table.add_source(labels, lane, place.link, source.route_limit);
                limit = limit.max(source.route_limit);
            }
        }
        let without_route = self.best_without_route(model.switch_penalty);
        for &(place, squared_distance) in &self.candidates {
            let mut best = State { place: Some(place), ..without_route };
            let route_costs = self.table.costs_to(labels, place.link, limit);
            for (source, route_cost) in self.sources.iter().zip(route_costs.0) {
                let Some((arrived_by, seconds)) = self.drive(source, &place, route_cost) else {
                    continue;
                };
                let penalty = source.moving_penalty + source.transition.route_penalty(seconds);
                if penalty < best.penalty {
                    best = State { arrived_by, penalty, previous: source.index, ..best };
                }
            }
            best.penalty += model.emission(squared_distance);
            best.is_standing = best.arrived_by == Move::Begin;
            self.next_states.push(best);
        }
        self.table.clear_sources();
    }

    /// The best way to the current observation that uses no street. `arrival_penalty` is added to
    /// a straight line.
    fn best_without_route(&self, arrival_penalty: f64) -> State {
        let model = &self.matcher.model;
        let mut best = State {
            place: None,
            arrived_by: Move::Begin,
            penalty: if self.sources.is_empty() { 0.0 } else { f64::INFINITY },
            previous: 0,
            skipped: 0,
            is_standing: false,
        };
        for source in &self.sources {
            let (arrived_by, penalty) = if source.is_drivable {
                let leaving = if source.state.place.is_some() { model.switch_penalty } else { 0.0 };
                let straight = source.transition.straight_penalty + leaving + arrival_penalty;
                (Move::Straight, source.moving_penalty + straight)
            } else {
                (Move::Begin, source.state.penalty + BREAK_FACTOR * model.stray_penalty)
            };
            if penalty < best.penalty {
                best = State { arrived_by, penalty, previous: source.index, ..best };
            }
        }
        best
    }

    /// The move along streets from a source to a place and its cost in seconds, if there is one.
    fn drive(&self, source: &Source, to: &Place, route_cost: Ticks) -> Option<(Move, f64)> {
        let from = source.state.place.as_ref().filter(|_| source.transition.allows_route)?;
        if from.link.edge() != to.link.edge() {
            let seconds = f64::from(route_cost) * TICK_SECONDS - from.seconds + to.seconds;
            return (route_cost <= source.route_limit)
                .then_some((Move::Route(route_cost), seconds));
        }
        if from.link == to.link {
            let seconds = to.seconds - from.seconds;
            return (seconds >= 0.0).then_some((Move::WithinEdge, seconds));
        }
        let driving = (to.metres - from.metres).abs() * self.matcher.costs.pace[to.link.index()];
        Some((Move::WithinEdge, driving + self.matcher.model.u_turn_seconds))
    }

    /// Adds the states in which the vehicle keeps the place that it had.
    fn add_standing_and_skipping_states(&mut self, current: usize) {
        let (model, observation) = (&self.matcher.model, &self.observations[current]);
        for &Source { state, index: previous, is_drivable, .. } in &self.sources {
            if let Some(place) = state.place {
                let offset = observation.plane.project(place.position);
                if dot(offset, offset) <= model.search_m * model.search_m {
                    self.next_states.push(State {
                        place: state.place,
                        arrived_by: Move::Stand,
                        penalty: state.penalty + model.emission(dot(offset, offset)),
                        previous,
                        skipped: 0,
                        is_standing: true,
                    });
                }
            }
            // Off the network, and at the end of a run, only an impossible jump shows a stray.
            let skipped = usize::from(state.skipped);
            let may_skip = self.observations.get(current + 1).map_or(!is_drivable, |next| {
                let gap =
                    next.arrival().time - self.observations[current - 1 - skipped].departure().time;
                gap <= self.matcher.max_gap && (state.place.is_some() || !is_drivable)
            });
            if may_skip && skipped < MOST_SKIPPED {
                self.next_states.push(State {
                    arrived_by: Move::Skip,
                    penalty: state.penalty + model.stray_penalty * observation.fixes.len() as f64,
                    previous,
                    skipped: state.skipped + 1,
                    ..state
                });
            }
        }
    }

    /// Keeps the best states within the beam. A skipping state hasn't paid for its next move yet,
    /// so the beam is measured from the best of the others.
    fn keep_best_states(&mut self) {
        let arrived = self.next_states.iter().filter(|state| state.arrived_by != Move::Skip);
        let best = arrived.map(|state| state.penalty).fold(f64::INFINITY, f64::min);
        self.next_states.retain(|state| state.penalty <= best + self.matcher.model.beam);
        self.next_states.sort_by(|a, b| a.penalty.total_cmp(&b.penalty));
        self.states.extend(self.next_states.iter().take(LANES));
    }
}
