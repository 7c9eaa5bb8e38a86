"""Ranges that are circles in metres, on a grid whose cells may be far larger than they are."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import EARTH_RADIUS_M, METRES_PER_DEGREE
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.nearby import on_sphere
from mcs_hybrid.model.ranges import MAX_RANGE_ENTRIES, Ranges

_FIXES_A_CELL = 256
_LATTICE_SIDE = 8
# Fewer points are used where the full number would pass either of these.
_POINTS, _PAIRS = 400_000, 4_000_000
_OWN_POINTS = 8
# An even spread over a cell counts as much as this many fixes in it.
_EVEN_WEIGHT = 32
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True, eq=False)
class PositionSample:
    """Where in their cells vehicles tend to be: some fixes from each cell, in random order."""

    lat: Floats
    lon: Floats

    @classmethod
    def sample(cls, grid: Grid, lat: Floats, lon: Floats) -> "PositionSample":
        """Sample these fixes. Those outside the grid, and NaN, are left out."""
        inside = np.flatnonzero(grid.box.contains(lat, lon))
        order = np.random.default_rng(0).permutation(inside)
        return cls(lat[order], lon[order]).thinned(grid, _FIXES_A_CELL)

    def thinned(self, grid: Grid, most: int) -> "PositionSample":
        """The first `most` fixes of each cell."""
        cell = grid.locate(self.lat, self.lon)
        order = np.argsort(cell, kind="stable")
        rank = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
        return PositionSample(self.lat[order[rank < most]], self.lon[order[rank < most]])


def circle_ranges(
    grid: Grid, lat: Floats, lon: Floats, radius_m: Floats, fleet: PositionSample
) -> Ranges:
    """The spots of these circles, and the chance of being at each.

    A user in a cell is taken to be at one of the fleet's fixes there or, less often the more fixes
    there are, anywhere in it. "Anywhere" is measured on a lattice, to which a circle too small for
    it adds points of its own. Each point stands for one over the density of points around it.
    """
    circles, circle_of = np.unique(
        np.column_stack([lat, lon, radius_m]), axis=0, return_inverse=True
    )
    cells_covered = np.pi * circles[:, 2] ** 2 / _cell_area(grid)
    detail = _detail(grid, cells_covered[circle_of])
    side = max(1, int(_LATTICE_SIDE * np.sqrt(detail)))
    fleet = fleet.thinned(grid, max(1, int(_FIXES_A_CELL * detail)))
    small = cells_covered * side**2 < _OWN_POINTS
    points = np.hstack([[fleet.lat, fleet.lon], _lattice(grid, side), _own(circles[small])])

    cell = grid.locate(*points)
    within = _within(points, circles, np.bincount(circle_of))
    density = side**2 + within @ np.where(small, _OWN_POINTS / cells_covered, 0)
    is_fix = np.arange(len(cell)) < len(fleet.lat)
    area = np.where(is_fix, 0, 1 / density)
    weight = np.where(is_fix, 1, _EVEN_WEIGHT * area / np.bincount(cell, area)[cell])
    share = weight / np.bincount(cell, weight)[cell]

    useful = np.flatnonzero((cell != grid.outside) & (np.diff(within.indptr) > 0))
    firsts, spot_of = _alike(cell[useful], within[useful])
    serves = sparse.csr_array(within[useful[firsts]][:, circle_of])
    serves.sort_indices()
    shares = np.minimum(np.bincount(spot_of, share[useful]), 1.0, dtype=np.float64)
    return Ranges(grid.places, cell[useful[firsts]], shares, serves)


def _cell_area(grid: Grid) -> float:
    box = grid.box
    squeeze = float(np.cos(np.radians((box.south + box.north) / 2)))
    degrees = (box.north - box.south) * (box.east - box.west)
    return degrees * squeeze * METRES_PER_DEGREE**2 / grid.outside


def _detail(grid: Grid, cells_covered: Floats) -> float:
    """The share of the full number of points a cell that time and memory allow."""
    full = _FIXES_A_CELL + _LATTICE_SIDE**2
    pairs = float(np.minimum(cells_covered, grid.outside).sum()) * full
    return min(1.0, _PAIRS / pairs, _POINTS / (grid.outside * full))


def _lattice(grid: Grid, side: int) -> Floats:
    row, col = (np.mgrid[: grid.rows * side, : grid.cols * side].reshape(2, -1) + 0.5) / side
    return np.array(grid.point(row, col))


def _own(circles: Floats) -> Floats:
    """Points spread evenly over each circle, as a sunflower's seeds are."""
    lat, lon, radius_m = circles.T[:, :, None]
    seed = np.arange(_OWN_POINTS)
    degrees = radius_m * np.sqrt((seed + 0.5) / _OWN_POINTS) / METRES_PER_DEGREE
    north, east = degrees * np.sin(seed * _GOLDEN_ANGLE), degrees * np.cos(seed * _GOLDEN_ANGLE)
    return np.array([(lat + north).ravel(), (lon + east / np.cos(np.radians(lat))).ravel()])


def _within(points: Floats, circles: Floats, copies: Ints) -> sparse.csr_array:
    """Points by circles: which is in which. Each circle is that of `copies` tasks."""
    from scipy.spatial import KDTree  # A step of a stored campaign has no need of it.

    tree, centres = KDTree(on_sphere(*points)), on_sphere(circles[:, 0], circles[:, 1])
    chord = 2 * np.sin(circles[:, 2] / (2 * EARTH_RADIUS_M))
    counts = np.asarray(tree.query_ball_point(centres, chord, return_length=True), np.int64)
    if counts @ copies > MAX_RANGE_ENTRIES:
        raise InputError(
            f"The tasks' ranges overlap too much to model: {counts @ copies:,} pairs of a task and "
            f"a point, where the limit is {MAX_RANGE_ENTRIES:,}. Use fewer tasks, smaller radii or "
            "a coarser --grid."
        )
    found = (tree.query_ball_point(*circle) for circle in zip(centres, chord, strict=True))
    rows = np.fromiter(chain.from_iterable(found), np.int64)
    starts = np.concatenate([[0], np.cumsum(counts)])
    shape = points.shape[1], len(circles)
    return sparse.csc_array((np.ones(len(rows), np.bool_), rows, starts), shape=shape).tocsr()


def _alike(cell: Ints, within: sparse.csr_array) -> tuple[Ints, Ints]:
    """Group points by their cell and circles: each group's first point, and each point's group."""
    # A set of circles is known by the sum of their random 64-bit marks.
    marks = np.random.default_rng(0).integers(2**63, size=within.shape[1])
    keys = np.column_stack([cell, np.add.reduceat(marks[within.indices], within.indptr[:-1])])
    _, firsts, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return firsts, group
