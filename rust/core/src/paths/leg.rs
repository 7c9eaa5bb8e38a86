//! The straight line from one fix to the next.

use rstar::AABB;

/// Metres in a degree of latitude, on a sphere of the Earth's mean radius.
pub const METRES_PER_DEGREE: f64 = 6_371_008.8 * std::f64::consts::PI / 180.0;

/// A leg is a jump if it is longer than this many metres a second allow, with this much more for
/// a fix's error. Two vehicles under one id would otherwise seem to sweep all that lies between.
const FASTEST: f64 = 50.0;
const ERROR_M: f64 = 250.0;

/// A rectangle of (longitude, latitude).
pub type Bounds = AABB<[f64; 2]>;

#[derive(Debug, Clone, Copy)]
pub struct Fix {
    pub at: i64,
    pub lat: f64,
    pub lon: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Leg {
    pub from: Fix,
    pub to: Fix,
}

impl Leg {
    /// The part from `begin` to `end`, if there is any.
    #[inline]
    pub fn during(self, begin: i64, end: i64) -> Option<Self> {
        let (begin, end) = (begin.max(self.from.at), end.min(self.to.at));
        (begin <= end).then(|| Self { from: self.fix_at(begin), to: self.fix_at(end) })
    }

    /// Whether a vehicle can have gone this way. Over longitude 180 the way is round the globe.
    #[inline]
    pub fn is_drivable(self) -> bool {
        let (up, across) = (self.to.lat - self.from.lat, self.to.lon - self.from.lon);
        let most =
            (ERROR_M + FASTEST * 1e-6 * (self.to.at - self.from.at) as f64) / METRES_PER_DEGREE;
        let fits = |across: f64| up * up + across * across <= most * most;
        fits(across) || fits(across * cosine(self.from.lat))
    }

    pub fn bounds(self) -> Bounds {
        AABB::from_corners([self.from.lon, self.from.lat], [self.to.lon, self.to.lat])
    }

    #[inline]
    fn fix_at(self, at: i64) -> Fix {
        let Self { from, to } = self;
        if at == from.at {
            return from;
        }
        if at == to.at {
            return to;
        }
        let share = (at - from.at) as f64 / (to.at - from.at) as f64;
        Fix {
            at,
            lat: from.lat + share * (to.lat - from.lat),
            lon: from.lon + share * (to.lon - from.lon),
        }
    }
}

/// The cosine of a latitude, kept above zero. By its series, which unlike the platform's `cos`
/// gives the same bits everywhere.
pub fn cosine(degrees: f64) -> f64 {
    let square = degrees.to_radians() * degrees.to_radians();
    let nest = |inner: f64, k: u32| 1.0 - inner * square / f64::from(2 * k * (2 * k - 1));
    (1..=10).rev().fold(1.0, nest).max(1e-6)
}
