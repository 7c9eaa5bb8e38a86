"""What a stint tends to promise, at each time of day: the stuff that futures are drawn from."""

from dataclasses import dataclass

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.model.stints.analogues import Chances, PastPaths
from mcs_hybrid.model.stints.knn import Recall
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.tasks.pieces import Pieces
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import FOREVER

DAY = 86_400 * SECOND
_MOMENTS, _ANALOGUES = 8_000, 32
_SAME_HOUR = 1800 * SECOND


@dataclass(frozen=True, eq=False)
class Moments:
    """Past vehicles at times when they could have been asked, in order of time.

    Attributes:
        at: The time, on the campaign's first day.
        fix: The vehicle's latest fix then.
        weight: The microseconds, of one vehicle on a mean day, that each stands for.
    """

    at: Ints
    fix: Ints
    weight: float


@dataclass(frozen=True, eq=False)
class Offers:
    """Stints at past moments, each with its chances of the pieces' places, whatever the windows."""

    moments: Moments
    hours: tuple[int, int]
    compiled: _core.Offers

    def around(self, at: Ints) -> tuple[Ints, Ints, Floats]:
        """For each time, the offers from about that time of day, and the mean size of the fleet."""
        first, last = self.hours
        time = (first + (at - first) % DAY).clip(first, last)
        begin, end = np.maximum(time - _SAME_HOUR, first), np.minimum(time + _SAME_HOUR, last)
        low, high = self.moments.at.searchsorted(begin), self.moments.at.searchsorted(end, "right")
        return low, high, (high - low) * self.moments.weight / np.maximum(end - begin, 1)


def places(pieces: Pieces) -> tuple[_core.Circles, Ints]:
    """The distinct circles of the pieces, open at all times, and each piece's."""
    table = np.column_stack([pieces.lat, pieces.lon, pieces.radius_m])
    distinct, place = np.unique(table, axis=0, return_inverse=True)
    lat, lon, radius_m = np.ascontiguousarray(distinct.T)
    always = np.full(len(distinct), FOREVER)
    return _core.Circles(lat, lon, radius_m, -always, always), place.ravel()


def campaign_hours(past: PastPaths, stint: Stint, timeline: Timeline) -> tuple[int, int]:
    """The part of the past that stands for the campaign's steps: a day of them at most."""
    if not len(past.cut):
        return timeline.start, timeline.start
    first = max(
        timeline.start - _SAME_HOUR, int(past.paths.micros.min()) - min(stint.offsets[0], 0)
    )
    end = timeline.start + (timeline.period - 1) * timeline.length + _SAME_HOUR
    return first, max(first, min(end, first + DAY, int(past.cut.max()) - stint.offsets[1]))


def sample_moments(past: PastPaths, stint: Stint, hours: tuple[int, int], count: int) -> Moments:
    """Moments spread evenly over all the time that vehicles had a fresh fix."""
    paths = past.paths
    until = np.append(paths.micros[1:], 0)[: len(paths.micros)]
    until[paths.starts[1:] - 1] = past.cut
    begin = np.maximum(paths.micros, hours[0])
    lasts = (np.minimum(until, paths.micros + stint.freshness).clip(max=hours[1]) - begin).clip(0)
    if not (total := int(lasts.sum())):
        return Moments(np.empty(0, np.int64), np.empty(0, np.int64), 0.0)
    count = min(count, max(1, total // (20 * SECOND)))
    marks = (np.arange(count) + np.random.default_rng(0).random(count)) * (total / count)
    marks = marks.astype(np.int64).clip(max=total - 1)
    ends = np.cumsum(lasts)
    fix = ends.searchsorted(marks, "right")
    at = begin[fix] + marks - (ends[fix] - lasts[fix])
    order = np.argsort(at, kind="stable")
    return Moments(at[order], fix[order], total / count / past.days)


def sample_offers(
    past: PastPaths, recall: Recall, stint: Stint, pieces: Pieces, timeline: Timeline
) -> Offers:
    """Predict each sampled moment's stint as a step would have, without its own future."""
    hours = campaign_hours(past, stint, timeline)
    moments = sample_moments(past, stint, hours, _MOMENTS)
    circles, place = places(pieces)
    at, paths, none = moments.at, past.paths, np.empty(0, np.int64)
    begin, end = (at + offset for offset in stint.offsets)
    fixed = paths.micros[moments.fix]
    seen = paths.passes(
        circles, paths.track[moments.fix], begin, fixed.clip(max=end), stint.max_gap
    )
    ahead = Chances(np.zeros(1, np.int64), none, np.empty(0), none, none)
    if len(at):
        like = recall.of(paths, moments.fix, at - fixed, _ANALOGUES)
        ahead = like.chances(circles, np.arange(len(at)), begin, end)
    offer, circle = np.append(seen.span, ahead.span), np.append(seen.circle, ahead.circle)
    order = np.lexsort((circle, offer))  # Stable, so a certain entry precedes a likely twin.
    compiled = _core.Offers(
        starts=offer[order].searchsorted(np.arange(len(at) + 1)),
        place=circle[order],
        chance=np.append(np.ones(len(seen.span)), ahead.chance)[order],
        first=(np.append(seen.first, ahead.first) - at[offer])[order],
        last=(np.append(seen.last, ahead.last) - at[offer])[order],
        piece_place=place,
        piece_start=pieces.start,
        piece_end=pieces.end,
    )
    return Offers(moments, hours, compiled)
