//! A matched track as points with times, and how it is written from a sequence of states.

use super::geometry::{Position, dot, lerp, longitude_near, norm};
use super::graph::Link;
use super::hub_labels::RouteTable;
use super::matcher::MapMatcher;
use super::viterbi::{Move, Observation, Place, State};

/// The street of a leg that is off the network, and of a point that no leg leaves.
const NO_STREET: i32 = -1;
/// The point of a fix that was skipped.
const NO_POINT: i64 = -1;

/// A point of a matched path, with the leg that leaves it.
#[derive(Debug, Clone, Copy)]
pub struct PathPoint {
    /// The time in microseconds.
    pub time: i64,
    /// The latitude in degrees.
    pub lat: f64,
    /// The longitude in degrees.
    pub lon: f64,
    /// The street of the leg, or -1 if there is none.
    pub street: i32,
    /// The metres along that street's line at the start of the leg.
    pub from_m: f32,
    /// The metres along that street's line at the end of the leg.
    pub to_m: f32,
    /// Whether a leg leaves this point. No leg leaves the point before a break, or the last one.
    pub continues: bool,
}

/// The most likely path of one vehicle.
#[derive(Debug, Clone, Default)]
pub struct MatchedTrack {
    /// The points in order of time.
    pub points: Vec<PathPoint>,
    /// For each fix, the index of its point, or -1 if it was skipped as a stray.
    pub fix_points: Vec<i64>,
    /// The numbers of the turns that the path takes from one link into the next.
    pub turns: Vec<u32>,
    /// The total penalty of the path under the model.
    pub penalty: f64,
}

/// A straight part of a route.
#[derive(Debug, Clone, Copy)]
struct Segment {
    street: i32,
    from_m: f64,
    to_m: f64,
    end: Position,
    /// The cost of driving from the start of the route to the end of this segment.
    end_seconds: f64,
}

/// Writes the points of one track.
pub(super) struct TrackWriter<'a> {
    matcher: &'a MapMatcher,
    track: MatchedTrack,
    links: Vec<Link>,
    /// The route that is being written.
    segments: Vec<Segment>,
    /// The index of the first segment that isn't completely written.
    next_segment: usize,
    /// The cost of the part of the route that is written.
    written_seconds: f64,
    /// For each merged fix of the current observation, the metres that the vehicle has advanced.
    advances: Vec<f64>,
}

impl<'a> TrackWriter<'a> {
    pub fn new(matcher: &'a MapMatcher, fix_count: usize) -> Self {
        Self {
            matcher,
            track: MatchedTrack { fix_points: Vec::with_capacity(fix_count), ..Default::default() },
            links: Vec::new(),
            segments: Vec::new(),
            next_segment: 0,
            written_seconds: 0.0,
            advances: Vec::new(),
        }
    }

    pub fn finish(mut self) -> MatchedTrack {
        for point in &mut self.track.points {
            point.lon = longitude_near(point.lon, 0.0);
        }
        self.track.points.shrink_to_fit();
        self.track
    }

    /// Writes a run of observations that has no long gap, given the state at each.
    pub fn write_run(
        &mut self,
        observations: &[Observation],
        states: &[State],
        table: &mut RouteTable,
    ) {
        self.track.penalty += states.last().map_or(0.0, |state| state.penalty);
        for (index, (observation, state)) in observations.iter().zip(states).enumerate() {
            if state.arrived_by == Move::Skip {
                self.track.fix_points.extend(observation.fixes.iter().map(|_| NO_POINT));
                continue;
            }
            if state.arrived_by == Move::Begin {
                self.push_point(observation.fixes[0].time, position_of(observation, state));
            }
            // Otherwise the move from the observation before has written this point.
            self.mark_fix();
            let mut later = observations[index + 1..].iter().zip(&states[index + 1..]);
            let next = later.find(|(_, state)| state.arrived_by != Move::Skip);
            let next = next.filter(|(_, state)| state.arrived_by != Move::Begin);
            self.write_move((observation, state), next, table);
        }
    }

