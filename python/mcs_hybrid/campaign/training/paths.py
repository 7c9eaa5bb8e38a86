"""The paths that a campaign of stints predicts from."""

import numpy as np

from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.model.stints.path_predictor import PathHistory
from mcs_hybrid.model.timeline import DAY, Timeline
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Paths

MOST_FIXES = 1_500_000
_FIXES_A_DAY = 130_000
_LEAST_MARGIN = 3600 * SECOND
_CLOSEST_FIXES = 15 * SECOND
_REACH_M = 10_000


def hours_around(start: int, timeline: Timeline, history: Paths, box: Box) -> tuple[int, int]:
    """What is kept of the earlier day on which the campaign would have begun at `start`.

    That is the campaign's hours and, up to a whole day, the more around them the fewer fixes
    they have.
    """
    length = min(timeline.period * timeline.length, DAY)
    fixes = len(
        _thinned(history.between(start, min(start + length, timeline.start - 1)), box).micros
    )
    margin = max(_LEAST_MARGIN, (length * _FIXES_A_DAY // max(fixes, 1) - length) // 2)
    margin = min(margin, (DAY - length) // 2)
    return start - margin, start + length + margin


def recall_paths(history: Paths, starts: list[int], timeline: Timeline, box: Box) -> PathHistory:
    """The paths near the box around these earlier starts, which are given latest first.

    Where there are too many fixes, the oldest days are left out.
    """
    days: list[tuple[Paths, int, int]] = []
    limit, size = timeline.start, 0
    for start in starts:
        begin, end = hours_around(start, timeline, history, box)
        end, limit = min(end, limit - 1), begin  # So that stretches of one day don't overlap.
        day = _thinned(history.between(begin, end), box)
        if days and size + len(day.micros) > MOST_FIXES:
            break
        if len(day.micros):
            days.append((day, timeline.start - start, int(day.micros.max())))
            size += len(day.micros)
    none = np.empty(0, np.int64)
    sizes = np.concatenate([none, *(np.diff(day.starts) for day, _, _ in days)])
    paths = Paths(
        ("",) * len(sizes),
        np.append(0, np.cumsum(sizes)),
        np.concatenate([none, *(day.micros + shift for day, shift, _ in days)]),
        np.concatenate([np.empty(0), *(day.lat for day, _, _ in days)]),
        np.concatenate([np.empty(0), *(day.lon for day, _, _ in days)]),
    )
    cut = [np.full(len(day.users), end + shift) for day, shift, end in days]
    return PathHistory(paths, np.concatenate([none, *cut]), max(1, len(days)))


def _thinned(paths: Paths, box: Box) -> Paths:
    """Fixes far from the box say nothing of it, and those seconds apart say the same."""
    up = _REACH_M / METRES_PER_DEGREE
    across = up / max(np.cos(np.radians(box.north)), 0.01)
    near = (box.south - up <= paths.lat) & (paths.lat <= box.north + up)
    near &= (box.west - across <= paths.lon) & (paths.lon <= box.east + across)
    is_new = np.diff(paths.micros // _CLOSEST_FIXES, prepend=0) != 0
    is_new[paths.starts[:-1]] = True
    return paths.where(near & is_new)
