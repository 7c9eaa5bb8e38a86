//! Predicts which circles a vehicle will pass, from its nearest neighbours in the history.
//!
//! A *sample* is a past fix, such as a nearest neighbour of the vehicle's latest fix. The path that followed each
//! sample is shifted to start at the vehicle's position and time. A circle's chance is the
//! weighted share of those paths that pass it.
//!
//! Points on streets are tested against the samples' matched paths without the shift, which would
//! move those paths off the streets. A sample that starts far from the vehicle counts for less.

use rstar::Envelope;

use super::leg::{Bounds, Fix, Leg, METRES_PER_DEGREE, cosine};
use super::{Circles, Paths, Span, require_positions, require_times};
use crate::error::{require, require_amounts, require_indices, require_same};
use crate::{Result, Work};

/// Some vehicles' latest fixes, and the same number of samples for each vehicle.
pub struct PathSamples<'a> {
    /// The latitude of each vehicle's latest fix.
    pub lat: &'a [f64],
    /// The longitude of each vehicle's latest fix.
    pub lon: &'a [f64],
    /// The time of each vehicle's latest fix.
    pub time: &'a [i64],
    /// A row-major table of vehicles by samples: the indices of past fixes.
    pub fixes: &'a [i64],
    /// The weight of each entry of `fixes`.
    pub weights: &'a [f64],
    /// For each past track, the time at which its recording ends. A sample is ignored if the
    /// prediction would need its path after that time.
    pub track_ends: &'a [i64],
    /// The distance from the start of a sample's path at which half of the shift in position
    /// remains, in metres. The shift fades because, further on, the vehicle is more likely to be on
    /// the same streets as the sample. For points on streets, a sample that starts this far from
    /// the vehicle counts half.
    pub fade_m: f64,
    /// Chances below this are left out of the result.
    pub min_chance: f64,
}

/// The prediction for one circle.
#[derive(Debug, Clone, Copy)]
pub struct PassChance {
    /// The index of the circle.
    pub circle: u32,
    /// The weighted share of the samples that pass the circle.
    pub chance: f64,
    /// The weighted mean of [`super::Pass::first`] over those samples.
    pub first: i64,
    /// The weighted mean of [`super::Pass::last`] over those samples.
    pub last: i64,
}

/// Weighted sums over the samples that pass one circle. Times are relative to the span's
/// beginning.
#[derive(Clone, Copy, Default)]
struct PassSums {
    weight: f64,
    first: f64,
    last: f64,
}

