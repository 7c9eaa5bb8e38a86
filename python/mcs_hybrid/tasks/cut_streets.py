"""Lays line tasks onto a street network, and cuts them into short parts of streets."""

import numpy as np
import shapely

from mcs_hybrid.arrays import Floats, Ints, Shapes, enumerate_runs
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.streets.snap_lines import snap_lines
from mcs_hybrid.streets.street_map import StreetMap
from mcs_hybrid.tasks.cut_lines import LineCutter, count_divisions
from mcs_hybrid.tasks.pieces import OFF_NETWORK, STREET_PIECE_M

_MAX_IGNORED_M = 30.0
"""This much of a line may lie along no street and be ignored, as where it overshoots."""


class StreetCutter(LineCutter):
    """Cuts the streets that each line runs along into pieces of at most `STREET_PIECE_M`.

    The part of a line that lies along no street becomes one piece that nothing can serve, so that
    it still counts in the task's length.
    """

    def __init__(self, streets: StreetMap, lines: Shapes, size_m: Floats) -> None:
        laid = snap_lines(streets, lines)
        used, position = np.unique(laid.street, return_inverse=True)
        super().__init__(streets.shapes[used], np.full(len(used), STREET_PIECE_M))
        # The network measures lengths on a plane, and this cutter on a sphere.
        scale = (self._length / streets.network.length_m[used])[position]
        counts = count_divisions(laid.to_m - laid.from_m, self._size_m[position]).astype(np.int64)
        run, index = enumerate_runs(counts)
        self._line = laid.line[run]
        self._street = laid.street[run]
        self._piece_length = (scale * (laid.to_m - laid.from_m) / counts)[run]
        self._piece_start = (self._start[position] + scale * laid.from_m)[run]
        self._piece_start += index * self._piece_length
        self._lines = lines
        self._line_size_m = size_m
        is_unlaid = np.bincount(laid.line, minlength=len(lines)) == 0
        self._off_lines = np.flatnonzero(is_unlaid | (laid.unlaid_m > _MAX_IGNORED_M))
        self._off_m = laid.unlaid_m[self._off_lines]

    def estimate_counts(self) -> Floats:
        """How many pieces each line has."""
        line = np.append(self._line, self._off_lines)
        return np.bincount(line, minlength=len(self._lines)).astype(np.float64)

    def cut(self) -> tuple[Ints, Floats, Floats]:
        """Each piece's line, its midpoint (lon, lat), and its length as a share of `size_m`."""
        line = np.append(self._line, self._off_lines)
        off_centres = shapely.get_coordinates(shapely.point_on_surface(self._off_outlines()))
        centres = np.concatenate([self._midpoints(), off_centres])
        return line, centres, np.append(self._piece_length, self._off_m) / self._line_size_m[line]

    def streets(self) -> Ints:
        """The street that each piece is a part of, or `OFF_NETWORK`."""
        return np.append(self._street, np.full(len(self._off_lines), OFF_NETWORK))

    def outlines(self) -> Shapes:
        """Each piece as a line."""
        on_streets = super().outlines() if len(self._line) else np.empty(0, object)
        return np.concatenate([on_streets, self._off_outlines()])

    def _intervals(self) -> tuple[Ints, Floats, Floats]:
        return self._line, self._piece_start, self._piece_length

    def _midpoints(self) -> Floats:
        middle = self._piece_start + self._piece_length / 2
        return self._interpolate(middle) if len(middle) else np.empty((0, 2))

    def _off_outlines(self) -> Shapes:
        """For each line that is partly off the network, what is left away from its pieces."""
        outlines, midpoints = self._lines[self._off_lines], self._midpoints()
        for row in np.flatnonzero(np.isin(self._off_lines, self._line)):
            pieces = shapely.multipoints(midpoints[self._line == self._off_lines[row]])
            rest = outlines[row].difference(pieces.buffer(STREET_PIECE_M / METRES_PER_DEGREE))
            outlines[row] = outlines[row] if rest.is_empty else rest
        return outlines
