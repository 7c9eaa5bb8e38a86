"""Where tasks can be served from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.model.grid import Grid

MAX_RANGE_ENTRIES = 50_000_000


@dataclass(frozen=True, eq=False)
class Ranges:
    """Task ranges as *spots*: parts of a cell from which one same set of tasks is served.

    A range made of whole cells needs one spot a cell. A circle in metres splits cells into
    several, which keeps both its chance and its overlap with other circles.

    Attributes:
        places: How many cells there are, plus one for outside.
        cell: Each spot's cell.
        share: The chance that a user in that cell is at the spot. A cell's shares sum to at most
            1; the rest of it serves nothing.
        serves: Spots by tasks, true where the spot is in range.
    """

    places: int
    cell: Ints
    share: Floats
    serves: sparse.csr_array

    @cached_property
    def chance(self) -> sparse.csc_array:
        """Places by tasks: the chance that a user in a cell is within a task's range."""
        spots = len(self.cell)
        shares = sparse.csr_array(
            (self.share, (self.cell, np.arange(spots))), shape=(self.places, spots)
        )
        return sparse.csc_array(shares @ self.serves.astype(np.float64))


def cell_ranges(grid: Grid, row: Ints, col: Ints, radius: Floats) -> Ranges:
    """For each task, the cells within `radius` cells of its centre, by Euclidean distance."""
    reach = np.minimum(np.floor(radius), max(grid.rows, grid.cols)).astype(np.int64)
    entries = np.minimum(2 * reach + 1, grid.rows) @ np.minimum(2 * reach + 1, grid.cols)
    if entries > MAX_RANGE_ENTRIES:
        raise InputError(
            f"The tasks' ranges span {entries:,} cells in all; the limit is "
            f"{MAX_RANGE_ENTRIES:,}. Use fewer --tasks, a smaller --radius or a coarser --grid."
        )
    cells, tasks = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for up in range(-min(reach.max(initial=0), grid.rows), grid.rows):
        near = np.flatnonzero((abs(up) <= reach) & (row + up >= 0) & (row + up < grid.rows))
        across = np.minimum(np.sqrt(radius[near] ** 2 - up**2), grid.cols).astype(np.int64)
        west = np.maximum(col[near] - across, 0)
        widths = np.minimum(col[near] + across, grid.cols - 1) - west + 1
        starts = (row[near] + up) * grid.cols + west
        cells.append(
            np.repeat(starts - np.cumsum(widths) + widths, widths) + np.arange(widths.sum())
        )
        tasks.append(np.repeat(near, widths))
    cell, task = np.concatenate(cells), np.concatenate(tasks)
    serves = sparse.csr_array(
        (np.ones(len(cell), np.bool_), (cell, task)), shape=(grid.places, len(row))
    )
    return Ranges(grid.places, np.arange(grid.places), np.ones(grid.places), serves)
