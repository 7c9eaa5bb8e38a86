"""Builds the `PathHistory` from which a campaign with stints predicts paths."""

import numpy as np

from mcs_hybrid.arrays import Bools
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.model.stints.path_predictor import PathHistory
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.times import DAY, SECOND
from mcs_hybrid.traces.paths import Paths

_MAX_FIXES = 1_500_000
"""The oldest days are left out if the history would have more fixes than this."""
_FIXES_PER_DAY = 130_000
"""Hours are added around the campaign's hours until a day has about this many fixes."""
_MIN_MARGIN = 3600 * SECOND
"""At least this much time is added on either side, unless that makes more than a day."""
MIN_FIX_SPACING = 15 * SECOND
"""A track keeps one fix in each period of this length."""
_BOX_MARGIN_M = 10_000
"""Fixes further than this outside the box are left out."""


def path_hours(start: int, timeline: Timeline, history: Paths, box: Box) -> tuple[int, int]:
    """The first and the last time to keep of an earlier day, whose first slot is at `start`.

    They enclose the campaign's hours, with a margin that is wider if those hours have few fixes.
    """
    length = min(timeline.period * timeline.length, DAY)
    fixes = np.count_nonzero(_is_kept(history, start, min(start + length, timeline.start - 1), box))
    margin = (length * _FIXES_PER_DAY // max(int(fixes), 1) - length) // 2
    return hours_with_margin(start, timeline, margin)


def hours_with_margin(start: int, timeline: Timeline, margin: int = 0) -> tuple[int, int]:
    """The campaign's hours on an earlier day, with the allowed margin that is nearest `margin`."""
    length = min(timeline.period * timeline.length, DAY)
    margin = min(max(margin, _MIN_MARGIN), (DAY - length) // 2)
    return start - margin, start + length + margin


def make_path_history(paths: Paths, starts: list[int], timeline: Timeline, box: Box) -> PathHistory:
    """The paths near the box on earlier days. `starts` has each day's start, the latest first."""
    days: list[tuple[Paths, int, int]] = []  # Each day's paths, time shift and latest time.
    next_begin, size = timeline.start, 0
    for start in starts:
        day = paths.between(*hours_with_margin(start, timeline, DAY))
        begin, end = path_hours(start, timeline, day, box)
        day = day.where(_is_kept(day, begin, min(end, next_begin - 1), box))  # Days can't overlap.
        next_begin = begin
        if days and size + len(day.micros) > _MAX_FIXES:
            break
        if len(day.micros):
            days.append((day, timeline.start - start, int(day.micros.max())))
            size += len(day.micros)
    if not days:
        return PathHistory.empty()
    sizes = np.concatenate([np.diff(day.starts) for day, _, _ in days])
    joined = Paths(
        tuple(user for day, _, _ in days for user in day.users),
        np.append(0, np.cumsum(sizes)),
        np.concatenate([day.micros + shift for day, shift, _ in days]),
        np.concatenate([day.lat for day, _, _ in days]),
        np.concatenate([day.lon for day, _, _ in days]),
    )
    cut = np.concatenate([np.full(len(day.users), end + shift) for day, shift, end in days])
    return PathHistory(joined, cut, len(days))


def _is_kept(paths: Paths, begin: int, end: int, box: Box) -> Bools:
    """Which fixes are from `begin` to `end`, near the box, and not only seconds after another."""
    lat_margin = _BOX_MARGIN_M / METRES_PER_DEGREE
    lon_margin = lat_margin / max(np.cos(np.radians(box.north)), 0.01)
    near = (box.south - lat_margin <= paths.lat) & (paths.lat <= box.north + lat_margin)
    near &= (box.west - lon_margin <= paths.lon) & (paths.lon <= box.east + lon_margin)
    in_hours = (begin <= paths.micros) & (paths.micros <= end)
    period = paths.micros // MIN_FIX_SPACING
    is_new = np.ones(len(period) + 1, np.bool_)  # An empty track may start after the last fix.
    is_new[1:-1] = (period[1:] != period[:-1]) | ~in_hours[:-1]
    is_new[paths.starts] = True
    return np.asarray(in_hours & near & is_new[:-1])
