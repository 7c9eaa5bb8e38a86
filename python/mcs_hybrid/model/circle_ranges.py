"""Builds `Ranges` for circles in metres, which may be far smaller than the grid's cells."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Floats, Ints, enumerate_runs, unique_rows
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.point_queries import circles_around
from mcs_hybrid.model.ranges import MAX_RANGE_ENTRIES, Ranges
from mcs_hybrid.traces.fix_arrays import counting_sort

_FIXES_PER_CELL = 256
"""The most fixes that are sampled in a cell."""
_LATTICE_SIDE = 8
"""Each cell also gets a square lattice with this many points along a side."""
_MAX_POINTS = 400_000
"""Cells get fewer points if there would be more than this many in all."""
_MAX_PAIRS = 4_000_000
"""Cells also get fewer points if there would be more (point, circle) pairs than this."""
_CIRCLE_POINTS = 8
"""A circle that would hold fewer lattice points than this gets this many extra points."""
_UNIFORM_WEIGHT = 32
"""A uniform distribution over a cell has the same weight as this many fixes in the cell."""
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True, eq=False)
class PositionSample:
    """A random sample of the fixes in each cell, which shows where in a cell vehicles are."""

    lat: Floats
    lon: Floats

    @classmethod
    def sample(cls, grid: Grid, lat: Floats, lon: Floats) -> "PositionSample":
        """Sample these positions, leaving out NaN and any that are outside the grid."""
        cell = grid.locate(lat, lon)
        shuffled = np.random.default_rng(0).permutation(np.flatnonzero(cell != grid.outside))
        kept = shuffled[_first_of_each_cell(cell[shuffled], _FIXES_PER_CELL)]
        return cls(lat[kept], lon[kept])

    def thinned(self, grid: Grid, limit: int) -> "PositionSample":
        """The first `limit` fixes of each cell."""
        kept = _first_of_each_cell(grid.locate(self.lat, self.lon), limit)
        return PositionSample(self.lat[kept], self.lon[kept])


def _first_of_each_cell(cell: Ints, limit: int) -> Ints:
    """The indices of each cell's first `limit` entries, sorted by cell."""
    order, counts = counting_sort(cell, int(cell.max(initial=0)) + 1)
    run, position = enumerate_runs(np.minimum(counts, limit))
    return np.asarray(order[(np.cumsum(counts) - counts)[run] + position])


def circle_ranges(
    grid: Grid, lat: Floats, lon: Floats, radius_m: Floats, fleet: PositionSample
) -> Ranges:
    """Split the grid's cells into spots by these circles, and estimate each spot's share.

    A vehicle in a cell is assumed to be either at one of the fleet's fixes there or anywhere in the
    cell, uniformly. The more fixes the cell has, the less weight the uniform part gets. That part
    is measured on a lattice, with extra points in circles that are too small for the lattice. Each
    of these points represents an area of one divided by the density of points around it.
    """
    distinct, circle_of = unique_rows(lat, lon, radius_m)
    circles = np.column_stack([lat, lon, radius_m])[distinct]
    cells_covered = np.pi * circles[:, 2] ** 2 / _cell_area(grid)
    resolution = _resolution(grid, cells_covered[circle_of])
    side = max(1, int(_LATTICE_SIDE * np.sqrt(resolution)))
    fleet = fleet.thinned(grid, max(1, int(_FIXES_PER_CELL * resolution)))
    is_small = cells_covered * side**2 < _CIRCLE_POINTS
    extra = _points_in_circles(circles[is_small])
    points = np.hstack([[fleet.lat, fleet.lon], _lattice(grid, side), extra])

    cell = grid.locate(*points)
    within = _membership(points, circles, np.bincount(circle_of))
    density = side**2 + within @ np.where(is_small, _CIRCLE_POINTS / cells_covered, 0)
    is_fix = np.arange(len(cell)) < len(fleet.lat)
    area = np.where(is_fix, 0, 1 / density)
    weight = np.where(is_fix, 1, _UNIFORM_WEIGHT * area / np.bincount(cell, area)[cell])
    share = weight / np.bincount(cell, weight)[cell]

    useful = np.flatnonzero((cell != grid.outside) & (np.diff(within.indptr) > 0))
    examples, spot_of = unique_rows(cell[useful], _hash_rows(within)[useful])
    serves = sparse.csr_array(within[useful[examples]][:, circle_of])
    serves.sort_indices()
    shares = np.minimum(np.bincount(spot_of, share[useful]), 1.0, dtype=np.float64)
    return Ranges(grid.places, cell[useful[examples]], shares, serves)


def _cell_area(grid: Grid) -> float:
    """The area of one cell, in square metres."""
    box = grid.box
    lon_scale = float(np.cos(np.radians((box.south + box.north) / 2)))
    degrees = (box.north - box.south) * (box.east - box.west)
    return degrees * lon_scale * METRES_PER_DEGREE**2 / grid.outside


def _resolution(grid: Grid, cells_covered: Floats) -> float:
    """The share of the full number of points per cell that keeps within the limits."""
    full = _FIXES_PER_CELL + _LATTICE_SIDE**2
    pairs = float(np.minimum(cells_covered, grid.outside).sum()) * full
    return min(1.0, _MAX_PAIRS / pairs, _MAX_POINTS / (grid.outside * full))


def _lattice(grid: Grid, side: int) -> Floats:
    row, col = (np.mgrid[: grid.rows * side, : grid.cols * side].reshape(2, -1) + 0.5) / side
    return np.array(grid.point(row, col))


def _points_in_circles(circles: Floats) -> Floats:
    """The latitudes and longitudes of points spread evenly over each circle (Vogel's spiral)."""
    lat, lon, radius_m = circles.T[:, :, None]
    nth = np.arange(_CIRCLE_POINTS)
    degrees = radius_m * np.sqrt((nth + 0.5) / _CIRCLE_POINTS) / METRES_PER_DEGREE
    north, east = degrees * np.sin(nth * _GOLDEN_ANGLE), degrees * np.cos(nth * _GOLDEN_ANGLE)
    return np.array([(lat + north).ravel(), (lon + east / np.cos(np.radians(lat))).ravel()])


def _membership(points: Floats, circles: Floats, copies: Ints) -> sparse.csr_array:
    """Points by circles: whether the point is inside. `copies` counts each circle's tasks."""
    lat, lon, radius_m = circles.T
    within = circles_around(points[0], points[1], (lat, lon, radius_m), MAX_RANGE_ENTRIES)
    if within is None or (
        within.nnz * copies.max() > MAX_RANGE_ENTRIES
        and (within @ copies).sum() > MAX_RANGE_ENTRIES
    ):
        raise InputError(
            "The tasks' ranges overlap too much to model: the limit is "
            f"{MAX_RANGE_ENTRIES:,} pairs of a task and a point. Use fewer tasks, smaller radii or "
            "a coarser --grid."
        )
    return within


def _hash_rows(within: sparse.csr_array) -> Ints:
    """A hash of each point's set of circles: the sum of a random 64-bit number for each circle."""
    numbers = np.random.default_rng(0).integers(2**63, size=within.shape[1]).astype(np.uint64)
    return np.asarray(within @ numbers).view(np.int64)
