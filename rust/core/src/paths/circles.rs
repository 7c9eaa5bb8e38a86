//! Circles with time windows, indexed by an R-tree, and points on streets, indexed by street.
//!
//! A piece of a street is given as its midpoint and its street. It is passed only by a leg of a
//! matched path that drives along that street over that point.

use std::ops::ControlFlow;

use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use super::leg::{Bounds, Leg, METRES_PER_DEGREE, cosine};
use super::{NO_STREET, require_positions, require_times};
use crate::error::{require, require_same};
use crate::{Lists, Result};

/// How far a leg along a street may be from a point on that street. It is above zero because
/// vertices up to a metre apart are joined.
const ON_STREET_M: f64 = 1.5;

/// The range and the window of a piece. Distances are measured on the tangent plane at the centre.
pub struct Circle {
    lat: f64,
    lon: f64,
    /// The metres in a degree of longitude at the centre.
    lon_scale: f64,
    radius_m: f64,
    pub bounds: Bounds,
    start: i64,
    end: i64,
}

impl Circle {
    /// The time and the distance in metres at which the leg is nearest to the centre during the
    /// window. Returns `None` if the leg is not inside the circle during the window.
    #[inline]
    pub fn nearest_approach(&self, leg: Leg) -> Option<(i64, f64)> {
        let Leg { from, to } = leg.during(self.start, self.end)?;
        let to_metres = |east: f64, north: f64| (east * self.lon_scale, north * METRES_PER_DEGREE);
        let (x, y) = to_metres(from.lon - self.lon, from.lat - self.lat);
        let (dx, dy) = to_metres(to.lon - from.lon, to.lat - from.lat);
        let squared = dx * dx + dy * dy;
        let t = if squared > 0.0 { (-(x * dx + y * dy) / squared).clamp(0.0, 1.0) } else { 0.0 };
        let (x, y) = (x + t * dx, y + t * dy);
        let metres = (x * x + y * y).sqrt();
        let time = || from.time + (t * (to.time - from.time) as f64) as i64;
        (metres <= self.radius_m).then(|| (time(), metres))
    }
}

/// Circles on the globe, each with a time window that includes both its ends.
pub struct Circles {
    entries: Vec<Circle>,
    tree: RTree<GeomWithData<Rectangle<[f64; 2]>, u32>>,
    /// For each street, the circles that are points on it.
    by_street: Lists,
}

impl Circles {
    /// Makes one circle from each entry of the arrays. `street` is [`NO_STREET`] for an ordinary
    /// circle, and a street's index for a point on that street. An entry with any other negative
    /// `street` is never passed.
    ///
    /// # Errors
    /// If the arrays differ in length, or a position, radius or time is out of range.
    pub fn new(
        lat: &[f64],
        lon: &[f64],
        radius_m: &[f64],
        start: &[i64],
        end: &[i64],
        street: &[i64],
    ) -> Result<Self> {
        let lengths = [lat.len(), lon.len(), radius_m.len(), start.len(), end.len(), street.len()];
        require_same(&lengths, "circle arrays differ in length")?;
        require(lat.len() < u32::MAX as usize, "there are too many circles")?;
        require_positions(lat, lon).and(require_times(start)).and(require_times(end))?;
        require(radius_m.iter().all(|r| (0.0..=2e7).contains(r)), "a radius is out of range")?;
        require(street.iter().all(|&s| s < i64::from(i32::MAX)), "a street is out of range")?;
        let circle = |k: usize| {
            let radius_m = if street[k] == NO_STREET { radius_m[k] } else { ON_STREET_M };
            let (lat, lon) = (lat[k], lon[k]);
            let lon_scale = METRES_PER_DEGREE * cosine(lat);
            // The box is a millimetre larger, so that rounding cannot exclude a point on the
            // circle.
            let [north, east] =
                [METRES_PER_DEGREE, lon_scale].map(|scale| (radius_m + 1e-3) / scale);
            let bounds = AABB::from_corners([lon - east, lat - north], [lon + east, lat + north]);
            Circle { lat, lon, lon_scale, radius_m, bounds, start: start[k], end: end[k] }
        };
        let circles: Vec<Circle> = (0..lat.len()).map(circle).collect();
        let boxed = |k: usize| GeomWithData::new(Rectangle::from_aabb(circles[k].bounds), k as u32);
        let tree = RTree::bulk_load(
            (0..lat.len()).filter(|&k| street[k] == NO_STREET).map(boxed).collect(),
        );
        let streets = street.iter().max().map_or(0, |&last| (last + 1).max(0) as usize);
        let points = street.iter().zip(0..).filter(|pair| *pair.0 >= 0);
        let by_street = Lists::group(streets, points.map(|(&street, k)| (street as u32, k)));
        Ok(Self { entries: circles, tree, by_street })
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether any entry is an ordinary circle.
    pub(super) fn has_ordinary(&self) -> bool {
        self.tree.size() > 0
    }

    /// The points on `street` that a leg along that street passes, each with the time of the pass.
    pub(super) fn passed_along(&self, street: usize, leg: Leg) -> impl Iterator<Item = (u32, i64)> {
        let points = if street < self.by_street.len() { &self.by_street[street] } else { &[] };
        points.iter().filter_map(move |&index| {
            self.entries[index as usize].nearest_approach(leg).map(|(time, _)| (index, time))
        })
    }

    /// Calls `visit(circle, index)` for each ordinary circle whose bounding box intersects `bounds`.
    pub(super) fn for_each_near(&self, bounds: &Bounds, mut visit: impl FnMut(&Circle, u32)) {
        let _ = self.tree.locate_in_envelope_intersecting_int(bounds, |entry| {
            visit(&self.entries[entry.data as usize], entry.data);
            ControlFlow::<()>::Continue(())
        });
    }
}
