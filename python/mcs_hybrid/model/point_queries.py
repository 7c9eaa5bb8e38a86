"""Spatial queries on points: which circles hold them, and which one is nearest to a centre."""

import numpy as np
from scipy import sparse

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import EARTH_RADIUS_M, distance_m

_MAX_PAIRS = 2**31 - 1


def circles_around(
    lat: Floats, lon: Floats, circles: tuple[Floats, Floats, Floats], limit: int
) -> sparse.csr_array | None:
    """Points by circles, true where the point is inside. None if over `limit` entries are true.

    `circles` are the centres' latitudes and longitudes, and the radii in metres.
    """
    centre_lat, centre_lon, radius_m = circles
    points, centres = to_unit_sphere(lat, lon), to_unit_sphere(centre_lat, centre_lon)
    chord = 2 * np.sin(radius_m / (2 * EARTH_RADIUS_M))
    found = _core.balls_around(points.ravel(), centres.ravel(), chord, limit)
    if found is None:
        return None
    starts, circle = (array.view(np.int32) for array in found)
    shape = len(points), len(centres)
    return sparse.csr_array((np.ones(len(circle), np.bool_), circle, starts), shape=shape)


def within(
    lat: Floats, lon: Floats, centre_lat: Floats, centre_lon: Floats, radius_m: Floats
) -> tuple[Ints, Ints]:
    """The (point, circle) pairs within the radius by great-circle distance, sorted by point."""
    # The search is a millimetre wider, so that only `distance_m` decides about a point on the edge.
    near = circles_around(lat, lon, (centre_lat, centre_lon, radius_m + 1e-3), _MAX_PAIRS)
    if near is None:
        raise InputError("The tasks' ranges overlap too much. Use fewer tasks or smaller radii.")
    point, circle = np.arange(len(lat)).repeat(np.diff(near.indptr)), near.indices.astype(np.int64)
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
    across = np.cos(phi)
    return np.column_stack([across * np.cos(theta), across * np.sin(theta), np.sin(phi)])
