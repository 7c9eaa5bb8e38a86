"""A moment of a path as a point, such that near points tend to be followed by like paths."""

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Paths

LAGS = (60 * SECOND, 180 * SECOND)
"""How far back a vehicle's course is looked at."""
# A move of d metres counts as these times sqrt(d) metres of distance: where it led, for each lag,
# and how far the longer one was. The root sets a parked vehicle well apart from a slow one.
_COURSE, _PACE = (9.0, 2.0), 8.0


def describe(paths: Paths, fixes: Ints, latitude: float, max_gap: int, emphasis: float) -> Floats:
    """A row for each of these fixes, in metres: where it is, and how it came there.

    `emphasis` scales the second against the first.
    """
    east = paths.lon * (METRES_PER_DEGREE * np.cos(np.radians(latitude)))
    north = paths.lat * METRES_PER_DEGREE
    # One clock that runs through all the tracks, so that one search serves them all.
    gaps = np.diff(paths.micros, prepend=paths.micros[:1])
    breaks = gaps > max_gap
    breaks[paths.starts[:-1]] = True
    clock = np.cumsum(np.where(breaks, 1, gaps)).astype(np.float64)
    since = np.maximum.accumulate(np.where(breaks, clock, 0))[fixes]
    columns = [east[fixes], north[fixes]]
    for lag, weight in zip(LAGS, _COURSE, strict=True):
        then = np.maximum(clock[fixes] - lag, since)
        x, y = (axis[fixes] - np.interp(then, clock, axis) for axis in (east, north))
        root = np.sqrt(np.sqrt(x * x + y * y + 1))
        columns += [emphasis * weight * axis / root for axis in (x, y)]
    return np.column_stack([*columns, emphasis * _PACE * root])
