"""Which points are in which circles, through the Rust core's index."""

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.geo import distance_m


def within(
    lat: Floats, lon: Floats, centre_lat: Floats, centre_lon: Floats, radius_m: Floats
) -> tuple[Ints, Ints]:
    """The pairs of a point and a circle that holds it by great-circle distance, by point."""
    # The index measures on a plane, so it is asked for more than is needed.
    wider, never = 1.05 * radius_m + 1, np.zeros(len(radius_m), np.int64)
    circles = _core.Circles(centre_lat, centre_lon, wider, never, never)
    each, now = np.arange(len(lat)), np.zeros(len(lat), np.int64)
    points = _core.Paths(np.arange(len(lat) + 1), now, lat, lon, 0)
    starts, circle, *_ = points.passes(circles, each, now, now)
    point = np.repeat(each, np.diff(starts))
    metres = distance_m(lat[point], lon[point], centre_lat[circle], centre_lon[circle])
    inside = metres <= radius_m[circle]
    return point[inside], circle[inside]


def nearest_m(lat: Floats, lon: Floats, centre_lat: Floats, centre_lon: Floats) -> Floats:
    """For each centre, the metres to the nearest of the points; NaN if there is none."""
    from scipy.spatial import KDTree

    if not len(lat):
        return np.full(len(centre_lat), np.nan)
    point = KDTree(on_sphere(lat, lon)).query(on_sphere(centre_lat, centre_lon))[1]
    return distance_m(lat[point], lon[point], centre_lat, centre_lon)


def on_sphere(lat: Floats, lon: Floats) -> Floats:
    """Points on the unit sphere, where the nearest in space is the nearest on the surface."""
    phi, turn = np.radians(lat), np.radians(lon)
    return np.column_stack([np.cos(phi) * np.cos(turn), np.cos(phi) * np.sin(turn), np.sin(phi)])
