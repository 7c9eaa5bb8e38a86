//! The chance that a vehicle passes a circle, from what followed moments like its present one.

use rstar::Envelope;

use super::leg::{Bounds, Fix, Leg, METRES_PER_DEGREE, cosine};
use super::{Circles, Paths, Span, in_chunks, require_places, require_times};
use crate::error::require;
use crate::{Result, Work};

/// Vehicles at their latest fixes, and for each the same number of past fixes that resemble it.
pub struct Analogues<'a> {
    /// Each vehicle's latest place.
    pub lat: &'a [f64],
    /// With `lat`.
    pub lon: &'a [f64],
    /// When it was there.
    pub fixed: &'a [i64],
    /// Vehicles by analogues: indices of past fixes.
    pub fixes: &'a [i64],
    /// Vehicles by analogues: how much each counts.
    pub weights: &'a [f64],
    /// For each past track, when its recording was cut. What runs past that isn't counted.
    pub cut: &'a [i64],
    /// An analogue's path is moved to start where the vehicle is. At this distance from its start
    /// half of the move is left, since further on it is likelier to be on the analogue's streets.
    pub fade_m: f64,
    /// Smaller chances are left out.
    pub least: f64,
}

/// How likely a circle is to be passed, and when.
#[derive(Debug, Clone, Copy, Default)]
pub struct Chance {
    /// Which circle.
    pub circle: u32,
    /// The weighted share of the analogues that pass it.
    pub chance: f64,
    /// The mean, over those, of the first time that they are near it.
    pub first: i64,
    /// And of the last.
    pub last: i64,
}

/// Sums over the analogues that pass one circle. Times count from the span's beginning.
#[derive(Clone, Copy, Default)]
struct Tally {
    weight: f64,
    first: f64,
    last: f64,
}

impl Analogues<'_> {
    /// For each span, whose track is one of the vehicles, its chances in order of circle.
    ///
    /// # Errors
    /// If the arrays don't fit each other or `past`, or on an interrupt.
    pub fn chances(
        &self,
        past: &Paths,
        circles: &Circles,
        spans: &[Span],
        work: &Work,
    ) -> Result<Vec<Vec<Chance>>> {
        self.check(past, spans)?;
        in_chunks(spans, 32 + circles.len() / 512, work, |spans| {
            let mut tallies = vec![Tally::default(); circles.len()];
            spans.iter().map(|&span| self.of_span(past, circles, span, &mut tallies)).collect()
        })
    }

    fn check(&self, past: &Paths, spans: &[Span]) -> Result<()> {
        let vehicles = self.fixed.len();
        let fits = self.lat.len() == vehicles
            && self.fixes.len() == self.weights.len()
            && self.fixes.len().is_multiple_of(vehicles)
            && self.cut.len() == past.tracks()
            && spans.iter().all(|span| span.track < vehicles);
        require(fits, "the analogues' arrays don't fit")?;
        let known = self.fixes.iter().all(|fix| (0..past.fixes.len() as i64).contains(fix));
        require(known, "an analogue is out of range")?;
        require(self.weights.iter().all(|w| (0.0..=1e100).contains(w)), "a weight is unsound")?;
        require(self.fade_m > 0.0, "fade_m must be above 0")?;
        require_places(self.lat, self.lon).and(require_times(self.fixed))
    }

    /// `tallies` is all zero before and after.
    fn of_span(
        &self,
        past: &Paths,
        circles: &Circles,
        span: Span,
        tallies: &mut [Tally],
    ) -> Vec<Chance> {
        let (vehicle, each) = (span.track, self.fixes.len() / self.fixed.len());
        let own = Fix { at: self.fixed[vehicle], lat: self.lat[vehicle], lon: self.lon[vehicle] };
        let across = METRES_PER_DEGREE * cosine(own.lat);
        let apart = |a: Fix, b: Fix| {
            let (x, y) = ((a.lon - b.lon) * across, (a.lat - b.lat) * METRES_PER_DEGREE);
            (x * x + y * y).sqrt()
        };
        let (mut total, mut touched, mut legs) = (0.0, Vec::new(), Vec::new());
        for k in vehicle * each..(vehicle + 1) * each {
            let (index, weight) = (self.fixes[k] as usize, self.weights[k]);
            if weight == 0.0 || span.end < span.begin {
                continue;
            }
            let track = past.starts.partition_point(|&start| start <= index) - 1;
            let origin = past.fixes[index];
            let delay = own.at - origin.at;
            let then = Span { track, begin: span.begin - delay, end: span.end - delay };
            if then.end > self.cut[track] {
                continue;
            }
            total += weight;
            let moved = |fix: Fix| {
                let left = self.fade_m / (self.fade_m + apart(fix, origin));
                Fix {
                    at: fix.at + delay,
                    lat: fix.lat + left * (own.lat - origin.lat),
                    lon: fix.lon + left * (own.lon - origin.lon),
                }
            };
            legs.clear();
            legs.extend(past.legs(past.around(then, index)).filter_map(|leg| {
                let leg = Leg { from: moved(leg.from), to: moved(leg.to) };
                leg.during(span.begin, span.end).map(|leg| (leg, leg.bounds()))
            }));
            tally(circles, &legs, span, weight, tallies, &mut touched);
        }
        touched.sort_unstable();
        let chance = |circle: u32| {
            let Tally { weight, first, last } = std::mem::take(&mut tallies[circle as usize]);
            let time = |sum: f64| span.begin + (sum / weight) as i64;
            Chance {
                circle,
                chance: (weight / total).min(1.0),
                first: time(first),
                last: time(last),
            }
        };
        touched.into_iter().map(chance).filter(|found| found.chance >= self.least).collect()
    }
}

/// Counts one analogue's legs, each with its bounds, toward the circles that they pass.
fn tally(
    circles: &Circles,
    legs: &[(Leg, Bounds)],
    span: Span,
    weight: f64,
    tallies: &mut [Tally],
    touched: &mut Vec<u32>,
) {
    let Some(bounds) = legs.iter().map(|&(_, bounds)| bounds).reduce(|a, b| a.merged(&b)) else {
        return;
    };
    circles.each_near(&bounds, |circle, index| {
        let near = legs.iter().filter(|(_, bounds)| circle.bounds.intersects(bounds));
        let mut times = near.filter_map(|&(leg, _)| circle.approach(leg)).map(|(at, _)| at);
        let Some(first) = times.next() else { return };
        let sums = &mut tallies[index as usize];
        if sums.weight == 0.0 {
            touched.push(index);
        }
        sums.weight += weight;
        sums.first += weight * (first - span.begin) as f64;
        sums.last += weight * (times.next_back().unwrap_or(first) - span.begin) as f64;
    });
}
