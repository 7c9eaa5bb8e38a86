//! Tests vehicles' paths against circles: which circles a path passed, and which it is likely to
//! pass.
//!
//! A path is made of *legs*: straight lines, at constant speed, from each fix to the next. The path
//! is unknown between two fixes that are more than `max_gap` apart in time, or further apart than a
//! vehicle can drive. Times are in microseconds since 1970, and positions are in degrees.
//!
//! A *matched* path comes from map matching. It has a point at every bend, and says for each leg
//! which street it drives and for each point whether the path goes on.

mod circles;
mod leg;
mod pass_chances;

pub use circles::Circles;
pub(crate) use leg::{Fix, Leg, METRES_PER_DEGREE, cosine};
pub use pass_chances::{PassChance, PathSamples};

use std::ops::Range;

use crate::error::{require, require_indices, require_same};
use crate::lists::require_starts;
use crate::{Result, Work};

/// The street of a leg that drives no street, and of a circle that is not a point on a street.
pub const NO_STREET: i64 = -1;
/// The street of a point of a matched path after which the path is unknown.
pub const BREAK: i64 = -2;

/// The limit on the magnitude of a time, so that sums and differences of a few cannot overflow.
const MAX_TIME: u64 = 1 << 60;

fn require_times(times: &[i64]) -> Result<()> {
    require(times.iter().all(|time| time.unsigned_abs() <= MAX_TIME), "a time is out of range")
}

pub(crate) fn require_positions(lat: &[f64], lon: &[f64]) -> Result<()> {
    require(lat.iter().all(|lat| lat.abs() <= 90.0), "latitudes must be from -90 to 90")?;
    require(lon.iter().all(|lon| lon.abs() <= 180.0), "longitudes must be from -180 to 180")
}

/// An interval of time on one track. It includes both its ends.
#[derive(Debug, Clone, Copy)]
pub struct Span {
    track: usize,
    begin: i64,
    end: i64,
}

impl Span {
    /// Makes one span from each entry of the arrays. `tracks` is the number of tracks.
    ///
    /// # Errors
    /// If the arrays differ in length, or a track or a time is out of range.
    pub fn list(track: &[i64], begin: &[i64], end: &[i64], tracks: usize) -> Result<Vec<Self>> {
        require_same(&[track.len(), begin.len(), end.len()], "span arrays differ in length")?;
        require_indices(track, tracks, "a track is out of range")?;
        require_times(begin).and(require_times(end))?;
        let span = |k: usize| Self { track: track[k] as usize, begin: begin[k], end: end[k] };
        Ok((0..track.len()).map(span).collect())
    }
}

/// A path's pass through a circle.
#[derive(Debug, Clone, Copy)]
pub struct Pass {
    /// The index of the circle.
    pub circle: u32,
    /// The time at which the path was nearest to the centre. The earliest time wins a tie.
    pub time: i64,
    /// The distance from the centre at that time.
    pub metres: f64,
    /// The time of the nearest approach on the first leg that was inside the circle.
    pub first: i64,
    /// The time of the nearest approach on the last leg that was inside the circle.
    pub last: i64,
}

/// The paths of some tracks. A track is one vehicle's fixes in order of time.
pub struct Paths {
    starts: Vec<usize>,
    fixes: Vec<Fix>,
    max_gap: i64,
    /// For matched paths, the street of the leg that leaves each point. Otherwise empty.
    streets: Vec<i32>,
}

impl Paths {
    /// Makes track `k` from the fixes `starts[k]..starts[k + 1]`.
    ///
    /// For matched paths, `streets` has the street of the leg that leaves each point, or
    /// [`NO_STREET`] or [`BREAK`]. Points may then share a time, and `max_gap` is not used.
    ///
    /// # Errors
    /// If the arrays do not match each other, a fix is out of range, or a track's times do not
    /// ascend.
    pub fn new(
        starts: &[i64],
        time: &[i64],
        lat: &[f64],
        lon: &[f64],
        max_gap: i64,
        streets: Option<&[i32]>,
    ) -> Result<Self> {
        require(streets.is_none_or(|s| s.len() == time.len()), "each point needs a street")?;
        require_same(&[time.len(), lat.len(), lon.len()], "fix arrays differ in length")?;
        require_starts(starts, time.len())?;
        require_times(time).and(require_positions(lat, lon))?;
        let starts: Vec<usize> = starts.iter().map(|&start| start as usize).collect();
        let is_before = |a: &i64, b: &i64| a < b || (a == b && streets.is_some());
        let ascends = |ends: &[usize]| time[ends[0]..ends[1]].is_sorted_by(is_before);
        require(starts.windows(2).all(ascends), "each track's times must be in ascending order")?;
        let fix = |k| Fix { time: time[k], lat: lat[k], lon: lon[k] };
        let streets = streets.unwrap_or_default().to_vec();
        Ok(Self { starts, fixes: (0..time.len()).map(fix).collect(), max_gap, streets })
    }

    /// The number of tracks.
    #[must_use]
    pub fn tracks(&self) -> usize {
        self.starts.len() - 1
    }

