"""The `Ranges` class: the parts of the grid from which each task can be served."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Floats, Ints, enumerate_runs
from mcs_hybrid.errors import InputError
from mcs_hybrid.model.grid import Grid

MAX_RANGE_ENTRIES = 50_000_000


@dataclass(frozen=True, eq=False)
class Ranges:
    """The tasks' ranges, as spots. A spot is a part of a cell that serves one set of tasks.

    If ranges are made of whole cells, each cell is one spot. Circles in metres split a cell into
    several spots, which preserves both the chance of being in a circle and the circles' overlaps.

    Attributes:
        places: How many cells there are, plus one for outside.
        cell: Each spot's cell.
        share: The chance that a vehicle in that cell is in the spot. A cell's shares sum to at most
            1; the rest of the cell serves nothing.
        serves: Spots by tasks, true where the spot is in range.
    """

    places: int
    cell: Ints
    share: Floats
    serves: sparse.csr_array

    @cached_property
    def chance(self) -> sparse.csc_array:
        """Places by tasks: the chance that a vehicle in a cell is within a task's range."""
        spots = len(self.cell)
        shares = sparse.csr_array(
            (self.share, (self.cell, np.arange(spots))), shape=(self.places, spots)
        )
        return sparse.csc_array(shares @ self.serves)

    def expected_in_range(self, count: Floats) -> Floats:
        """For each task, the mean number of vehicles in range, given that of each place."""
        return np.asarray((count[self.cell] * self.share) @ self.serves)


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
    # In the row that is `dy` north of its centre, a range has one run of adjacent cells.
    for dy in range(-min(reach.max(initial=0), grid.rows), grid.rows):
        near = np.flatnonzero((abs(dy) <= reach) & (row + dy >= 0) & (row + dy < grid.rows))
        half_width = np.minimum(np.sqrt(radius[near] ** 2 - dy**2), grid.cols).astype(np.int64)
        west = np.maximum(col[near] - half_width, 0)
        widths = np.minimum(col[near] + half_width, grid.cols - 1) - west + 1
        starts = (row[near] + dy) * grid.cols + west
        run, position = enumerate_runs(widths)
        cells.append(starts[run] + position)
        tasks.append(near[run])
    cell, task = np.concatenate(cells), np.concatenate(tasks)
    serves = sparse.csr_array(
        (np.ones(len(cell), np.bool_), (cell, task)), shape=(grid.places, len(row))
    )
    return Ranges(grid.places, np.arange(grid.places), np.ones(grid.places), serves)
