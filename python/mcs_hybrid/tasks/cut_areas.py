"""Cuts areas into pieces along a grid. A piece is the part of an area that lies in one cell."""

from functools import cached_property

import numpy as np
import shapely

from mcs_hybrid.arrays import Floats, Ints, Shapes, enumerate_runs
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.tasks.cut_lines import count_divisions

_AREA_TOLERANCE = 1e-7
"""An area smaller than this share of a cell is treated as rounding error."""


class AreaCutter:
    """Cuts each polygon along its own grid, whose cells are at most its `size_m` across."""

    def __init__(self, polygons: Shapes, size_m: Floats) -> None:
        self._polygons, self._size_m = polygons, size_m
        bounds = shapely.bounds(polygons)
        self._origin = bounds[:, :2]
        extent = bounds[:, 2:] - self._origin
        nearest_equator = np.radians(np.clip(0, bounds[:, 1], bounds[:, 3]))
        scale = np.column_stack([np.cos(nearest_equator), np.ones(len(size_m))]) * METRES_PER_DEGREE
        self._grid_shape = count_divisions(extent * scale, size_m[:, None])
        self._cell_size = extent / self._grid_shape

    def estimate_counts(self) -> Floats:
        """Estimate each polygon's number of pieces from its area and perimeter."""
        cell_size = np.repeat(self._cell_size, shapely.get_num_coordinates(self._polygons), axis=0)
        scaled = shapely.transform(self._polygons, lambda points: points / cell_size)
        estimate = np.ceil(shapely.area(scaled) + shapely.length(scaled) * 2 / np.pi)
        return np.clip(estimate, 1, self._grid_shape.prod(axis=1))

    def cut(self) -> tuple[Ints, Floats, Floats]:
        """Each piece's polygon, its centre (lon, lat), and its area as a share of `size_m`**2."""
        polygon, cell, clipped = self._cells
        centre = self._origin[polygon] + (cell + 0.5) * self._cell_size[polygon]
        area = self._cell_size[polygon].prod(axis=1)
        partial = np.flatnonzero(shapely.is_geometry(clipped))
        shapes = clipped[partial]
        centroids = shapely.centroid(shapes)
        # A centroid can lie outside its shape: in a hole, or in the bend of an L.
        outside = ~shapely.intersects(shapes, centroids)
        centroids[outside] = shapely.point_on_surface(shapes[outside])
        centre[partial] = shapely.get_coordinates(centroids)
        area[partial] = shapely.area(shapes)
        square_m = area * METRES_PER_DEGREE**2 * np.cos(np.radians(centre[:, 1]))
        return polygon, centre, square_m / self._size_m[polygon] ** 2

    def outlines(self) -> Shapes:
        """Each piece as a polygon."""
        polygon, cell, clipped = self._cells
        return np.where(shapely.is_geometry(clipped), clipped, self._boxes(polygon, cell, cell + 1))

    @cached_property
    def _cells(self) -> tuple[Ints, Ints, Shapes]:
        """Each piece's polygon, its cell (column, row), and its shape (None for a full cell).

        A block of cells, from `low` to `high`, is halved until it is full, empty or a single cell.
        The work is thus proportional to the outline rather than to the bounding box, which is much
        larger for a thin diagonal area.
        """
        polygon, shapes = np.arange(len(self._size_m)), self._polygons
        low, high = np.zeros((len(polygon), 2), np.int64), self._grid_shape.astype(np.int64)
        results = []
        while len(polygon):
            size = high - low
            cells = size.prod(axis=1)
            cells_filled = shapely.area(shapes) / self._cell_size[polygon].prod(axis=1)
            full = cells_filled > cells - _AREA_TOLERANCE
            non_empty = cells_filled > _AREA_TOLERANCE
            # A whole polygon is never dropped, however small it is.
            non_empty |= (size == self._grid_shape[polygon]).all(axis=1)
            done = full | (non_empty & (cells == 1))
            block, index = enumerate_runs(np.where(done, cells, 0))
            cell = low[block] + np.column_stack(np.divmod(index, size[block, 0])[::-1])
            results.append((polygon[block], cell, np.where(full, np.array(None), shapes)[block]))
            rest = np.flatnonzero(non_empty & ~done)
            axis = np.eye(2, dtype=np.int64)[size[rest].argmax(axis=1)]
            half = size[rest] // 2
            low, high = (
                np.concatenate([low[rest], low[rest] + axis * half]),
                np.concatenate([high[rest] - axis * (size[rest] - half), high[rest]]),
            )
            polygon = np.tile(polygon[rest], 2)
            shapes = _clip(np.tile(shapes[rest], 2), self._boxes(polygon, low, high))
        polygon, cell, shapes = (np.concatenate(column) for column in zip(*results, strict=True))
        order = np.lexsort((*cell.T, polygon))
        return polygon[order], cell[order], shapes[order]

    def _boxes(self, polygon: Ints, low: Ints, high: Ints) -> Shapes:
        corners = [self._origin[polygon] + edge * self._cell_size[polygon] for edge in (low, high)]
        return np.asarray(shapely.box(*corners[0].T, *corners[1].T))


def _clip(shapes: Shapes, boxes: Shapes) -> Shapes:
    """Intersect each shape with its box, dropping lines and points where the two only touch."""
    clipped = shapely.intersection(shapes, boxes)
    mixed = shapely.get_type_id(clipped) == shapely.GeometryType.GEOMETRYCOLLECTION
    for index in np.flatnonzero(mixed):
        parts = shapely.get_parts(clipped[index])
        clipped[index] = shapely.MultiPolygon(list(parts[shapely.get_dimensions(parts) == 2]))
    return np.asarray(clipped)
