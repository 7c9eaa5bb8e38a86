//! The cost in seconds of driving along links and of turning from one link into another.

use super::geometry::{dot, norm};
use super::graph::{Link, StreetGraph};
use super::model::MatchingModel;
use crate::error::require;
use crate::{Lists, Result};

/// A cost in tenths of a second. Whole numbers add exactly, and small ones suit vector instructions.
pub type Ticks = i16;
/// The cost of a route that doesn't exist.
pub const UNREACHABLE: Ticks = Ticks::MAX;
/// The seconds in one of `Ticks`.
pub const TICK_SECONDS: f64 = 0.1;
/// A turn is a U-turn if the cosine of its angle is below this.
const U_TURN_COSINE: f64 = -0.99;
/// The most edges that may meet at a node. The turns at a node grow as the square of this.
const MOST_EDGES_AT_NODE: usize = 100;

/// How many costs a `CostLanes` holds.
pub const LANES: usize = 16;

/// The costs from several sources to one link, laid out for vector instructions.
#[derive(Debug, Clone, Copy)]
#[repr(align(32))]
pub struct CostLanes(pub [Ticks; LANES]);

impl CostLanes {
    pub const UNREACHABLE: Self = Self([UNREACHABLE; LANES]);

    /// Lowers each cost to that of going by way of `via` and then paying `extra`.
    #[inline]
    pub fn relax(&mut self, via: &Self, extra: Ticks) {
        self.0 = std::array::from_fn(|lane| self.0[lane].min(via.0[lane].saturating_add(extra)));
    }
}

/// The direction of a search: along the traffic or against it. It indexes pairs of arrays.
#[derive(Debug, Clone, Copy)]
pub enum Direction {
    Forward,
    Backward,
}

impl Direction {
    pub fn opposite(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
        }
    }
}

/// The graph on which routes are found. Its nodes are links, so that turns can have costs.
pub struct LinkCosts {
    /// The seconds that a metre of each link costs. It is infinite against a one-way street.
    pub pace: Vec<f64>,
    /// For each open link, the open links that leave its end. A turn's number is its index among
    /// all the items. Stored counts of turns rely on these numbers, and thus on how
    /// `StreetGraph` cuts and orders its edges.
    next_links: Lists,
    /// For each open link, the open links that lead into its start.
    previous_links: Lists,
    /// The cost of each turn, by its number.
    turn_costs: Vec<Ticks>,
}

impl LinkCosts {
    /// `street_pace` has the forward and then the backward pace of each street. `turn_counts` says
    /// how often the fleet has taken each turn.
    pub fn new(
        graph: &StreetGraph,
        street_pace: &[f64],
        turn_counts: Option<&[i64]>,
        model: &MatchingModel,
    ) -> Result<Self> {
        require(street_pace.len() == 2 * graph.lengths().len(), "each street needs two paces")?;
        require(street_pace.iter().all(|&pace| pace > 0.0), "a pace must be positive")?;
        let links = (0..2 * graph.edges.len() as u32).map(Link);
        let edge = |link: Link| &graph.edges[link.edge()];
        let pace: Vec<f64> = links
            .clone()
            .map(|link| street_pace[2 * edge(link).street as usize + link.entry()])
            .collect();
        let mut degrees = vec![0_usize; graph.node_count];
        for &node in graph.edges.iter().flat_map(|edge| &edge.nodes) {
            degrees[node as usize] += 1;
        }
        let is_plausible = degrees.iter().all(|&degree| degree <= MOST_EDGES_AT_NODE);
        require(is_plausible, "more than 100 streets meet at one point")?;
        let next_links = next_links(graph, &pace);
        if let Some(counts) = turn_counts {
            let fits = counts.len() == next_links.items().len();
            require(fits, "the counts of turns were made on another street network")?;
            require(counts.iter().all(|&count| count >= 0), "a count of turns is negative")?;
        }

        let headings: Vec<[f64; 2]> = links.clone().map(|link| heading(graph, link)).collect();
        let mut turn_costs = Vec::with_capacity(next_links.items().len());
        for from in links {
            let is_junction = degrees[edge(from).nodes[from.exit()] as usize] > 2;
            let driving = pace[from.index()] * (edge(from).metres[1] - edge(from).metres[0]);
            let counts = turn_counts.map(|counts| &counts[next_links.span(from.index())]);
            for (choice, to) in next_links[from.index()].iter().copied().map(Link).enumerate() {
                let cosine = -dot(headings[from.reversed().index()], headings[to.index()]);
                let turning = if cosine < U_TURN_COSINE {
                    model.u_turn_seconds
                } else if is_junction {
                    model.turn_cost(cosine, counts.map(|counts| (counts, choice)))
                } else {
                    0.0
                };
                turn_costs.push((((driving + turning) / TICK_SECONDS).round() as Ticks).max(1));
            }
        }
        let previous_links = next_links.transposed(pace.len());
        Ok(Self { pace, next_links, previous_links, turn_costs })
    }

    pub fn link_count(&self) -> usize {
        self.pace.len()
    }

    pub fn turn_count(&self) -> usize {
        self.next_links.items().len()
    }

    /// The number of the turn between two consecutive links of a route.
    pub fn turn_number(&self, from: Link, to: Link) -> u32 {
        let choice = self.next_links[from.index()].partition_point(|&link| link < to.0);
        (self.next_links.span(from.index()).start + choice) as u32
    }

    /// The cost from the start of a link to the start of the next: that of the link and the turn.
    pub fn turn_cost(&self, from: Link, to: Link) -> Ticks {
        self.turn_costs[self.turn_number(from, to) as usize]
    }

    /// The numbers of the links that can come after a link, or before it.
    pub fn neighbours(&self, direction: Direction, link: Link) -> &[u32] {
        match direction {
            Direction::Forward => &self.next_links[link.index()],
            Direction::Backward => &self.previous_links[link.index()],
        }
    }
}

/// For each open link, the open links that leave its end, in rising order.
fn next_links(graph: &StreetGraph, pace: &[f64]) -> Lists {
    let node = |link: Link, end: usize| graph.edges[link.edge()].nodes[end];
    let open = (0..pace.len() as u32).map(Link).filter(|link| pace[link.index()].is_finite());
    let starts = open.clone().map(|link| (node(link, link.entry()), link.0));
    let leaving = Lists::group(graph.node_count, starts);
    let turns = open.flat_map(|from| {
        leaving[node(from, from.exit()) as usize].iter().map(move |&to| (from.0, to))
    });
    Lists::group(pace.len(), turns)
}

/// The unit vector along the first segment of a link.
fn heading(graph: &StreetGraph, link: Link) -> [f64; 2] {
    let vertices = graph.vertices_of(link.edge());
    let last = vertices.len() - 1;
    let (from, to) = if link.entry() == 0 { (0, 1) } else { (last, last - 1) };
    let offset = vertices[from].position.offset_to(vertices[to].position);
    offset.map(|metres| metres / norm(offset))
}
