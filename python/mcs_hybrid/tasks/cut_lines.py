"""Cuts lines into pieces of equal length."""

import numpy as np
import shapely

from mcs_hybrid.arrays import Floats, Ints, Shapes, enumerate_runs
from mcs_hybrid.geo import distance_m
from mcs_hybrid.tasks.pieces import NO_STREET

_LENGTH_TOLERANCE = 1.01
"""A piece may be 1% too long, because a GIS measures on the ellipsoid and we use a sphere."""


def count_divisions(length: Floats, max_length: Floats) -> Floats:
    """The fewest equal parts that `length` can be divided into, none longer than `max_length`."""
    return np.maximum(np.ceil(length / (max_length * _LENGTH_TOLERANCE)), 1)


class LineCutter:
    """Cuts each line into the fewest equal pieces that are at most its `size_m` long."""

    def __init__(self, lines: Shapes, size_m: Floats) -> None:
        self._vertices, vertex_line = shapely.get_coordinates(lines, return_index=True)
        lon, lat = self._vertices.T
        # A position is a distance along one axis, on which the lines are placed end to end, a metre
        # apart. One call to np.interp can then find points on all the lines.
        edge_lengths = distance_m(lat[:-1], lon[:-1], lat[1:], lon[1:])
        edge_lengths[np.diff(vertex_line) != 0] = 1.0
        self._positions = np.concatenate([[0], np.cumsum(edge_lengths)])
        line = np.arange(len(lines))
        self._start = self._positions[np.searchsorted(vertex_line, line)]
        end = self._positions[np.searchsorted(vertex_line, line, "right") - 1]
        self._length = end - self._start
        self._size_m = size_m

    def estimate_counts(self) -> Floats:
        """How many pieces each line has. For lines the count is exact."""
        return count_divisions(self._length, self._size_m)

    def cut(self) -> tuple[Ints, Floats, Floats]:
        """Each piece's line, its midpoint (lon, lat), and its length as a share of `size_m`."""
        line, start, length = self._intervals()
        return line, self._interpolate(start + length / 2), length / self._size_m[line]

    def streets(self) -> Ints | int:
        """The street that each piece is a part of. Without a network there is none."""
        return NO_STREET

    def outlines(self) -> Shapes:
        """Each piece as a line: its start, the original vertices within it, and its end."""
        _, start, length = self._intervals()
        end = start + length
        first_inner = np.searchsorted(self._positions, start, "right")
        inner_count = np.maximum(np.searchsorted(self._positions, end) - first_inner, 0)
        piece, index = enumerate_runs(inner_count + 2)
        vertex = np.minimum(first_inner[piece] + index - 1, len(self._positions) - 1)
        position = np.where(index > inner_count[piece], end[piece], self._positions[vertex])
        position = np.where(index == 0, start[piece], position)
        return np.asarray(shapely.linestrings(self._interpolate(position), indices=piece))

    def _intervals(self) -> tuple[Ints, Floats, Floats]:
        """Each piece's line, start position and length."""
        counts = self.estimate_counts().astype(np.int64)
        line, index = enumerate_runs(counts)
        length = (self._length / counts)[line]
        return line, self._start[line] + index * length, length

    def _interpolate(self, position: Floats) -> Floats:
        """The (lon, lat) of each position."""
        coordinates = [np.interp(position, self._positions, axis) for axis in self._vertices.T]
        return np.column_stack(coordinates)
