//! Finds which tasks' circles contain which positions.
//!
//! Positions are given as 3D points on the unit sphere, and each circle as a 3D ball around its
//! centre, so the search needs only straight-line distances.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::error::{require, require_amounts};
use crate::{Lists, Result, Work};

/// The number of balls that a thread takes at a time.
const CHUNK: usize = 256;

type Point = [f64; 3];

/// Points that are sorted into strips along one axis, and within each strip along another.
struct Strips {
    /// Each point with its index. The coordinates are in the order of `axes`.
    points: Vec<(Point, u32)>,
    /// The axes, the one along which the points spread furthest first.
    axes: [usize; 3],
    /// The number of points in a strip.
    size: usize,
    /// The least first coordinate in each strip.
    edges: Vec<f64>,
}

impl Strips {
    fn new(points: &[Point], work: &Work) -> Result<Self> {
        let spread = [0, 1, 2].map(|axis| {
            let values = points.iter().map(|point| point[axis]);
            values.clone().fold(f64::MIN, f64::max) - values.fold(f64::MAX, f64::min)
        });
        let mut axes = [0, 1, 2];
        axes.sort_by(|&a, &b| spread[b].total_cmp(&spread[a]));
        let mut points: Vec<_> = points.iter().map(|p| axes.map(|axis| p[axis])).zip(0..).collect();
        points.sort_unstable_by(|a, b| a.0[0].total_cmp(&b.0[0]));
        let size = 4 * points.len().isqrt() + 1;
        let edges = points.iter().step_by(size).map(|first| first.0[0]).collect();
        work.each(size > 1000, points.chunks_mut(size), |strip| {
            strip.sort_unstable_by(|a, b| a.0[1].total_cmp(&b.0[1]));
        })?;
        Ok(Self { points, axes, size, edges })
    }

    /// The indices of the points that are at most `radius` from `centre`.
    fn near(&self, centre: Point, radius: f64) -> impl Iterator<Item = u32> {
        let [x, y, z] = self.axes.map(|axis| centre[axis]);
        let first = self.edges.partition_point(|&edge| edge < x - radius).saturating_sub(1);
        let end = self.edges.partition_point(|&edge| edge <= x + radius);
        let candidates =
            self.points.chunks(self.size).take(end).skip(first).flat_map(move |strip| {
                let start = strip.partition_point(|(point, _)| point[1] < y - radius);
                strip[start..].iter().take_while(move |(point, _)| point[1] <= y + radius)
            });
        candidates.filter_map(move |&([px, py, pz], index)| {
            let squared = (px - x) * (px - x) + (py - y) * (py - y) + (pz - z) * (pz - z);
            (squared <= radius * radius).then_some(index)
        })
    }
}

/// For each point, lists the balls that hold it, in ascending order. A ball includes its surface.
/// Returns `None` as soon as more than `limit` pairs of a point and a ball are found.
///
/// # Errors
/// If the arrays do not match, if a number is not finite, or on an interrupt.
pub fn balls_around(
    points: &[Point],
    centres: &[Point],
    radii: &[f64],
    limit: u32,
    work: &Work,
) -> Result<Option<Lists>> {
    require(centres.len() == radii.len(), "each ball needs a radius")?;
    require(points.len().max(centres.len()) < 1 << 31, "there are too many points")?;
    let is_finite = points.iter().chain(centres).flatten().all(|value| value.is_finite());
    require(is_finite, "a position is out of range").and(require_amounts(radii, "radii"))?;
    let (strips, found) = (Strips::new(points, work)?, AtomicUsize::new(0));
    let is_within_limit = || found.load(Relaxed) <= limit as usize;
    let chunks = centres.chunks(CHUNK).zip(radii.chunks(CHUNK));
    let chunks = work.map(points.len() > 10_000, chunks, |(centres, radii)| {
        let mut held = Lists::default();
        for (&centre, &radius) in centres.iter().zip(radii).take_while(|_| is_within_limit()) {
            held.push(strips.near(centre, radius));
            found.fetch_add(held[held.len() - 1].len(), Relaxed);
        }
        held
    })?;
    drop(strips);
    let by_ball = chunks.iter().flat_map(|held| (0..held.len()).map(|ball| &held[ball])).zip(0..);
    let pairs = by_ball.flat_map(|(held, ball)| held.iter().map(move |&point| (point, ball)));
    Ok(is_within_limit().then(|| Lists::group(points.len(), pairs)))
}
