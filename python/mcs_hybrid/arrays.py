"""Type aliases for NumPy arrays, and helpers for indexing."""

from typing import Any, TypeAlias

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


def unique_rows(*columns: NDArray[Any]) -> tuple[Ints, Ints]:
    """A row of each distinct combination of values, in sorted order, and each row's combination.

    This is `np.unique` with `axis=0`, which is many times slower. No value may be NaN.
    """
    group = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        values, rank = np.unique(column, return_inverse=True)
        group = (
            np.unique(group * len(values) + rank, return_inverse=True)[1] if group.any() else rank
        )
    rows = np.empty(group.max(initial=-1) + 1, np.int64)
    rows[group] = np.arange(len(group))
    return rows, group


def find_in(distinct: Ints, values: Ints) -> Ints:
    """The index of each of `values` in `distinct`, which needn't be sorted, or -1."""
    if not len(distinct):
        return np.full(len(values), -1)
    order = np.argsort(distinct, kind="stable")
    index = order.take(distinct.searchsorted(values, sorter=order), mode="clip")
    return np.where(distinct[index] == values, index, -1)
