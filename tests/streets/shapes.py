"""Synthetic streets and tracks, given in metres east and north of an origin."""

import numpy as np

from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.streets.network import StreetNetwork
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Paths

ORIGIN = (10.0, 45.0)
MAX_GAP = 180 * SECOND


def degrees(points, origin=ORIGIN):
    """Rows of (lon, lat)."""
    scale = METRES_PER_DEGREE * np.array([np.cos(np.radians(origin[1])), 1])
    lon, lat = (np.reshape(points, (-1, 2)) / scale + origin).T
    return np.column_stack([np.where(lon > 180, lon - 360, lon), lat])


def metres(paths):
    """The points of paths around the default origin, as rows of (east, north)."""
    scale = METRES_PER_DEGREE * np.array([np.cos(np.radians(ORIGIN[1])), 1])
    return (np.column_stack([paths.lon, paths.lat]) - ORIGIN) * scale


def network(*lines, origin=ORIGIN, **properties):
    return StreetNetwork.from_lines([degrees(line, origin) for line in lines], **properties)


def grid_lines(size, block=100):
    """The streets that run east, from the south, and then those that run north, from the west."""
    steps = [block * step for step in range(size)]
    return [[(x, y) for x in steps] for y in steps] + [[(x, y) for y in steps] for x in steps]


def tracks(*point_lists, every=10, seconds=None, origin=ORIGIN):
    """A track for each list of points, with a fix in `every` seconds or at the given `seconds`."""
    if seconds is None:
        seconds = np.concatenate([every * np.arange(len(points)) for points in point_lists])
    lon, lat = np.concatenate([degrees(points, origin) for points in point_lists]).T.copy()
    users = tuple(f"car {number}" for number in range(len(point_lists)))
    starts = np.cumsum([0, *map(len, point_lists)])
    return Paths(users, starts, (np.asarray(seconds) * SECOND).astype(np.int64), lat, lon)
