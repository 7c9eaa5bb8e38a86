"""The compact form in which points and shapes are sent to the map viewer."""

from itertools import pairwise

import numpy as np
import shapely
from numpy.typing import ArrayLike

from mcs_hybrid.arrays import Ints, Shapes
from mcs_hybrid.geo import Box
from mcs_hybrid.shapes import simple_parts

MAX_SHAPES = 60_000
"""The most shapes that a report's map should draw, to keep the page small and fast."""
UNITS_PER_DEGREE = 100_000
"""Coordinates are stored as integers. One unit is about a metre."""


def bounds(box: Box) -> list[list[float]]:
    """A box in the form that Leaflet takes."""
    return [[box.south, box.west], [box.north, box.east]]


def encode_points(box: Box, lat: ArrayLike, lon: ArrayLike) -> Ints:
    """Units east and north of the box's south-west corner, along a new last axis."""
    degrees = np.stack([np.subtract(lon, box.west), np.subtract(lat, box.south)], axis=-1)
    return np.asarray(np.rint(degrees * UNITS_PER_DEGREE), np.int64)


def encode_shapes(box: Box, shapes: Shapes, radius_m: ArrayLike = 0) -> list[list[list[float]]]:
    """Each shape as a list of parts, in the compact form that `Viewer.decode` reads.

    A point is [0, x, y, radius in metres]. A line is [1, x, y, dx, dy, ...], with the step to each
    further vertex. A polygon has one part for each ring, which is like a line but starts with 2.
    """
    parts, owners = simple_parts(shapes)
    dimensions = shapely.get_dimensions(parts)
    is_area = dimensions == 2
    # Holes are wound the other way, so that the viewer can fill many polygons as one path.
    polygons = shapely.orient_polygons(parts[is_area])
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    parts = np.concatenate([parts[~is_area], rings])
    owners = np.concatenate([owners[~is_area], owners[is_area][polygon]])
    dimensions = np.concatenate([dimensions[~is_area], np.full(len(rings), 2)])
    lon, lat = shapely.get_coordinates(parts).T
    points = encode_points(box, lat, lon)
    starts = np.append(0, shapely.get_num_coordinates(parts).cumsum())
    steps = np.diff(points, axis=0, prepend=0)
    steps[starts[:-1]] = points[starts[:-1]]
    numbers = steps.ravel().tolist()
    radii = np.broadcast_to(np.asarray(radius_m).round(1), len(shapes)).tolist()
    encoded: list[list[list[float]]] = [[] for _ in shapes]
    ranges = pairwise((2 * starts).tolist())
    for owner, dimension, (start, end) in zip(owners, dimensions.tolist(), ranges, strict=True):
        # A ring's last vertex repeats its first, and is left out.
        part = [dimension, *numbers[start : end - 2 * (dimension == 2)]]
        encoded[owner].append(part if dimension else [*part, radii[owner]])
    return encoded
