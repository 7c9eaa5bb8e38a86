"""Checks that a map, of streets or of districts, is in the same place as a set of positions."""

import numpy as np
import shapely

from mcs_hybrid.arrays import Floats, Shapes
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import METRES_PER_DEGREE, distance_m
from mcs_hybrid.traces.area import centre

NEAR_M = 200
"""A position overlaps a map if it is within about this many metres of a shape."""
_SAMPLE_SIZE = 5_000
"""How many of the positions inside the map's bounding box are tested."""


def require_overlap(shapes: Shapes, map_name: str, lat: Floats, lon: Floats, name: str) -> None:
    """Raise `InputError` if no position is near a shape. `name` says what the positions are."""
    is_known = np.isfinite(lat) & np.isfinite(lon)
    if not is_known.all():
        lat, lon = lat[is_known], lon[is_known]
    if not len(lat) or _any_near(shapes, lat, lon):
        return
    vertices = shapely.get_coordinates(shapes)
    map_centre, other_centre = centre(vertices[:, 1], vertices[:, 0]), centre(lat, lon)
    km = float(distance_m(*map_centre, *other_centre)) / 1000
    advice = "Give a file for the same area."
    if _any_near(shapes, lon, lat):
        advice = "Latitude and longitude look swapped in one of them. In a map, longitude is first."
    raise InputError(
        f"The {map_name} (around {_describe(*map_centre)}) don't overlap {name} (around "
        f"{_describe(*other_centre)}, {km:,.1f} km away). {advice}"
    )


def _any_near(shapes: Shapes, lat: Floats, lon: Floats) -> bool:
    margin = NEAR_M / METRES_PER_DEGREE
    west, south, east, north = shapely.total_bounds(shapes) + margin * np.array([-1, -1, 1, 1])
    rows = np.flatnonzero((lon >= west) & (lon <= east) & (lat >= south) & (lat <= north))
    rows = rows[:: len(rows) // _SAMPLE_SIZE + 1]
    points = shapely.points(lon[rows], lat[rows])
    return bool(shapely.STRtree(shapes).query_nearest(points, margin, all_matches=False).size)


def _describe(lat: float, lon: float) -> str:
    return f"latitude {lat:.3f}, longitude {lon:.3f}"
