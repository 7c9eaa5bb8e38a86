//! Finds the grid cells that each path enters, in each part of a day.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::error::require;
use crate::paths::{Fix, Paths};
use crate::{Lists, Result, Work};

/// A cell's column and row, counted east and north from the origin.
type Cell = [i32; 2];
/// A position in cell widths, east and north from the origin.
type Point = [f64; 2];

/// The finest grid. Its cells are about a metre wide, and their columns and rows still fit 32 bits.
const MAX_CELLS_PER_DEGREE: f64 = 1e5;
/// The number of paths that are traced together. It limits the memory for cells without a number.
const BATCH: usize = 256;

/// A grid, either unbounded or limited to a box. Cells are numbered as paths first enter them.
pub struct CellGrid {
    origin: [f64; 2],
    per_degree: [f64; 2],
    /// The north-east corner of the box, if there is one. The origin is the south-west corner.
    corner: Option<Point>,
    numbers: FxHashMap<Cell, u32>,
    cells: Vec<Cell>,
}

impl CellGrid {
    /// Makes a grid. `origin`, the cell `size` and `corner` are each (longitude, latitude) in
    /// degrees.
    ///
    /// # Errors
    /// If the cell size or the origin is out of range.
    pub fn new(origin: [f64; 2], size: [f64; 2], corner: Option<[f64; 2]>) -> Result<Self> {
        let per_degree = size.map(f64::recip);
        let is_valid = |&cells: &f64| cells > 0.0 && cells <= MAX_CELLS_PER_DEGREE;
        require(per_degree.iter().all(is_valid), "the cell size is out of range")?;
        require(origin.iter().all(|x| x.abs() <= 180.0), "the grid's origin is out of range")?;
        let corner = corner.map(|corner| [0, 1].map(|k| (corner[k] - origin[k]) * per_degree[k]));
        Ok(Self { origin, per_degree, corner, numbers: FxHashMap::default(), cells: Vec::new() })
    }

    /// The column and row of each cell that has been entered, in order of cell number.
    #[must_use]
    pub fn cells(&self) -> &[Cell] {
        &self.cells
    }

    /// Lists the units that each path enters. A unit is `cell * parts + part`, where part `k` of
    /// the day is the times `edges[k]..edges[k + 1]`. Returns `None` if there are over `limit`
    /// units.
    ///
    /// # Errors
    /// If `edges` is not sorted or has fewer than two times, or on an interrupt.
    pub fn trace(
        &mut self,
        paths: &Paths,
        edges: &[i64],
        limit: u32,
        work: &Work,
    ) -> Result<Option<Lists>> {
        require(edges.len() > 1 && edges.is_sorted(), "the parts of the day are out of order")?;
        let (parts, mut units) = (edges.len() - 1, Lists::default());
        for first in (0..paths.tracks()).step_by(BATCH) {
            let tracks = first..paths.tracks().min(first + BATCH);
            for visits in work.map(true, tracks, |track| self.trace_track(paths, track, edges))? {
                let unit =
                    |(cell, part)| (self.number(cell) as usize * parts + part as usize) as u32;
                units.push(visits.into_iter().map(unit));
                if self.cells.len() * parts > limit as usize {
                    return Ok(None);
                }
            }
        }
        Ok(Some(units))
    }

    /// The cell's number. A new cell gets the next number.
    fn number(&mut self, cell: Cell) -> u32 {
        *self.numbers.entry(cell).or_insert_with(|| {
            self.cells.push(cell);
            self.cells.len() as u32 - 1
        })
    }

    fn point(&self, Fix { lat, lon, .. }: Fix) -> Point {
        let east = lon - self.origin[0];
        // Take the shorter way round the globe, so that a fleet may cross longitude 180. A box
        // cannot.
        let wraps = self.corner.is_none() && east.abs() > 180.0;
        let east = if wraps { east - 360_f64.copysign(east) } else { east };
        [east * self.per_degree[0], (lat - self.origin[1]) * self.per_degree[1]]
    }

    /// The distinct (cell, part) pairs of one track's path, in the order in which it enters them.
    fn trace_track(&self, paths: &Paths, track: usize, edges: &[i64]) -> Vec<(Cell, u32)> {
        let half_globe = 180.0 * self.per_degree[0];
        let (mut visits, mut seen) = (Vec::new(), FxHashSet::default());
        for (part, times) in (0..).zip(edges.windows(2)).filter(|(_, times)| times[0] < times[1]) {
            let mut previous = None;
            let mut visit = |cell: Cell| {
                if previous.replace(cell) != Some(cell) && seen.insert(cell) {
                    visits.push((cell, part));
                }
            };
            for leg in paths.legs_during(track, times[0], times[1] - 1) {
                let (from, to) = (self.point(leg.from), self.point(leg.to));
                // On the far side of the globe from the origin, a short leg could appear to circle
                // it.
                let to = if (to[0] - from[0]).abs() < half_globe { to } else { from };
                if let Some([from, to]) = self.clip(from, to) {
                    traverse(from, to, &mut visit);
                }
            }
            seen.clear();
        }
        visits
    }

    /// Clips a line to the box (Liang-Barsky), and returns the ends of the part that is inside.
    fn clip(&self, from: Point, to: Point) -> Option<[Point; 2]> {
        let Some(corner) = self.corner else { return Some([from, to]) };
        let along =
            |t: f64| if t == 1.0 { to } else { [0, 1].map(|k| from[k] + t * (to[k] - from[k])) };
        let (mut enter, mut exit) = (0.0_f64, 1.0_f64);
        for k in 0..2 {
            let inside = |x: f64| (0.0..corner[k]).contains(&x);
            if inside(from[k]) && inside(to[k]) {
                continue;
            }
            if from[k].max(to[k]) < 0.0 || from[k].min(to[k]) >= corner[k] {
                return None;
            }
            let [near, far] = [0.0, corner[k]].map(|edge| (edge - from[k]) / (to[k] - from[k]));
            (enter, exit) = (enter.max(near.min(far)), exit.min(near.max(far)));
        }
        let clamp = |point: Point| [0, 1].map(|k| point[k].min(corner[k].next_down()).max(0.0));
        (enter <= exit).then(|| [clamp(along(enter)), clamp(along(exit))])
    }
}

/// Visits the cells on a straight line, by always crossing the nearer of the next two grid lines
/// (Amanatides and Woo, 1987).
fn traverse(from: Point, to: Point, visit: &mut impl FnMut(Cell)) {
    // Without SSE4.1, `f64::floor` is a slow call into the C library.
    let floor = |x: f64| x as i32 - i32::from(x < f64::from(x as i32));
    let (mut cell, last) = (from.map(floor), to.map(floor));
    visit(cell);
    let length = [0, 1].map(|k| (to[k] - from[k]).abs());
    let step = [0, 1].map(|k| (last[k] - cell[k]).signum());
    let mut to_next_line = [0, 1].map(|k| (f64::from(cell[k] + step[k].max(0)) - from[k]).abs());
    while cell != last {
        let row_changes_first = to_next_line[1] * length[0] < to_next_line[0] * length[1];
        let k = usize::from(cell[0] == last[0] || (cell[1] != last[1] && row_changes_first));
        cell[k] += step[k];
        to_next_line[k] += 1.0;
        visit(cell);
    }
}
