"""Cuts areas into patches: what each cell of a grid holds of them."""

from functools import cached_property

import numpy as np
import shapely

from mcs_hybrid.arrays import Floats, Ints, enumerate_runs
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.tasks.runs import Shapes, count_parts

_NOISE = 1e-7
"""A share of a block's area that is only rounding."""


class Patches:
    """Polygons, each on a grid of its own, whose cells are at most its `side` in metres across."""

    def __init__(self, polygons: Shapes, side: Floats) -> None:
        self._polygons, self._side = polygons, side
        bounds = shapely.bounds(polygons)
        self._corner, extent = bounds[:, :2], bounds[:, 2:] - bounds[:, :2]
        nearest_equator = np.radians(np.clip(0, bounds[:, 1], bounds[:, 3]))
        metres = np.column_stack([np.cos(nearest_equator), np.ones(len(side))]) * METRES_PER_DEGREE
        self._grid = count_parts(extent * metres, side[:, None])
        self._cell = extent / self._grid

    def most(self) -> Floats:
        """About how many patches each polygon has, without cutting it."""
        cells = np.repeat(self._cell, shapely.get_num_coordinates(self._polygons), axis=0)
        scaled = shapely.transform(self._polygons, lambda points: points / cells)
        near = np.ceil(shapely.area(scaled) + shapely.length(scaled) * 2 / np.pi)
        return np.clip(near, 1, self._grid.prod(axis=1))

    def spots(self) -> tuple[Ints, Floats, Floats]:
        """Each patch's polygon, a point in its middle (lon, lat), and its area in square sides."""
        polygon, cell, clipped = self._cut
        middle = self._corner[polygon] + (cell + 0.5) * self._cell[polygon]
        area = self._cell[polygon].prod(axis=1)
        partial = np.flatnonzero(shapely.is_geometry(clipped))
        shapes = clipped[partial]
        centres = shapely.centroid(shapes)
        astray = ~shapely.intersects(shapes, centres)  # In a hole, or in the bend of an L.
        centres[astray] = shapely.point_on_surface(shapes[astray])
        middle[partial], area[partial] = shapely.get_coordinates(centres), shapely.area(shapes)
        square_m = area * METRES_PER_DEGREE**2 * np.cos(np.radians(middle[:, 1]))
        return polygon, middle, square_m / self._side[polygon] ** 2

    def outlines(self) -> Shapes:
        """Each patch as a shape."""
        polygon, cell, clipped = self._cut
        return np.where(shapely.is_geometry(clipped), clipped, self._boxes(polygon, cell, cell + 1))

    @cached_property
    def _cut(self) -> tuple[Ints, Ints, Shapes]:
        """Each patch's polygon, its column and row, and its shape unless it fills the cell.

        Blocks of cells are halved until they are full, empty or single, so the work follows the
        outline and not the bounds, which a thin slanting area hardly fills.
        """
        polygon, shapes = np.arange(len(self._side)), self._polygons
        low, high = np.zeros((len(polygon), 2), np.int64), self._grid.astype(np.int64)
        found = []
        while len(polygon):
            size = high - low
            cells = size.prod(axis=1)
            filled = shapely.area(shapes) / self._cell[polygon].prod(axis=1)
            full, some = filled > cells - _NOISE, filled > _NOISE
            some |= (size == self._grid[polygon]).all(axis=1)
            done = full | (some & (cells == 1))
            block, nth = enumerate_runs(np.where(done, cells, 0))
            cell = low[block] + np.column_stack(np.divmod(nth, size[block, 0])[::-1])
            found.append((polygon[block], cell, np.where(full, np.array(None), shapes)[block]))
            rest = np.flatnonzero(some & ~done)
            step = np.eye(2, dtype=np.int64)[size[rest].argmax(axis=1)]
            half = size[rest] // 2
            low, high = (
                np.concatenate([low[rest], low[rest] + step * half]),
                np.concatenate([high[rest] - step * (size[rest] - half), high[rest]]),
            )
            polygon = np.tile(polygon[rest], 2)
            shapes = _clip(np.tile(shapes[rest], 2), self._boxes(polygon, low, high))
        polygon, cell, shapes = (np.concatenate(column) for column in zip(*found, strict=True))
        order = np.lexsort((*cell.T, polygon))
        return polygon[order], cell[order], shapes[order]

    def _boxes(self, polygon: Ints, low: Ints, high: Ints) -> Shapes:
        corners = [self._corner[polygon] + edge * self._cell[polygon] for edge in (low, high)]
        return np.asarray(shapely.box(*corners[0].T, *corners[1].T))


def _clip(shapes: Shapes, boxes: Shapes) -> Shapes:
    """Their intersections, without the lines and points where they only touch."""
    clipped = shapely.intersection(shapes, boxes)
    mixed = shapely.get_type_id(clipped) == shapely.GeometryType.GEOMETRYCOLLECTION
    for each in np.flatnonzero(mixed):
        parts = shapely.get_parts(clipped[each])
        clipped[each] = shapely.MultiPolygon(list(parts[shapely.get_dimensions(parts) == 2]))
    return np.asarray(clipped)