    /// Writes the merged fixes of an observation, and the path to the next one if there is any.
    fn write_move(
        &mut self,
        (observation, state): (&Observation, &State),
        next: Option<(&Observation, &State)>,
        table: &mut RouteTable,
    ) {
        self.segments.clear();
        (self.next_segment, self.written_seconds) = (0, 0.0);
        if let (Some(from), Some((_, &State { place: Some(to), arrived_by, .. }))) =
            (state.place, next)
        {
            self.find_segments(from, to, arrived_by, table);
        }
        let route_seconds = self.segments.last().map_or(0.0, |segment| segment.end_seconds);
        self.find_advances(observation, next.map(|(next, _)| next));
        for (index, fix) in observation.fixes[1..].iter().enumerate() {
            if let Some(place) = &state.place {
                let seconds = self.advances[index] * self.matcher.costs.pace[place.link.index()];
                self.drive_until(seconds.min(route_seconds), fix.time, place);
            } else {
                self.push_straight_leg(fix.time, self.matcher.graph.position(fix.lat, fix.lon));
            }
            self.mark_fix();
        }
        let Some((next_observation, next_state)) = next else { return };
        let arrival = next_observation.fixes[0].time;
        match &state.place {
            Some(place) if next_state.arrived_by != Move::Straight => {
                self.drive_until(route_seconds, arrival, place);
            }
            _ => self.push_straight_leg(arrival, position_of(next_observation, next_state)),
        }
    }

    /// Finds how far each merged fix is towards the next observation. A fix is no further than any
    /// later fix, so a standing vehicle advances only when it finally leaves.
    fn find_advances(&mut self, observation: &Observation, next: Option<&Observation>) {
        let plane = &observation.plane;
        let heading = next.map_or([0.0; 2], |next| plane.project(next.plane.origin));
        let mut least = f64::INFINITY;
        self.advances.clear();
        for fix in observation.fixes[1..].iter().rev() {
            let offset = plane.project(self.matcher.graph.position(fix.lat, fix.lon));
            least = least.min(dot(offset, heading) / norm(heading).max(1.0)).max(0.0);
            self.advances.push(least);
        }
        self.advances.reverse();
    }

    fn find_segments(&mut self, from: Place, to: Place, arrived_by: Move, table: &mut RouteTable) {
        let MapMatcher { graph, costs, labels, .. } = self.matcher;
        let destination = (to.metres, to.position);
        match arrived_by {
            Move::WithinEdge => self.add_segments(to.link, from.metres, destination),
            Move::Route(cost) => {
                table.route(labels, costs, [from.link, to.link], cost, &mut self.links);
                let turns = self.links.windows(2).map(|pair| costs.turn_number(pair[0], pair[1]));
                self.track.turns.extend(turns);
                for index in 0..self.links.len() {
                    let link = self.links[index];
                    let edge = &graph.edges[link.edge()];
                    let exit = &graph.vertices[edge.vertices[link.exit()] as usize];
                    let start_m = if index == 0 { from.metres } else { edge.metres[link.entry()] };
                    let is_last = index + 1 == self.links.len();
                    let end = if is_last { destination } else { (exit.metres, exit.position) };
                    self.add_segments(link, start_m, end);
                }
            }
            Move::Begin | Move::Straight | Move::Stand | Move::Skip => {}
        }
    }

