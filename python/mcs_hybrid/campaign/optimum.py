"""The most that any recruiter could have achieved, knowing the true future."""

import math
import time
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import optimize, sparse

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.loop import Books, Outcome, Pick, Sighting, Terms
from mcs_hybrid.errors import InputError

DEFAULT_TIME_LIMIT = 60.0


def check_time_limit(seconds: float) -> None:
    """Refuse a time limit that isn't a positive number."""
    if not isinstance(seconds, Real) or not 0 < float(seconds) < math.inf:
        raise InputError(f"--time-limit must be a number of seconds above 0, not {seconds!r}.")


def optimum(
    terms: Terms, sightings: Sequence[Sighting], time_limit: float = DEFAULT_TIME_LIMIT
) -> Outcome:
    """Solve budgeted maximum coverage over the true positions, as an integer programme on HiGHS.

    Maximise `sum_i value_i y_i`, where `y_i <= sum of x over the readings that serve task i`,
    within the budget and the cap. If time runs out, the outcome holds the best recruits found
    and its `bound` is what was proven.
    """
    began = time.perf_counter()
    at, user, serves = _readings(terms, sightings)
    picks: list[Pick] = []
    bound = None
    if len(user):
        chosen, bound = _solve(terms, user, serves, time_limit)
        chosen = _without_idle(chosen, serves)
        books = Books(np.ones(len(terms.tasks), np.bool_))
        for index, seen in enumerate(sightings):
            picks += books.record(terms, seen, user[chosen[at[chosen] == index]].tolist())
    return Outcome.of(picks, terms.tasks, time.perf_counter() - began, bound)


def _readings(terms: Terms, sightings: Sequence[Sighting]) -> tuple[Ints, Ints, sparse.csr_array]:
    """The readings worth considering: their sighting, their user, and readings by tasks."""
    none = np.empty(0, np.int64)
    at, users, rows, cols = [none], [none], [none], [none]
    count = 0
    for index, seen in enumerate(sightings):
        if terms.cap is None:
            useful = np.array(_core.undominated(seen.serves, terms.costs), np.int64)
        else:  # A user who is outdone now may be needed to save the better one for later.
            useful = np.flatnonzero(seen.serves.any(axis=1))
        useful = useful[terms.costs[useful] <= terms.budget]
        row, col = np.nonzero(seen.serves[useful])
        at.append(np.full(len(useful), index))
        users.append(useful)
        rows.append(count + row)
        cols.append(seen.due[col])
        count += len(useful)
    row, col = np.concatenate(rows), np.concatenate(cols)
    serves = sparse.csr_array((np.ones(len(row)), (row, col)), shape=(count, len(terms.tasks)))
    return np.concatenate(at), np.concatenate(users), serves


def _solve(
    terms: Terms, user: Ints, serves: sparse.csr_array, time_limit: float
) -> tuple[Ints, float | None]:
    readings, tasks = serves.shape
    # Small whole numbers keep the solver's tolerances from mattering.
    unit = int(np.gcd.reduce(terms.costs[user]))
    costs, budget = terms.costs[user] // unit, terms.budget // unit
    value = terms.tasks.value
    scale = float(value[value > 0].min(initial=value.max())) or 1.0
    blocks: list[list[Any]] = [
        [-serves.T, sparse.eye_array(tasks)],
        [sparse.csr_array(costs[None, :]), None],
    ]
    limits: list[Floats] = [np.zeros(tasks), np.array([float(budget)])]
    if terms.cap is not None:
        asks = sparse.csr_array((np.ones(readings), (user, np.arange(readings))))
        blocks.append([asks, None])
        limits.append(np.full(asks.shape[0], float(terms.cap)))
    result = optimize.milp(
        np.concatenate([np.zeros(readings), -value / scale]),
        integrality=np.concatenate([np.ones(readings, np.int64), np.zeros(tasks, np.int64)]),
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(
            sparse.block_array(blocks, format="csr", dtype=np.float64), ub=np.concatenate(limits)
        ),
        options={"time_limit": time_limit, "mip_rel_gap": 0},
    )
    found = np.zeros(readings) if result.x is None else result.x[:readings]
    chosen = np.flatnonzero(found > 0.5)
    # With prices of many digits, a tolerance can still let a solution pass the budget by a unit.
    affordable = chosen[np.cumsum(costs[chosen]) <= budget]
    if result.status == 0 and len(affordable) == len(chosen):
        return chosen, None
    bound = float(value[np.unique(serves.indices)].sum())
    if result.mip_dual_bound is not None and np.isfinite(result.mip_dual_bound):
        bound = min(bound, -result.mip_dual_bound * scale)
    whole = bool(np.all(value == np.rint(value)))
    return affordable, float(math.floor(bound + 1e-6)) if whole else bound


def _without_idle(chosen: Ints, serves: sparse.csr_array) -> Ints:
    """Drop readings that the others make needless: spare budget is free to the solver."""
    times = serves[chosen].sum(axis=0)
    keep = np.ones(len(chosen), np.bool_)
    for index, reading in reversed(list(enumerate(chosen))):
        tasks = serves.indices[serves.indptr[reading] : serves.indptr[reading + 1]]
        if np.all(times[tasks] > 1):
            times[tasks] -= 1
            keep[index] = False
    return chosen[keep]
