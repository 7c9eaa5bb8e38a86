"""The public `select` function, which runs GAS on any array of probabilities."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError

_MAX_BUDGET = 2**62
"""A larger budget is reduced to this, which fits the integers of the Rust core."""


@dataclass(frozen=True, eq=False)
class Selection:
    """The result of `select`.

    Attributes:
        chosen: The indices of the chosen rows, in the order in which they were added.
        value: The expected total value of the tasks that the chosen rows serve.
    """

    chosen: list[int]
    value: float


def select(
    probabilities: ArrayLike,
    budget: int,
    substitute: bool = True,
    *,
    values: ArrayLike | None = None,
    costs: ArrayLike | None = None,
) -> Selection:
    """Choose candidates by greedy adding and substitution (GAS; Chen et al., 2019).

    Maximises `sum_i values[i] * (1 - prod_j (1 - probabilities[j, i]))` over the chosen rows j.
    Ties go to the lowest row, and no row is added without a gain.

    Args:
        probabilities: Candidates by tasks, each from 0 to 1. A SciPy sparse matrix takes memory
            in proportion to its entries.
        budget: The most that the chosen rows may cost together.
        substitute: Whether to try one swap after each addition.
        values: Each task's value, 1 by default.
        costs: Each candidate's cost, a whole number from 1 (so count in cents); 1 by default.

    Raises:
        ValueError: If an argument is out of range or of the wrong shape.
    """
    matrix = _validate_array("probabilities", probabilities, 2)
    if not isinstance(budget, Real) or not budget >= 0 or budget % 1 != 0:
        raise InputError(f"budget must be a whole number from 0, not {budget!r}.")
    task_values = None if values is None else _to_dense(_validate_array("values", values, 1))
    row_costs = (
        None if costs is None else _integer_costs(_to_dense(_validate_array("costs", costs, 1)))
    )
    if hasattr(matrix, "tocsr"):
        rows = matrix.tocsr(copy=True)
        rows.sum_duplicates()
        starts, columns = rows.indptr.astype(np.int64), rows.indices.astype(np.int64)
        candidates = _core.Candidates.from_sparse(
            starts, columns, _to_dense(rows.data), rows.shape[1], task_values, row_costs
        )
    else:
        candidates = _core.Candidates(_to_dense(matrix), task_values, row_costs)
    return Selection(*candidates.select(min(int(budget), _MAX_BUDGET), bool(substitute)))


def _validate_array(name: str, value: ArrayLike, dimensions: int) -> Any:
    """Check the type and size of a dense or sparse array, and return the array."""
    array: Any = value if hasattr(value, "toarray") else np.asarray(value)
    if array.dtype.kind not in "biuf" or array.ndim != dimensions:
        raise InputError(
            f"{name} must be a {dimensions}-dimensional array of real numbers, "
            f"not {array.ndim}-dimensional of {array.dtype}."
        )
    entries = array.nnz if hasattr(array, "tocsr") else math.prod(array.shape)
    if max(array.shape) >= 2**31 or entries >= 2**32:
        raise InputError(
            f"{name} has shape {array.shape}; the limit is 2**32 entries, 2**31 a side."
        )
    return array


def _to_dense(array: Any) -> Floats:
    dense = array.toarray() if hasattr(array, "toarray") else array
    return np.require(dense, np.float64, ["C_CONTIGUOUS", "ALIGNED"])


def _integer_costs(costs: Floats) -> Ints:
    if not np.all((costs >= 1) & (costs <= 2**53) & (costs == np.floor(costs))):
        raise InputError("costs must be whole numbers from 1 to 2**53. Count money in cents.")
    return costs.astype(np.int64)
