//! Distances over a few kilometres, on a plane that touches the globe.

use crate::paths::{METRES_PER_DEGREE, cosine};

/// A position in degrees. Longitudes are continuous around a network, so they may pass 180.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Position {
    pub lat: f64,
    pub lon: f64,
}

impl Position {
    /// The position that is `share` of the way to `other`.
    pub fn towards(self, other: Self, share: f64) -> Self {
        Self { lat: lerp(self.lat, other.lat, share), lon: lerp(self.lon, other.lon, share) }
    }

    /// The metres east and north from this position to `other`.
    pub fn offset_to(self, other: Self) -> [f64; 2] {
        let metres_per_lon = METRES_PER_DEGREE * cosine(f64::midpoint(self.lat, other.lat));
        Plane { origin: self, metres_per_lon }.project(other)
    }
}

/// An equirectangular projection around one position.
#[derive(Debug, Clone, Copy)]
pub struct Plane {
    pub origin: Position,
    pub metres_per_lon: f64,
}

impl Plane {
    pub fn around(origin: Position) -> Self {
        Self { origin, metres_per_lon: METRES_PER_DEGREE * cosine(origin.lat) }
    }

    /// The metres east and north of the origin.
    pub fn project(&self, position: Position) -> [f64; 2] {
        [
            (position.lon - self.origin.lon) * self.metres_per_lon,
            (position.lat - self.origin.lat) * METRES_PER_DEGREE,
        ]
    }

    /// The metres from the origin.
    pub fn distance(&self, position: Position) -> f64 {
        norm(self.project(position))
    }
}

pub fn dot(a: [f64; 2], b: [f64; 2]) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

pub fn norm(vector: [f64; 2]) -> f64 {
    dot(vector, vector).sqrt()
}

/// Linear interpolation, which is exact at both ends.
pub fn lerp(from: f64, to: f64, share: f64) -> f64 {
    if share == 1.0 { to } else { from + share * (to - from) }
}

/// The longitude of the same meridian that is within 180 degrees of `centre`.
pub fn longitude_near(lon: f64, centre: f64) -> f64 {
    match lon - centre {
        east if east > 180.0 => lon - 360.0,
        east if east < -180.0 => lon + 360.0,
        _ => lon,
    }
}
