//! A leg: the straight line from one fix to the next.

use rstar::AABB;

/// The metres in a degree of latitude, on a sphere with the Earth's mean radius.
pub const METRES_PER_DEGREE: f64 = 6_371_008.8 * std::f64::consts::PI / 180.0;

/// The highest speed of a vehicle, in metres a second. Without this limit, two vehicles that report
/// under one id would appear to drive over everything between them.
const MAX_SPEED: f64 = 50.0;
/// The distance that a leg may have in addition, to allow for GPS errors, in metres.
const GPS_ERROR_M: f64 = 250.0;

/// A bounding box, with corners given as (longitude, latitude).
pub type Bounds = AABB<[f64; 2]>;

#[derive(Debug, Clone, Copy)]
pub struct Fix {
    pub time: i64,
    pub lat: f64,
    pub lon: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Leg {
    pub from: Fix,
    pub to: Fix,
}

impl Leg {
    /// The part of the leg between the times `begin` and `end`, if there is one.
    #[inline]
    pub fn during(self, begin: i64, end: i64) -> Option<Self> {
        let (begin, end) = (begin.max(self.from.time), end.min(self.to.time));
        (begin <= end).then(|| Self { from: self.interpolate(begin), to: self.interpolate(end) })
    }

    /// Whether a vehicle can drive the leg in its time. A leg across longitude 180 is measured the
    /// long way round the globe.
    #[inline]
    pub fn is_drivable(self) -> bool {
        let (north, east) = (self.to.lat - self.from.lat, self.to.lon - self.from.lon);
        let micros = (self.to.time - self.from.time) as f64;
        let limit = (GPS_ERROR_M + MAX_SPEED * 1e-6 * micros) / METRES_PER_DEGREE;
        let is_within = |east: f64| north * north + east * east <= limit * limit;
        // Most legs pass the first test, which overestimates the distance but needs no cosine.
        is_within(east) || is_within(east * cosine(self.from.lat))
    }

    pub fn bounds(self) -> Bounds {
        AABB::from_corners([self.from.lon, self.from.lat], [self.to.lon, self.to.lat])
    }

    #[inline]
    fn interpolate(self, time: i64) -> Fix {
        let Self { from, to } = self;
        if time == from.time {
            return from;
        }
        if time == to.time {
            return to;
        }
        let fraction = (time - from.time) as f64 / (to.time - from.time) as f64;
        let between = |a: f64, b: f64| a + fraction * (b - a);
        Fix { time, lat: between(from.lat, to.lat), lon: between(from.lon, to.lon) }
    }
}

/// The cosine of a latitude, kept above zero. It uses the Taylor series, because the platform's
/// `cos` does not give the same bits everywhere.
pub fn cosine(degrees: f64) -> f64 {
    let square = degrees.to_radians() * degrees.to_radians();
    let horner = |inner: f64, k: u32| 1.0 - inner * square / f64::from(2 * k * (2 * k - 1));
    (1..=10).rev().fold(1.0, horner).max(1e-6)
}
