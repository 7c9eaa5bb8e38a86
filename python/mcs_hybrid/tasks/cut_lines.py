"""Cuts lines into stretches of equal length."""

import numpy as np
import shapely

from mcs_hybrid.arrays import Floats, Ints, enumerate_runs
from mcs_hybrid.geo import distance_m
from mcs_hybrid.tasks.runs import Shapes, count_parts


class Stretches:
    """Lines, each in the fewest stretches that are no longer than its `side` in metres."""

    def __init__(self, lines: Shapes, side: Floats) -> None:
        self._points, line = shapely.get_coordinates(lines, return_index=True)
        lon, lat = self._points.T
        # The lines lie end to end on one axis, a metre apart, so one interpolation serves all.
        steps = np.where(np.diff(line), 1.0, distance_m(lat[:-1], lon[:-1], lat[1:], lon[1:]))
        self._along = np.concatenate([[0], np.cumsum(steps)])
        each = np.arange(len(lines))
        self._first = self._along[np.searchsorted(line, each)]
        self._length = self._along[np.searchsorted(line, each, "right") - 1] - self._first
        self._side = side

    def most(self) -> Floats:
        """How many stretches each line has."""
        return count_parts(self._length, self._side)

    def spots(self) -> tuple[Ints, Floats, Floats]:
        """Each stretch's line, its middle (lon, lat), and its length in sides."""
        line, begins, length = self._cut()
        return line, self._at(begins + length / 2), length / self._side[line]

    def outlines(self) -> Shapes:
        """Each stretch as a line, with the bends that it has."""
        _, begins, length = self._cut()
        first = np.searchsorted(self._along, begins, "right")
        bends = np.maximum(np.searchsorted(self._along, begins + length) - first, 0)
        stretch, nth = enumerate_runs(bends + 2)
        vertex = np.minimum(first[stretch] + nth - 1, len(self._along) - 1)
        along = np.where(nth > bends[stretch], (begins + length)[stretch], self._along[vertex])
        along = np.where(nth == 0, begins[stretch], along)
        return np.asarray(shapely.linestrings(self._at(along), indices=stretch))

    def _cut(self) -> tuple[Ints, Floats, Floats]:
        counts = self.most().astype(np.int64)
        line, nth = enumerate_runs(counts)
        length = (self._length / counts)[line]
        return line, self._first[line] + nth * length, length

    def _at(self, along: Floats) -> Floats:
        return np.column_stack([np.interp(along, self._along, axis) for axis in self._points.T])
