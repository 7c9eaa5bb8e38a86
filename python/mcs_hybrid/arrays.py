"""Type aliases for NumPy arrays, and an indexing helper."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Bools: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Shapes: TypeAlias = NDArray[np.object_]
"""An array of shapely geometries, in degrees, with longitude first."""


def enumerate_runs(counts: Ints) -> tuple[Ints, Ints]:
    """For consecutive runs of `counts` items, return each item's run and its index in that run.

    For example, counts [2, 3] give runs [0, 0, 1, 1, 1] and indices [0, 1, 0, 1, 2].
    """
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def find_in(distinct: Ints, values: Ints) -> Ints:
    """The index of each of `values` in `distinct`, which needn't be sorted, or -1."""
    if not len(distinct):
        return np.full(len(values), -1)
    order = np.argsort(distinct, kind="stable")
    index = order.take(distinct.searchsorted(values, sorter=order), mode="clip")
    return np.where(distinct[index] == values, index, -1)
