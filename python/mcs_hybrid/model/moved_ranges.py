"""Copies of tasks' ranges at nearby places, which smooth a small sample of places."""

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Floats, Ints, enumerate_runs
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.ranges import Ranges

_NEW_SPOTS = 8
"""The part of a cell that is in no known range is split into this many spots."""


def with_moved_copies(
    ranges: Ranges, grid: Grid, tasks: Ints, copies: int, rng: np.random.Generator
) -> Ranges:
    """These ranges, followed `copies` times by those of `tasks`, each moved by whole cells.

    A move is Gaussian, and its deviation is the distance to the nearest other of `tasks`. Copies of
    a cluster therefore stay in the cluster, and a place that is asked for twice doesn't move.
    """
    chance = sparse.csc_array(ranges.chance[:, tasks])
    cells = np.column_stack(np.divmod(np.arange(grid.places), grid.cols))
    centre = (chance.T @ cells) / np.maximum(chance.sum(axis=0), 1e-300)[:, None]
    distance = np.linalg.norm(centre[:, None] - centre, axis=2)
    nearest = np.sort(distance, axis=1)[:, min(1, len(tasks) - 1)]
    source = np.tile(np.arange(len(tasks)), copies)
    target = centre[source] + rng.normal(size=(len(source), 2)) * nearest[source, None]
    last = np.array([grid.rows - 1, grid.cols - 1])
    target = (last - abs(last - abs(target))).clip(0)  # It is reflected at the grid's edges.
    entries = sparse.coo_array(chance[:, source])
    moved = cells[entries.row] + np.rint(target - centre[source]).astype(np.int64)[entries.col]
    inside = np.all((moved >= 0) & (moved <= last), axis=1)
    cell = moved[inside, 0] * grid.cols + moved[inside, 1]
    task = entries.col[inside].astype(np.int64)
    return _with_more(ranges, len(source), task, cell, entries.data[inside], rng)


def _with_more(
    ranges: Ranges, count: int, task: Ints, cell: Ints, share: Floats, rng: np.random.Generator
) -> Ranges:
    """Add `count` ranges. Each entry gives `task` random spots with about `share` of `cell`."""
    unused = 1 - np.bincount(ranges.cell, ranges.share, ranges.places)
    split = np.repeat(np.unique(cell[unused[cell] > 1e-9]), _NEW_SPOTS)
    spot_cell = np.append(ranges.cell, split)
    spot_share = np.append(ranges.share, unused[split] / _NEW_SPOTS)
    # The spots lie end to end on a line, on which cell `c` runs from `c` to `c + 1`.
    order = np.argsort(spot_cell, kind="stable")
    cells, shares = spot_cell[order], spot_share[order]
    before = shares.cumsum() - shares
    middle = cells + before - before[cells.searchsorted(cells)] + shares / 2
    begin = cell + rng.random(len(cell)) * (1 - share)
    first = middle.searchsorted(begin)
    entry, position = enumerate_runs(middle.searchsorted(begin + share) - first)
    known = sparse.coo_array(ranges.serves)
    spot: Ints = np.append(known.row, order[first[entry] + position])
    column: Ints = np.append(known.col, known.shape[1] + task[entry])
    shape: tuple[int, int] = len(spot_cell), known.shape[1] + count
    ones: Floats = np.ones(len(spot))
    serves = sparse.csr_array((ones, (spot, column)), shape=shape)
    return Ranges(ranges.places, spot_cell, spot_share, serves.astype(np.bool_))
