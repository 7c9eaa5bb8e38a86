"""The `Grid` class, which divides a box into equal cells."""

import re
from dataclasses import dataclass

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.geo import Box
from mcs_hybrid.options import parse_list

MAX_CELLS = 250_000


@dataclass(frozen=True)
class Grid:
    """A box divided into cells, which are numbered `row * cols + col` from the south-west."""

    box: Box
    rows: int = 20
    cols: int = 30

    def __post_init__(self) -> None:
        _check_shape(self.rows, self.cols)

    @property
    def outside(self) -> int:
        """The index that means "not in any cell". It is one more than the last cell's."""
        return self.rows * self.cols

    @property
    def places(self) -> int:
        """How many places a vehicle can be in: every cell, and outside."""
        return self.outside + 1

    def locate(self, lat: Floats, lon: Floats) -> Ints:
        """The cell of each point. A cell includes its south and west edges. NaN is outside."""
        box = self.box
        cells = _row_or_column(lat, box.south, box.north, self.rows)
        cells *= self.cols
        cells += _row_or_column(lon, box.west, box.east, self.cols)
        cells[~box.contains(lat, lon)] = self.outside
        return cells.astype(np.int64)

    def point(self, row: Floats, col: Floats) -> tuple[Floats, Floats]:
        """Latitude and longitude of a fractional row and column; (0.5, 0.5) is cell 0's centre."""
        box = self.box
        return (
            box.south + row * (box.north - box.south) / self.rows,
            box.west + col * (box.east - box.west) / self.cols,
        )


def _row_or_column(degrees: Floats, low: float, high: float, count: int) -> Floats:
    """The row or column, as a whole float. The steps work in place, since arrays may be large."""
    # An edge that is typed in decimals, such as 41.855, can be rounded to just below itself. The
    # 1e-9, which is far below the precision of GPS, keeps it in the cell that includes that edge.
    position = np.clip(degrees, low, high, dtype=np.float64)
    position -= low
    position *= count / (high - low)
    position += 1e-9
    return np.asarray(np.minimum(np.floor(position, out=position), count - 1, out=position))


def _check_shape(rows: int, cols: int) -> None:
    """Raise `InputError` if a grid would have no cells or too many."""
    check_integer("The grid's rows", rows, 1, MAX_CELLS)
    check_integer("The grid's columns", cols, 1, MAX_CELLS)
    if rows * cols > MAX_CELLS:
        raise InputError(
            f"A {rows}x{cols} grid has {rows * cols:,} cells; the limit is {MAX_CELLS:,}. "
            "Choose a coarser --grid."
        )


def parse_shape(value: object) -> tuple[int, int]:
    """The rows and columns of a grid, from a pair or from the text `ROWSxCOLUMNS`."""
    text = value if isinstance(value, str) else "x".join(map(str, parse_list(value)))
    match = re.fullmatch(r"\s*(\d{1,12})\s*[xX]\s*(\d{1,12})\s*", text)
    if not match:
        raise InputError(f"The grid {text!r} isn't ROWSxCOLUMNS, such as 20x30.")
    rows, cols = int(match[1]), int(match[2])
    _check_shape(rows, cols)
    return rows, cols
