"""GAS on any array of probabilities."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError

_MOST_MONEY = 2**62


@dataclass(frozen=True, eq=False)
class Selection:
    """`chosen` holds row indices, in the order in which they entered; `value` is their worth."""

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
        substitute: Whether to try one exchange after each addition.
        values: Each task's worth, 1 by default.
        costs: Each candidate's cost, a whole number from 1 (so count in cents); 1 by default.

    Raises:
        ValueError: If an argument is out of range or of the wrong shape.
    """
    matrix = _checked("probabilities", probabilities, 2)
    if not isinstance(budget, Real) or not budget >= 0 or budget % 1 != 0:
        raise InputError(f"budget must be a whole number from 0, not {budget!r}.")
    worth = None if values is None else _dense(_checked("values", values, 1))
    prices = None if costs is None else _whole(_dense(_checked("costs", costs, 1)))
    if hasattr(matrix, "tocsr"):
        rows = matrix.tocsr(copy=True)
        rows.sum_duplicates()
        starts, columns = rows.indptr.astype(np.int64), rows.indices.astype(np.int64)
        candidates = _core.Candidates.from_sparse(
            starts, columns, _dense(rows.data), rows.shape[1], worth, prices
        )
    else:
        candidates = _core.Candidates(_dense(matrix), worth, prices)
    return Selection(*candidates.select(min(int(budget), _MOST_MONEY), bool(substitute)))


def _checked(name: str, given: ArrayLike, dimensions: int) -> Any:
    array: Any = given if hasattr(given, "toarray") else np.asarray(given)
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


def _dense(array: Any) -> Floats:
    plain = array.toarray() if hasattr(array, "toarray") else array
    return np.require(plain, np.float64, ["C_CONTIGUOUS", "ALIGNED"])


def _whole(costs: Floats) -> Ints:
    if not np.all((costs >= 1) & (costs <= 2**53) & (costs == np.floor(costs))):
        raise InputError("costs must be whole numbers from 1 to 2**53. Count money in cents.")
    return costs.astype(np.int64)