    /// The fixes of one track.
    pub(crate) fn fixes_of(&self, track: usize) -> &[Fix] {
        &self.fixes[self.starts[track]..self.starts[track + 1]]
    }

    /// For each span, the circles that the path was inside at some time in both the span and the
    /// circle's window, in order of circle.
    ///
    /// # Errors
    /// On an interrupt.
    pub fn passes(&self, circles: &Circles, spans: &[Span], work: &Work) -> Result<Vec<Vec<Pass>>> {
        let chunks = spans.chunks(64);
        work.flat_map(chunks.len() > 2, chunks, |spans| {
            spans.iter().map(|&span| self.passes_during(circles, span)).collect()
        })
    }

    /// Whether the path is known at every time in the span.
    #[must_use]
    pub fn is_known(&self, span: Span) -> bool {
        let rows = self.fixes_around(span, self.starts[span.track]);
        let fixes = &self.fixes[rows.clone()];
        fixes.first().is_some_and(|first| first.time <= span.begin)
            && fixes.last().is_some_and(|last| last.time >= span.end)
            && (rows.start..rows.end - 1).all(|row| self.has_leg(row))
    }

    fn passes_during(&self, circles: &Circles, span: Span) -> Vec<Pass> {
        let mut passes = Vec::new();
        let legs = self.legs_during(span.track, span.begin, span.end);
        for leg in legs.take_while(|_| circles.has_ordinary()) {
            circles.for_each_near(&leg.bounds(), |circle, index| {
                if let Some((time, metres)) = circle.nearest_approach(leg) {
                    passes.push(Pass { circle: index, time, metres, first: time, last: time });
                }
            });
        }
        let rows = self.fixes_around(span, self.starts[span.track]);
        for (circle, time) in self.street_passes(circles, rows, span, 0) {
            passes.push(Pass { circle, time, metres: 0.0, first: time, last: time });
        }
        // Merge each circle's passes into the nearest one.
        passes.sort_by(|a, b| a.circle.cmp(&b.circle).then(a.metres.total_cmp(&b.metres)));
        passes.dedup_by(|pass, nearest| {
            let same = pass.circle == nearest.circle;
            if same {
                nearest.first = nearest.first.min(pass.time);
                nearest.last = nearest.last.max(pass.time);
            }
            same
        });
        passes
    }

    /// The points on streets that the legs between `rows` pass during `span`, if the legs are driven
    /// `delay` later. Each comes with its time, in order of time, and may come more than once.
    fn street_passes(
        &self,
        circles: &Circles,
        rows: Range<usize>,
        span: Span,
        delay: i64,
    ) -> impl Iterator<Item = (u32, i64)> {
        let streets = self.streets.get(rows.clone()).unwrap_or_default();
        let delayed = move |fix: Fix| Fix { time: fix.time + delay, ..fix };
        let legs = self.fixes[rows].windows(2).zip(streets).filter_map(move |(ends, &street)| {
            let street = usize::try_from(street).ok()?;
            let leg = Leg { from: delayed(ends[0]), to: delayed(ends[1]) };
            Some((street, leg.during(span.begin, span.end)?))
        });
        legs.flat_map(|(street, leg)| circles.passed_along(street, leg))
    }

    /// The legs of a track, clipped to the times from `begin` to `end`. Both times are included.
    pub(crate) fn legs_during(
        &self,
        track: usize,
        begin: i64,
        end: i64,
    ) -> impl Iterator<Item = Leg> {
        let fixes = self.fixes_around(Span { track, begin, end }, self.starts[track]);
        self.legs(fixes).filter_map(move |leg| leg.during(begin, end))
    }

    /// The fixes from the last one at or before the span's beginning to the first one at or after
    /// its end. Only the track's fixes from the index `first` on are considered.
    fn fixes_around(&self, span: Span, first: usize) -> Range<usize> {
        let track = &self.fixes[first..self.starts[span.track + 1]];
        // Most spans begin within a few fixes, and searching the whole track causes cache misses.
        let begins_soon = track.get(8).is_some_and(|fix| fix.time > span.begin);
        let searched = if begins_soon { &track[..8] } else { track };
        let from = searched.partition_point(|fix| fix.time <= span.begin).saturating_sub(1);
        let to = from + track[from..].iter().take_while(|fix| fix.time < span.end).count();
        first + from..first + (to + 1).min(track.len())
    }

    /// The leg that starts at each of these fixes of one track. If the path is unknown after a fix,
    /// the leg is that single point.
    fn legs(&self, fixes: Range<usize>) -> impl Iterator<Item = Leg> {
        let end = fixes.end;
        fixes.map(move |row| {
            let next = if row + 1 < end && self.has_leg(row) { row + 1 } else { row };
            Leg { from: self.fixes[row], to: self.fixes[next] }
        })
    }

    /// Whether the path is known from the fix at `row` to the next fix of its track.
    fn has_leg(&self, row: usize) -> bool {
        if let Some(&street) = self.streets.get(row) {
            return i64::from(street) != BREAK;
        }
        let (from, to) = (self.fixes[row], self.fixes[row + 1]);
        to.time - from.time <= self.max_gap && Leg { from, to }.is_drivable()
    }
}
