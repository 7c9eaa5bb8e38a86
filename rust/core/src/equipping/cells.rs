//! Which square cells each path enters, and in which part of a day.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::error::require;
use crate::paths::{Fix, Paths};
use crate::{Lists, Result, Work};

/// A cell's column and row, counted east and north from the origin.
type Cell = [i32; 2];
/// A place, in cells east and north of the origin.
type Point = [f64; 2];

/// Cells of about a metre, whose columns and rows still fit 32 bits.
const MOST_CELLS_A_DEGREE: f64 = 1e5;
/// Paths are traced in batches, so that only one batch's cells wait to be numbered.
const BATCH: usize = 256;

/// A grid with no edge but an optional one. Its cells are numbered as paths first enter them.
pub struct Cells {
    origin: [f64; 2],
    per_degree: [f64; 2],
    /// The far corner of the area that counts, whose near corner is the origin.
    corner: Option<Point>,
    numbers: FxHashMap<Cell, u32>,
    entered: Vec<Cell>,
}

impl Cells {
    /// `origin`, `size` and `corner` are each a longitude and a latitude.
    ///
    /// # Errors
    /// If the cells have no sound size.
    pub fn new(origin: [f64; 2], size: [f64; 2], corner: Option<[f64; 2]>) -> Result<Self> {
        let per_degree = size.map(f64::recip);
        let sound = per_degree.iter().all(|&per| per > 0.0 && per <= MOST_CELLS_A_DEGREE);
        require(sound && origin.iter().all(|at| at.abs() <= 180.0), "the grid is unsound")?;
        let corner = corner.map(|far| [0, 1].map(|k| (far[k] - origin[k]) * per_degree[k]));
        Ok(Self { origin, per_degree, corner, numbers: FxHashMap::default(), entered: Vec::new() })
    }

    /// The column and row of each cell, by its number.
    #[must_use]
    pub fn entered(&self) -> &[Cell] {
        &self.entered
    }

    /// For each path, the units that it enters: `cell * parts + part`, where part `k` of the day
    /// runs from `edges[k]` to just before `edges[k + 1]`. None once there are over `most` units.
    ///
    /// # Errors
    /// If the edges are out of order, or on an interrupt.
    pub fn trace(
        &mut self,
        paths: &Paths,
        edges: &[i64],
        most: u32,
        work: &Work,
    ) -> Result<Option<Lists>> {
        require(edges.len() > 1 && edges.is_sorted(), "the parts of the day are out of order")?;
        let parts = edges.len() - 1;
        let mut units = Lists::default();
        for first in (0..paths.tracks()).step_by(BATCH) {
            let count = BATCH.min(paths.tracks() - first);
            for visits in work.map(true, count, |track| self.follow(paths, first + track, edges))? {
                let unit =
                    |(cell, part)| (self.number(cell) as usize * parts + part as usize) as u32;
                units.push(visits.into_iter().map(unit));
                if self.entered.len() * parts > most as usize {
                    return Ok(None);
                }
            }
        }
        Ok(Some(units))
    }

    fn number(&mut self, cell: Cell) -> u32 {
        *self.numbers.entry(cell).or_insert_with(|| {
            self.entered.push(cell);
            self.entered.len() as u32 - 1
        })
    }

    fn point(&self, Fix { lat, lon, .. }: Fix) -> Point {
        let east = lon - self.origin[0];
        // The short way round, so that a fleet may straddle longitude 180. A box never does.
        let wraps = self.corner.is_none() && east.abs() > 180.0;
        let east = if wraps { east - 360_f64.copysign(east) } else { east };
        [east * self.per_degree[0], (lat - self.origin[1]) * self.per_degree[1]]
    }

    /// One path's (cell, part) pairs, each once, in the order of first entry.
    fn follow(&self, paths: &Paths, track: usize, edges: &[i64]) -> Vec<(Cell, u32)> {
        let half_turn = 180.0 * self.per_degree[0];
        let (mut visits, mut seen) = (Vec::new(), FxHashSet::default());
        for (part, span) in (0..).zip(edges.windows(2)).filter(|(_, span)| span[0] < span[1]) {
            let mut latest = None;
            let mut enter = |cell: Cell| {
                if latest.replace(cell) != Some(cell) && seen.insert(cell) {
                    visits.push((cell, part));
                }
            };
            for leg in paths.legs_during(track, span[0], span[1] - 1) {
                let (from, to) = (self.point(leg.from), self.point(leg.to));
                // Opposite the origin, a short leg would seem to go round the globe.
                let to = if (to[0] - from[0]).abs() < half_turn { to } else { from };
                if let Some([from, to]) = self.clipped(from, to) {
                    walk(from, to, &mut enter);
                }
            }
            seen.clear();
        }
        visits
    }

    /// The ends of a line, as far as it is inside the area.
    fn clipped(&self, from: Point, to: Point) -> Option<[Point; 2]> {
        let Some(corner) = self.corner else { return Some([from, to]) };
        let along = |share: f64| {
            if share == 1.0 { to } else { [0, 1].map(|k| from[k] + share * (to[k] - from[k])) }
        };
        let (mut low, mut high) = (0.0_f64, 1.0_f64);
        for k in 0..2 {
            let inside = |at: f64| (0.0..corner[k]).contains(&at);
            if inside(from[k]) && inside(to[k]) {
                continue;
            }
            if from[k].max(to[k]) < 0.0 || from[k].min(to[k]) >= corner[k] {
                return None;
            }
            let [near, far] = [0.0, corner[k]].map(|edge| (edge - from[k]) / (to[k] - from[k]));
            (low, high) = (low.max(near.min(far)), high.min(near.max(far)));
        }
        let held = |point: Point| [0, 1].map(|k| point[k].min(corner[k].next_down()).max(0.0));
        (low <= high).then(|| [held(along(low)), held(along(high))])
    }
}

/// Visits the cells on a straight line, always crossing the nearer of the next two grid lines
/// (Amanatides and Woo, 1987).
fn walk(from: Point, to: Point, enter: &mut impl FnMut(Cell)) {
    // A cast and a comparison: without SSE4.1, `floor` is a call into the C library.
    let floor = |at: f64| at as i32 - i32::from(at < f64::from(at as i32));
    let (mut cell, last) = (from.map(floor), to.map(floor));
    enter(cell);
    let length = [0, 1].map(|k| (to[k] - from[k]).abs());
    let step = [0, 1].map(|k| (last[k] - cell[k]).signum());
    let mut ahead = [0, 1].map(|k| (f64::from(cell[k] + step[k].max(0)) - from[k]).abs());
    while cell != last {
        let sooner = ahead[1] * length[0] < ahead[0] * length[1];
        let k = usize::from(cell[0] == last[0] || (cell[1] != last[1] && sooner));
        cell[k] += step[k];
        ahead[k] += 1.0;
        enter(cell);
    }
}
