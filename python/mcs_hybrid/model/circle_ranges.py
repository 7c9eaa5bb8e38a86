"""Builds `Ranges` for circles in metres, which may be far smaller than the grid's cells."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import EARTH_RADIUS_M, METRES_PER_DEGREE
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.point_queries import to_unit_sphere
from mcs_hybrid.model.ranges import MAX_RANGE_ENTRIES, Ranges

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
_POINTS_PER_QUERY = 100_000
"""About how many (point, circle) pairs one query of the k-d tree finds."""
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True, eq=False)
class PositionSample:
    """A random sample of the fixes in each cell, which shows where in a cell vehicles are."""

    lat: Floats
    lon: Floats

    @classmethod
    def sample(cls, grid: Grid, lat: Floats, lon: Floats) -> "PositionSample":
        """Sample these positions, leaving out NaN and any that are outside the grid."""
        inside = np.flatnonzero(grid.box.contains(lat, lon))
        order = np.random.default_rng(0).permutation(inside)
        return cls(lat[order], lon[order]).thinned(grid, _FIXES_PER_CELL)

    def thinned(self, grid: Grid, limit: int) -> "PositionSample":
        """The first `limit` fixes of each cell."""
        cell = grid.locate(self.lat, self.lon)
        order = np.argsort(cell, kind="stable")
        rank = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
        return PositionSample(self.lat[order[rank < limit]], self.lon[order[rank < limit]])


def circle_ranges(
    grid: Grid, lat: Floats, lon: Floats, radius_m: Floats, fleet: PositionSample
) -> Ranges:
    """Split the grid's cells into spots by these circles, and estimate each spot's share.

    A vehicle in a cell is assumed to be either at one of the fleet's fixes there or anywhere in the
    cell, uniformly. The more fixes the cell has, the less weight the uniform part gets. That part
    is measured on a lattice, with extra points in circles that are too small for the lattice. Each
    of these points represents an area of one divided by the density of points around it.
    """
    circles, circle_of = np.unique(
        np.column_stack([lat, lon, radius_m]), axis=0, return_inverse=True
    )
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
    firsts, spot_of = _group_into_spots(cell[useful], within[useful])
    serves = sparse.csr_array(within[useful[firsts]][:, circle_of])
    serves.sort_indices()
    shares = np.minimum(np.bincount(spot_of, share[useful]), 1.0, dtype=np.float64)
    return Ranges(grid.places, cell[useful[firsts]], shares, serves)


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
    from scipy.spatial import KDTree  # It is slow to import, and a live step doesn't need it.

    tree, centres = KDTree(to_unit_sphere(*points)), to_unit_sphere(circles[:, 0], circles[:, 1])
    chord = 2 * np.sin(circles[:, 2] / (2 * EARTH_RADIUS_M))
    counts = np.asarray(tree.query_ball_point(centres, chord, return_length=True), np.int64)
    if counts @ copies > MAX_RANGE_ENTRIES:
        raise InputError(
            f"The tasks' ranges overlap too much to model: {counts @ copies:,} pairs of a task and "
            f"a point, where the limit is {MAX_RANGE_ENTRIES:,}. Use fewer tasks, smaller radii or "
            "a coarser --grid."
        )
    # The tree returns Python lists, which take much memory, so it is queried in batches.
    batches = np.array_split(np.arange(len(circles)), 1 + counts.sum() // _POINTS_PER_QUERY)
    found = chain.from_iterable(
        tree.query_ball_point(centres[batch], chord[batch], return_sorted=False)
        for batch in batches
        if len(batch)
    )
    rows = np.fromiter(chain.from_iterable(found), np.int64)
    starts = np.concatenate([[0], np.cumsum(counts)])
    shape = points.shape[1], len(circles)
    return sparse.csc_array((np.ones(len(rows), np.bool_), rows, starts), shape=shape).tocsr()


def _group_into_spots(cell: Ints, within: sparse.csr_array) -> tuple[Ints, Ints]:
    """Group points by their cell and circles: each group's first point, and each point's group."""
    # The hash of a set of circles is the sum of a random 64-bit number for each circle.
    hashes = np.random.default_rng(0).integers(2**63, size=within.shape[1])
    keys = np.column_stack([cell, np.add.reduceat(hashes[within.indices], within.indptr[:-1])])
    _, firsts, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return firsts, group
