//! The street graph: lines that are joined at their shared vertices and cut into edges.

use rustc_hash::FxHashMap;

use super::geometry::{Plane, Position, lerp, longitude_near, norm};
use crate::error::require;
use crate::paths::{METRES_PER_DEGREE, cosine, require_positions};
use crate::{Result, Work};

/// Vertices that are at most this many metres apart are one node.
const JOIN_M: f64 = 1.0;
/// The side in metres of the cells in which nodes are looked up.
const NODE_CELL_M: f64 = 16.0;
/// The longest edge in metres. Short edges keep the precomputed routes and the index small.
const LONGEST_EDGE_M: f64 = 250.0;

/// A vertex of an edge.
#[derive(Debug, Clone, Copy)]
pub(super) struct Vertex {
    pub position: Position,
    /// The distance from the start of the street, along the line as it was given.
    pub metres: f64,
    pub edge: u32,
}

/// A part of a street that has no junction inside it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Edge {
    pub street: u32,
    /// The indices of the first and the last vertex.
    pub vertices: [u32; 2],
    /// The nodes at the first and the last vertex.
    pub nodes: [u32; 2],
    /// `Vertex::metres` of the first and the last vertex.
    pub metres: [f64; 2],
}

/// One direction of an edge.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Link(pub u32);

impl Link {
    pub fn new(edge: u32, backward: bool) -> Self {
        Self(2 * edge + u32::from(backward))
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }

    pub fn edge(self) -> usize {
        self.index() / 2
    }

    pub fn reversed(self) -> Self {
        Self(self.0 ^ 1)
    }

    /// The end of the edge at which the link starts: 0 for the first vertex, 1 for the last.
    pub fn entry(self) -> usize {
        self.index() % 2
    }

    /// The end of the edge at which the link ends.
    pub fn exit(self) -> usize {
        1 - self.entry()
    }
}

/// The geometry and the junctions of a street network.
pub struct StreetGraph {
    pub(super) vertices: Vec<Vertex>,
    pub(super) edges: Vec<Edge>,
    pub(super) node_count: usize,
    /// Longitudes are kept within 180 degrees of this one, so a network may cross longitude 180.
    centre_lon: f64,
    /// The metres in a degree of longitude where that is smallest.
    pub(super) least_metres_per_lon: f64,
    lengths: Vec<f64>,
}

/// A node on a street, with its distance from the start of the street.
#[derive(Clone, Copy)]
struct Visit {
    node: u32,
    metres: f64,
}

impl StreetGraph {
    /// Street `k` is the line through the vertices `starts[k]..starts[k + 1]`.
    ///
    /// # Errors
    /// If the arrays don't fit together, if a vertex isn't on the globe, or on an interrupt.
    pub fn new(starts: &[i64], lat: &[f64], lon: &[f64], work: &Work) -> Result<Self> {
        let covers = starts.first() == Some(&0) && starts.last() == Some(&(lat.len() as i64));
        require(covers && starts.is_sorted(), "the streets' starts don't fit their vertices")?;
        require(lat.len().max(starts.len()) < 1 << 28, "the network has too many vertices")?;
        require_positions(lat, lon)?;
        let furthest_lat = lat.iter().fold(0.0, |furthest, lat| lat.abs().max(furthest));
        let mut graph = Self {
            vertices: Vec::new(),
            edges: Vec::new(),
            node_count: 0,
            centre_lon: lon.first().copied().unwrap_or(0.0),
            least_metres_per_lon: METRES_PER_DEGREE * cosine(furthest_lat),
            lengths: Vec::new(),
        };
        let mut nodes = Nodes::new(graph.least_metres_per_lon);
        let mut streets = Vec::new();
        for range in starts.windows(2) {
            work.check()?;
            let rows = range[0] as usize..range[1] as usize;
            let line: Vec<Position> = rows.map(|row| graph.position(lat[row], lon[row])).collect();
            let (visits, length) = nodes.visit_line(&line);
            graph.lengths.push(length);
            streets.push(visits);
        }
        graph.node_count = nodes.positions.len();
        let mut visit_counts = vec![0_u32; graph.node_count];
        for visit in streets.iter().flatten() {
            visit_counts[visit.node as usize] += 1;
        }
        let mut edges = Vec::new();
        for (street, visits) in streets.iter().enumerate() {
            let mut first = 0;
            for last in 1..visits.len() {
                let is_junction = visit_counts[visits[last].node as usize] > 1;
                // A ring is cut in two, because a route never leads from an edge to itself.
                let fits = |next: &Visit| {
                    next.metres - visits[first].metres <= LONGEST_EDGE_M
                        && next.node != visits[first].node
                };
                if is_junction || !visits.get(last + 1).is_some_and(fits) {
                    edges.push((street as u32, &visits[first..=last]));
                    first = last;
                }
            }
        }
        // Edges that are near each other get near numbers, which makes matching miss the cache less.
        edges.sort_by_cached_key(|(_, visits)| z_order(nodes.positions[visits[0].node as usize]));
        for (street, visits) in edges {
            graph.add_edge(street, visits, &nodes.positions);
        }
        Ok(graph)
    }

