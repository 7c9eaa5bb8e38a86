//! A spatial index that finds the edges near a position.

use rustc_hash::FxHashMap;

use super::geometry::{Plane, Position, dot, lerp};
use super::graph::StreetGraph;
use crate::Lists;
use crate::paths::METRES_PER_DEGREE;

/// The side of a cell in metres.
const CELL_M: f64 = 80.0;

/// The point of an edge that is nearest to a position.
#[derive(Debug, Clone, Copy)]
pub struct Projection {
    pub edge: u32,
    pub position: Position,
    /// The distance from the start of the edge's street.
    pub metres: f64,
    /// The square of the distance from the position.
    pub squared_distance: f64,
}

/// A sparse grid. Each cell lists every segment within the search radius of any of its points,
/// so that a search reads one cell. A segment is named by the index of its first vertex.
pub struct SegmentGrid {
    cells: FxHashMap<[i32; 2], u32>,
    segments: Lists,
    metres_per_lon: f64,
}

impl SegmentGrid {
    pub fn new(graph: &StreetGraph, radius_m: f64) -> Self {
        let metres_per_lon = graph.least_metres_per_lon;
        let mut cells = FxHashMap::default();
        let mut entries = Vec::new();
        for edge in &graph.edges {
            for segment in edge.vertices[0]..edge.vertices[1] {
                let [a, b] = [segment, segment + 1]
                    .map(|vertex| scaled(graph.vertices[vertex as usize].position, metres_per_lon));
                let range = |axis: usize| {
                    cell_of(a[axis].min(b[axis]) - radius_m)
                        ..=cell_of(a[axis].max(b[axis]) + radius_m)
                };
                for column in range(0) {
                    for row in range(1) {
                        let next = cells.len() as u32;
                        entries.push((*cells.entry([column, row]).or_insert(next), segment));
                    }
                }
            }
        }
        Self { segments: Lists::group(cells.len(), entries.iter().copied()), cells, metres_per_lon }
    }

    /// Fills `found` with the nearest point of each edge within `radius_m` of the plane's origin,
    /// in the order of the edges. The radius must not exceed the one that the grid was built for.
    pub fn search(
        &self,
        graph: &StreetGraph,
        plane: &Plane,
        radius_m: f64,
        found: &mut Vec<Projection>,
    ) {
        found.clear();
        let key = scaled(plane.origin, self.metres_per_lon).map(cell_of);
        let Some(&cell) = self.cells.get(&key) else { return };
        for &segment in &self.segments[cell as usize] {
            let (from, to) =
                (&graph.vertices[segment as usize], &graph.vertices[segment as usize + 1]);
            let (start, end) = (plane.project(from.position), plane.project(to.position));
            let along = [end[0] - start[0], end[1] - start[1]];
            let share = (-dot(start, along) / dot(along, along)).clamp(0.0, 1.0);
            let nearest = [lerp(start[0], end[0], share), lerp(start[1], end[1], share)];
            let squared_distance = dot(nearest, nearest);
            if squared_distance <= radius_m * radius_m {
                let projection = Projection {
                    edge: from.edge,
                    position: from.position.towards(to.position, share),
                    metres: lerp(from.metres, to.metres, share),
                    squared_distance,
                };
                match found.last_mut().filter(|last| last.edge == from.edge) {
                    Some(last) if squared_distance < last.squared_distance => *last = projection,
                    Some(_) => {}
                    None => found.push(projection),
                }
            }
        }
    }
}

fn scaled(position: Position, metres_per_lon: f64) -> [f64; 2] {
    [position.lon * metres_per_lon, position.lat * METRES_PER_DEGREE]
}

fn cell_of(metres: f64) -> i32 {
    (metres / CELL_M).floor() as i32
}
