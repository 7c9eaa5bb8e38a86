//! Vehicles' paths against tasks' ranges: what was passed, and what is likely to be.
//!
//! A path runs straight, at even speed, from each fix to the next, unless they are further apart
//! in time than the longest gap, or in space than a vehicle can go. Times are microseconds, and
//! places are degrees.

mod analogues;
mod circles;
mod leg;

pub use analogues::{Analogues, Chance};
pub use circles::Circles;

use std::ops::Range;

use crate::error::require;
use crate::{Result, Work};
pub(crate) use leg::{Fix, Leg};

/// Times lie within this of 1970, so that sums and differences of a few can't overflow.
const FOREVER: i64 = 1 << 60;

fn require_times(times: &[i64]) -> Result<()> {
    require(
        times.iter().all(|time| time.unsigned_abs() <= FOREVER as u64),
        "a time is out of range",
    )
}

fn require_places(lat: &[f64], lon: &[f64]) -> Result<()> {
    let sound = lat.iter().all(|lat| lat.abs() <= 90.0) && lon.iter().all(|lon| lon.abs() <= 180.0);
    require(sound && lat.len() == lon.len(), "a place isn't on the globe")
}

/// A stretch of time on one track, with both ends included.
#[derive(Debug, Clone, Copy)]
pub struct Span {
    track: usize,
    begin: i64,
    end: i64,
}

impl Span {
    /// One span for each entry, on tracks below `tracks`.
    ///
    /// # Errors
    /// If the lengths differ, or a track or a time is out of range.
    pub fn list(track: &[i64], begin: &[i64], end: &[i64], tracks: usize) -> Result<Vec<Self>> {
        require(track.len() == begin.len() && track.len() == end.len(), "spans differ in length")?;
        require(track.iter().all(|t| (0..tracks as i64).contains(t)), "a track is out of range")?;
        require_times(begin).and(require_times(end))?;
        let span = |k: usize| Self { track: track[k] as usize, begin: begin[k], end: end[k] };
        Ok((0..track.len()).map(span).collect())
    }
}

/// The nearest that a path came to the centre of a circle that it was inside.
#[derive(Debug, Clone, Copy)]
pub struct Pass {
    /// Which circle.
    pub circle: u32,
    /// When, the earliest such time.
    pub at: i64,
    /// How near.
    pub metres: f64,
    /// The time of the nearest approach on the first leg that was inside.
    pub first: i64,
    /// And on the last.
    pub last: i64,
}

/// Tracks of fixes, each in order of time.
pub struct Paths {
    starts: Vec<usize>,
    fixes: Vec<Fix>,
    max_gap: i64,
}

impl Paths {
    /// Track `k` is the fixes `starts[k]..starts[k + 1]`.
    ///
    /// # Errors
    /// If the arrays don't fit together, or a track's times don't rise.
    pub fn new(starts: &[i64], at: &[i64], lat: &[f64], lon: &[f64], max_gap: i64) -> Result<Self> {
        let cuts = starts.first() == Some(&0) && starts.last() == Some(&(at.len() as i64));
        require(cuts && starts.is_sorted() && at.len() == lat.len(), "tracks don't fit the fixes")?;
        require_times(at).and(require_places(lat, lon))?;
        let starts: Vec<usize> = starts.iter().map(|&start| start as usize).collect();
        let rising = |cut: &[usize]| at[cut[0]..cut[1]].is_sorted_by(|a, b| a < b);
        require(starts.windows(2).all(rising), "a track's times must rise")?;
        let fixes = (0..at.len()).map(|k| Fix { at: at[k], lat: lat[k], lon: lon[k] }).collect();
        Ok(Self { starts, fixes, max_gap })
    }

    /// How many tracks there are.
    #[must_use]
    pub fn tracks(&self) -> usize {
        self.starts.len() - 1
    }

    /// For each span, the circles that the path was inside during both it and their windows.
    ///
    /// # Errors
    /// On an interrupt.
    pub fn passes(&self, circles: &Circles, spans: &[Span], work: &Work) -> Result<Vec<Vec<Pass>>> {
        in_chunks(spans, 64, work, |spans| {
            spans.iter().map(|&span| self.passed(circles, span)).collect()
        })
    }

    /// Whether the path is known at every moment of the span.
    #[must_use]
    pub fn is_known(&self, span: Span) -> bool {
        let fixes = &self.fixes[self.around(span, self.starts[span.track])];
        fixes.first().is_some_and(|first| first.at <= span.begin)
            && fixes.last().is_some_and(|last| last.at >= span.end)
            && fixes.windows(2).all(|pair| self.joins(pair[0], pair[1]))
    }

    fn passed(&self, circles: &Circles, span: Span) -> Vec<Pass> {
        let mut passes = Vec::new();
        for leg in self.legs_during(span.track, span.begin, span.end) {
            circles.each_near(&leg.bounds(), |circle, index| {
                if let Some((at, metres)) = circle.approach(leg) {
                    passes.push(Pass { circle: index, at, metres, first: at, last: at });
                }
            });
        }
        passes.sort_by(|a, b| a.circle.cmp(&b.circle).then(a.metres.total_cmp(&b.metres)));
        passes.dedup_by(|pass, nearest| {
            let same = pass.circle == nearest.circle;
            if same {
                nearest.first = nearest.first.min(pass.at);
                nearest.last = nearest.last.max(pass.at);
            }
            same
        });
        passes
    }

    /// A track's known path from `begin` to `end`, both included.
    pub(crate) fn legs_during(
        &self,
        track: usize,
        begin: i64,
        end: i64,
    ) -> impl Iterator<Item = Leg> {
        self.legs(self.around(Span { track, begin, end }, self.starts[track]))
            .filter_map(move |leg| leg.during(begin, end))
    }

    /// The fixes from the last at or before the span to the first at or after it, among its
    /// track's from `first` on.
    fn around(&self, span: Span, first: usize) -> Range<usize> {
        let track = &self.fixes[first..self.starts[span.track + 1]];
        // Most spans begin within a few fixes, and a search of the whole track would miss the cache.
        let soon = track.get(8).is_some_and(|fix| fix.at > span.begin);
        let searched = if soon { &track[..8] } else { track };
        let from = searched.partition_point(|fix| fix.at <= span.begin).saturating_sub(1);
        let to = from + track[from..].iter().take_while(|fix| fix.at < span.end).count();
        first + from..first + (to + 1).min(track.len())
    }

    /// The legs between these fixes of one track. A fix that no leg leaves is a leg by itself.
    fn legs(&self, fixes: Range<usize>) -> impl Iterator<Item = Leg> {
        let fixes = &self.fixes[fixes];
        fixes.iter().enumerate().map(|(k, &from)| {
            let next = fixes.get(k + 1).filter(|&&next| self.joins(from, next));
            Leg { from, to: *next.unwrap_or(&from) }
        })
    }

    fn joins(&self, from: Fix, to: Fix) -> bool {
        to.at - from.at <= self.max_gap && Leg { from, to }.is_drivable()
    }
}

/// `job` on a few items at a time, over the threads, with the results in the items' order.
fn in_chunks<I: Sync, T: Send>(
    items: &[I],
    size: usize,
    work: &Work,
    job: impl Fn(&[I]) -> Vec<T> + Sync,
) -> Result<Vec<T>> {
    let chunks: Vec<&[I]> = items.chunks(size).collect();
    let made = work.map(chunks.len() > 2, chunks.len(), |index| job(chunks[index]))?;
    Ok(made.into_iter().flatten().collect())
}
