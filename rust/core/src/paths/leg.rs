//! The straight line from one fix to the next.

use rstar::AABB;

/// Metres in a degree of latitude, on a sphere of the Earth's mean radius.
pub const METRES_PER_DEGREE: f64 = 6_371_008.8 * std::f64::consts::PI / 180.0;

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