    /// Adds the segments of a link's edge from `start_m` to `end`, in either direction.
    fn add_segments(&mut self, link: Link, start_m: f64, end: (f64, Position)) {
        let MapMatcher { graph, costs, .. } = self.matcher;
        let (street, pace) = (graph.edges[link.edge()].street as i32, costs.pace[link.index()]);
        let mut from_m = start_m;
        let mut end_seconds = self.segments.last().map_or(0.0, |segment| segment.end_seconds);
        let mut add = |(to_m, end): (f64, Position)| {
            if to_m != from_m {
                end_seconds += (to_m - from_m).abs() * pace;
                self.segments.push(Segment { street, from_m, to_m, end, end_seconds });
                from_m = to_m;
            }
        };
        let (low, high) = (start_m.min(end.0), start_m.max(end.0));
        let vertices = graph.vertices_of(link.edge()).iter();
        let bends = vertices.map(|vertex| (vertex.metres, vertex.position));
        let bends = bends.filter(|&(metres, _)| low < metres && metres < high);
        if start_m < end.0 {
            bends.for_each(&mut add);
        } else {
            bends.rev().for_each(&mut add);
        }
        add(end);
    }

    /// Writes the route from `origin` up to the cost `seconds`, which is reached at the time `at`.
    /// The time is shared among the segments in proportion to their costs.
    fn drive_until(&mut self, seconds: f64, time: i64, origin: &Place) {
        let (begin, begin_seconds) = (self.last_point().0, self.written_seconds);
        if seconds <= begin_seconds {
            let (street, metres) =
                match (self.segments.get(self.next_segment), self.segments.last()) {
                    (Some(ahead), _) => (ahead.street, ahead.from_m),
                    (None, Some(last)) => (last.street, last.to_m),
                    (None, None) => {
                        (self.matcher.graph.edges[origin.link.edge()].street as i32, origin.metres)
                    }
                };
            return self.push_leg(time, self.last_point().1, street, [metres, metres]);
        }
        let micros_per_second = (time - begin) as f64 / (seconds - begin_seconds);
        while self.segments[self.next_segment].end_seconds < seconds {
            let Segment { street, from_m, to_m, end, end_seconds } =
                self.segments[self.next_segment];
            let elapsed = ((end_seconds - begin_seconds) * micros_per_second) as i64;
            self.push_leg((begin + elapsed).min(time), end, street, [from_m, to_m]);
            (self.next_segment, self.written_seconds) = (self.next_segment + 1, end_seconds);
        }
        let Segment { street, from_m, to_m, end, end_seconds } = self.segments[self.next_segment];
        let share = (seconds - self.written_seconds) / (end_seconds - self.written_seconds);
        let reached_m = lerp(from_m, to_m, share);
        self.push_leg(time, self.last_point().1.towards(end, share), street, [from_m, reached_m]);
        self.segments[self.next_segment].from_m = reached_m;
        self.next_segment += usize::from(seconds == end_seconds);
        self.written_seconds = seconds;
    }

    fn last_point(&self) -> (i64, Position) {
        let PathPoint { time, lat, lon, .. } = self.track.points[self.track.points.len() - 1];
        (time, Position { lat, lon })
    }

    /// Makes the last point the point of the next fix.
    fn mark_fix(&mut self) {
        self.track.fix_points.push(self.track.points.len() as i64 - 1);
    }

    fn push_straight_leg(&mut self, time: i64, end: Position) {
        self.push_leg(time, end, NO_STREET, [0.0, 0.0]);
    }

    fn push_leg(&mut self, time: i64, end: Position, street: i32, metres: [f64; 2]) {
        if let Some(last) = self.track.points.last_mut() {
            let [from_m, to_m] = metres.map(|metres| metres as f32);
            *last = PathPoint { street, from_m, to_m, continues: true, ..*last };
        }
        self.push_point(time, end);
    }

    fn push_point(&mut self, time: i64, Position { lat, lon }: Position) {
        let (street, continues) = (NO_STREET, false);
        self.track.points.push(PathPoint {
            time,
            lat,
            lon,
            street,
            from_m: 0.0,
            to_m: 0.0,
            continues,
        });
    }
}

fn position_of(observation: &Observation, state: &State) -> Position {
    state.place.map_or(observation.plane.origin, |place| place.position)
}