impl PathSamples<'_> {
    /// For each span, the chances of passing the circles during it, in order of circle. A span's
    /// track is the index of a vehicle.
    ///
    /// # Errors
    /// If the arrays do not match each other or `past`, a number is out of range, or on an
    /// interrupt.
    pub fn chances(
        &self,
        past: &Paths,
        circles: &Circles,
        spans: &[Span],
        work: &Work,
    ) -> Result<Vec<Vec<PassChance>>> {
        self.validate(past, spans)?;
        let chunks = spans.chunks(32 + circles.len() / 512);
        work.flat_map(chunks.len() > 2, chunks, |spans| {
            let mut sums = vec![PassSums::default(); circles.len()];
            spans.iter().map(|&span| self.predict(past, circles, span, &mut sums)).collect()
        })
    }

    fn validate(&self, past: &Paths, spans: &[Span]) -> Result<()> {
        let Self { lat, lon, time, fixes, weights, .. } = *self;
        require_same(&[lat.len(), lon.len(), time.len()], "vehicle arrays differ in length")?;
        require(weights.len() == fixes.len(), "each sample needs a weight")?;
        require(fixes.len().is_multiple_of(time.len()), "vehicles need equally many samples")?;
        require(self.track_ends.len() == past.tracks(), "each past track needs an end time")?;
        require(spans.iter().all(|span| span.track < time.len()), "a vehicle is out of range")?;
        require_indices(fixes, past.fixes.len(), "a sample is out of range")?;
        require(self.fade_m > 0.0, "fade_m must be above 0")?;
        require_amounts(weights, "weights")?;
        require_positions(lat, lon).and(require_times(time))
    }

    /// The chances for one span. `sums` is a buffer by circle, which is all zero before and after.
    fn predict(
        &self,
        past: &Paths,
        circles: &Circles,
        span: Span,
        sums: &mut [PassSums],
    ) -> Vec<PassChance> {
        let (vehicle, count) = (span.track, self.fixes.len() / self.time.len());
        let latest =
            Fix { time: self.time[vehicle], lat: self.lat[vehicle], lon: self.lon[vehicle] };
        let lon_scale = METRES_PER_DEGREE * cosine(latest.lat);
        let distance = |a: Fix, b: Fix| {
            let (x, y) = ((a.lon - b.lon) * lon_scale, (a.lat - b.lat) * METRES_PER_DEGREE);
            (x * x + y * y).sqrt()
        };
        let (mut total, mut passed, mut legs) = (0.0, Vec::new(), Vec::new());
        let mut points = Vec::new();
        for k in vehicle * count..(vehicle + 1) * count {
            let (index, weight) = (self.fixes[k] as usize, self.weights[k]);
            if weight == 0.0 || span.end < span.begin {
                continue;
            }
            let track = past.starts.partition_point(|&start| start <= index) - 1;
            let sample = past.fixes[index];
            let delay = latest.time - sample.time;
            let past_span = Span { track, begin: span.begin - delay, end: span.end - delay };
            if past_span.end > self.track_ends[track] {
                continue;
            }
            total += weight;
            let shift = |fix: Fix| {
                let fraction = self.fade_m / (self.fade_m + distance(fix, sample));
                let lat = fix.lat + fraction * (latest.lat - sample.lat);
                let lon = fix.lon + fraction * (latest.lon - sample.lon);
                Fix { time: fix.time + delay, lat, lon }
            };
            let rows = past.fixes_around(past_span, index);
            let mut add = |circle: u32, weight: f64, first: i64, last: i64| {
                let sums = &mut sums[circle as usize];
                if sums.weight == 0.0 {
                    passed.push(circle);
                }
                sums.weight += weight;
                sums.first += weight * (first - span.begin) as f64;
                sums.last += weight * (last - span.begin) as f64;
            };
            if circles.has_ordinary() {
                legs.clear();
                legs.extend(past.legs(rows.clone()).filter_map(|leg| {
                    let leg = Leg { from: shift(leg.from), to: shift(leg.to) };
                    leg.during(span.begin, span.end).map(|leg| (leg, leg.bounds()))
                }));
                for_each_pass(circles, &legs, |circle, first, last| {
                    add(circle, weight, first, last);
                });
            }
            points.clear();
            points.extend(past.street_passes(circles, rows, span, delay));
            points.sort_unstable();
            for passes in points.chunk_by(|a, b| a.0 == b.0) {
                let closeness = 1.0 / (1.0 + (distance(latest, sample) / self.fade_m).powi(2));
                add(passes[0].0, weight * closeness, passes[0].1, passes[passes.len() - 1].1);
            }
        }
        passed.sort_unstable();
        let chance = |circle: u32| {
            let PassSums { weight, first, last } = std::mem::take(&mut sums[circle as usize]);
            let [first, last] = [first, last].map(|sum| span.begin + (sum / weight) as i64);
            PassChance { circle, chance: (weight / total).min(1.0), first, last }
        };
        passed.into_iter().map(chance).filter(|pass| pass.chance >= self.min_chance).collect()
    }
}

/// Calls `visit(circle, first, last)` for each circle that one path passes, with the times of the
/// nearest approach on the first and the last leg inside it. Each leg comes with its bounding box.
fn for_each_pass(circles: &Circles, legs: &[(Leg, Bounds)], mut visit: impl FnMut(u32, i64, i64)) {
    let Some(bounds) = legs.iter().map(|leg| leg.1).reduce(|a, b| a.merged(&b)) else { return };
    circles.for_each_near(&bounds, |circle, index| {
        let near = legs.iter().filter(|(_, bounds)| circle.bounds.intersects(bounds));
        let mut times = near.filter_map(|&(leg, _)| circle.nearest_approach(leg)).map(|(t, _)| t);
        if let Some(first) = times.next() {
            visit(index, first, times.next_back().unwrap_or(first));
        }
    });
}
