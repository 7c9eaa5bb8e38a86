//! Ranges with windows, in an R-tree.

use std::ops::ControlFlow;

use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use super::leg::{Bounds, Leg, METRES_PER_DEGREE, cosine};
use super::{require_places, require_times};
use crate::Result;
use crate::error::require;

pub struct Circle {
    lat: f64,
    lon: f64,
    /// Metres in a degree of longitude. Distances are taken on the plane that touches the centre.
    across: f64,
    radius_m: f64,
    pub bounds: Bounds,
    start: i64,
    end: i64,
}

impl Circle {
    /// When, within the window, the leg comes nearest to the centre and how near, if in range.
    #[inline]
    pub fn approach(&self, leg: Leg) -> Option<(i64, f64)> {
        let Leg { from, to } = leg.during(self.start, self.end)?;
        let (x, y) =
            ((from.lon - self.lon) * self.across, (from.lat - self.lat) * METRES_PER_DEGREE);
        let (dx, dy) = ((to.lon - from.lon) * self.across, (to.lat - from.lat) * METRES_PER_DEGREE);
        let length = dx * dx + dy * dy;
        let share = if length > 0.0 { (-(x * dx + y * dy) / length).clamp(0.0, 1.0) } else { 0.0 };
        let (x, y) = (x + share * dx, y + share * dy);
        let metres = (x * x + y * y).sqrt();
        (metres <= self.radius_m)
            .then(|| (from.at + (share * (to.at - from.at) as f64) as i64, metres))
    }
}

/// Circles on the globe, each with a window that includes both its ends.
pub struct Circles {
    circles: Vec<Circle>,
    tree: RTree<GeomWithData<Rectangle<[f64; 2]>, u32>>,
}

impl Circles {
    /// One circle for each entry.
    ///
    /// # Errors
    /// If the lengths differ, or a place, radius or time is out of range.
    pub fn new(
        lat: &[f64],
        lon: &[f64],
        radius_m: &[f64],
        start: &[i64],
        end: &[i64],
    ) -> Result<Self> {
        let count = lat.len();
        let fits = [radius_m.len(), start.len(), end.len()] == [count; 3];
        require(fits && count < u32::MAX as usize, "the circles' arrays differ in length")?;
        require_places(lat, lon).and(require_times(start)).and(require_times(end))?;
        require(radius_m.iter().all(|r| (0.0..=2e7).contains(r)), "a radius is out of range")?;
        let circle = |k: usize| {
            let (lat, lon, radius_m) = (lat[k], lon[k], radius_m[k]);
            let across = METRES_PER_DEGREE * cosine(lat);
            // A millimetre more, so that rounding can't lose a point on the rim.
            let (up, wide) = ((radius_m + 1e-3) / METRES_PER_DEGREE, (radius_m + 1e-3) / across);
            let bounds = AABB::from_corners([lon - wide, lat - up], [lon + wide, lat + up]);
            Circle { lat, lon, across, radius_m, bounds, start: start[k], end: end[k] }
        };
        let circles: Vec<Circle> = (0..count).map(circle).collect();
        let boxed = |(circle, index): (&Circle, u32)| {
            GeomWithData::new(Rectangle::from_aabb(circle.bounds), index)
        };
        let tree = RTree::bulk_load(circles.iter().zip(0..).map(boxed).collect());
        Ok(Self { circles, tree })
    }

    pub(super) fn len(&self) -> usize {
        self.circles.len()
    }

    /// Visits the circles whose bounds meet these, with their indices.
    pub(super) fn each_near(&self, bounds: &Bounds, mut visit: impl FnMut(&Circle, u32)) {
        let _ = self.tree.locate_in_envelope_intersecting_int(bounds, |entry| {
            visit(&self.circles[entry.data as usize], entry.data);
            ControlFlow::<()>::Continue(())
        });
    }
}