    /// The length of each street in metres.
    #[must_use]
    pub fn lengths(&self) -> &[f64] {
        &self.lengths
    }

    /// The share of the length that is in the largest connected part, ignoring directions.
    #[must_use]
    pub fn connected_share(&self) -> f64 {
        fn root(parents: &mut [u32], mut node: u32) -> usize {
            while parents[node as usize] != node {
                parents[node as usize] = parents[parents[node as usize] as usize];
                node = parents[node as usize];
            }
            node as usize
        }
        let mut parents: Vec<u32> = (0..self.node_count as u32).collect();
        for edge in &self.edges {
            let [a, b] = edge.nodes.map(|node| root(&mut parents, node));
            parents[a.max(b)] = a.min(b) as u32;
        }
        let mut metres = vec![0.0; self.node_count];
        for edge in &self.edges {
            metres[root(&mut parents, edge.nodes[0])] += edge.metres[1] - edge.metres[0];
        }
        let total: f64 = metres.iter().sum();
        if total > 0.0 { metres.into_iter().fold(0.0, f64::max) / total } else { 0.0 }
    }

    /// A position with its longitude in the range that this graph uses.
    pub(super) fn position(&self, lat: f64, lon: f64) -> Position {
        Position { lat, lon: longitude_near(lon, self.centre_lon) }
    }

    pub(super) fn vertices_of(&self, edge: usize) -> &[Vertex] {
        let [first, last] = self.edges[edge].vertices;
        &self.vertices[first as usize..=last as usize]
    }

    fn add_edge(&mut self, street: u32, visits: &[Visit], positions: &[Position]) {
        let (edge, first_vertex) = (self.edges.len() as u32, self.vertices.len() as u32);
        self.vertices.extend(visits.iter().map(|visit| Vertex {
            position: positions[visit.node as usize],
            metres: visit.metres,
            edge,
        }));
        let ends = [visits[0], visits[visits.len() - 1]];
        self.edges.push(Edge {
            street,
            vertices: [first_vertex, self.vertices.len() as u32 - 1],
            nodes: ends.map(|visit| visit.node),
            metres: ends.map(|visit| visit.metres),
        });
    }
}

/// The place of a position on a Z-order curve, whose cells are about 100 metres wide.
fn z_order(position: Position) -> u64 {
    let [x, y] = [position.lon + 360.0, position.lat + 90.0].map(|degrees| (degrees * 1e3) as u64);
    (0..20).map(|bit| ((x >> bit & 1) | (y >> bit & 1) << 1) << (2 * bit)).sum()
}

/// Merges vertices into nodes. A vertex joins the earliest node within `JOIN_M`, or becomes a new
/// node. Nodes never move, so a line with very dense vertices doesn't collapse into one node.
struct Nodes {
    positions: Vec<Position>,
    cells: FxHashMap<[i32; 2], Vec<u32>>,
    metres_per_lon: f64,
}

impl Nodes {
    fn new(metres_per_lon: f64) -> Self {
        Self { positions: Vec::new(), cells: FxHashMap::default(), metres_per_lon }
    }

    /// The nodes along a line, and its length. A line that stays at one node has no visits.
    fn visit_line(&mut self, line: &[Position]) -> (Vec<Visit>, f64) {
        let Some(&start) = line.first() else { return (Vec::new(), 0.0) };
        let mut visits = vec![Visit { node: self.node_at(start), metres: 0.0 }];
        let mut length = 0.0;
        for pair in line.windows(2) {
            let metres = norm(pair[0].offset_to(pair[1]));
            let parts = (metres / LONGEST_EDGE_M).ceil();
            // The nodes that divide a long segment are no vertices, so no other line joins them.
            for part in 1..parts as usize {
                let (share, node) = (part as f64 / parts, self.positions.len() as u32);
                self.positions.push(pair[0].towards(pair[1], share));
                visits.push(Visit { node, metres: lerp(length, length + metres, share) });
            }
            length += metres;
            let node = self.node_at(pair[1]);
            if visits.last().is_some_and(|last| last.node != node) {
                visits.push(Visit { node, metres: length });
            }
        }
        match visits.as_mut_slice() {
            [_, .., last] => last.metres = length,
            _ => visits.clear(),
        }
        (visits, length)
    }

    fn node_at(&mut self, position: Position) -> u32 {
        let metres = [position.lon * self.metres_per_lon, position.lat * METRES_PER_DEGREE];
        let cell = |shift: f64| metres.map(|value| ((value + shift) / NODE_CELL_M).floor() as i32);
        let (low, high, plane) = (cell(-JOIN_M), cell(JOIN_M), Plane::around(position));
        let earliest = (low[0]..=high[0])
            .flat_map(|column| (low[1]..=high[1]).map(move |row| [column, row]))
            .filter_map(|cell| self.cells.get(&cell))
            .flatten()
            .filter(|&&node| plane.distance(self.positions[node as usize]) <= JOIN_M)
            .min();
        earliest.copied().unwrap_or_else(|| {
            let node = self.positions.len() as u32;
            self.positions.push(position);
            self.cells.entry(cell(0.0)).or_default().push(node);
            node
        })
    }
}
