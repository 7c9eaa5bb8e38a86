"""Spatial queries on points: which circles hold them, and which one is nearest to a centre."""

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.geo import distance_m


def within(
    lat: Floats, lon: Floats, centre_lat: Floats, centre_lon: Floats, radius_m: Floats
) -> tuple[Ints, Ints]:
    """The (point, circle) pairs within the radius by great-circle distance, sorted by point."""
    # The core's index measures on a plane, so it is searched with wider circles. It finds paths
    # that enter circles, so each point becomes a track of one fix, and all times are 0.
    zeros = np.zeros(len(radius_m), np.int64)
    circles = _core.Circles(centre_lat, centre_lon, 1.05 * radius_m + 1, zeros, zeros)
    tracks, times = np.arange(len(lat)), np.zeros(len(lat), np.int64)
    points = _core.Paths(np.arange(len(lat) + 1), times, lat, lon, 0)
    starts, circle, *_ = points.passes(circles, tracks, times, times)
    point = np.repeat(tracks, np.diff(starts))
    metres = distance_m(lat[point], lon[point], centre_lat[circle], centre_lon[circle])
    inside = metres <= radius_m[circle]
    return point[inside], circle[inside]


def nearest_m(lat: Floats, lon: Floats, centre_lat: Floats, centre_lon: Floats) -> Floats:
    """For each centre, the metres to the nearest of the points; NaN if there is none."""
    from scipy.spatial import KDTree

    if not len(lat):
        return np.full(len(centre_lat), np.nan)
    point = KDTree(to_unit_sphere(lat, lon)).query(to_unit_sphere(centre_lat, centre_lon))[1]
    return distance_m(lat[point], lon[point], centre_lat, centre_lon)


def to_unit_sphere(lat: Floats, lon: Floats) -> Floats:
    """Points as x, y and z on the unit sphere. The nearest in space is nearest on the surface."""
    phi, theta = np.radians(lat), np.radians(lon)
    return np.column_stack([np.cos(phi) * np.cos(theta), np.cos(phi) * np.sin(theta), np.sin(phi)])
