"""A moment of a path as a point, such that near points tend to be followed by like paths."""

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.instants import SECOND
from mcs_hybrid.traces.paths import Paths

LAGS = (60 * SECOND, 180 * SECOND)
"""How far back a vehicle's course is looked at."""
P = dict(w0=1.0, w1=0.2, s0=1.0, s1=1.0, knee=100.0, power=1.0)


def describe(paths: Paths, fixes: Ints, latitude: float, max_gap: int) -> Floats:
    """A row for each of these fixes, in metres: where it is, and how it came there."""
    east = paths.lon * (METRES_PER_DEGREE * np.cos(np.radians(latitude)))
    north = paths.lat * METRES_PER_DEGREE
    # One clock that runs through all the tracks, so that one search serves them all.
    gaps = np.diff(paths.micros, prepend=paths.micros[:1])
    breaks = gaps > max_gap
    breaks[paths.starts[:-1]] = True
    clock = np.cumsum(np.where(breaks, 1, gaps)).astype(np.float64)
    since = np.maximum.accumulate(np.where(breaks, clock, 0))[fixes]
    columns = [east[fixes], north[fixes]]
    for n, lag in enumerate(LAGS):
        then = np.maximum(clock[fixes] - lag, since)
        moved = [axis[fixes] - np.interp(then, clock, axis) for axis in (east, north)]
        metres = np.hypot(*moved)
        scale = (np.maximum(metres, 1) / 300) ** (P["power"] - 1)
        columns += [P[f"w{n}"] * axis * scale for axis in moved]
        if P[f"s{n}"]:
            columns.append(P[f"s{n}"] * P["knee"] * np.log1p(metres / P["knee"]))
    return np.column_stack(columns)
