"""The most that any recruiter could have achieved, knowing the true future."""

import math
import time
from numbers import Real
from typing import Any

import numpy as np
from scipy import optimize, sparse

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints, enumerate_runs
from mcs_hybrid.campaign.hindsight import solver
from mcs_hybrid.campaign.hindsight.candidates import Candidates
from mcs_hybrid.campaign.simulator import Outcome
from mcs_hybrid.campaign.state import CampaignState, Problem, Recruitment
from mcs_hybrid.errors import InputError

DEFAULT_TIME_LIMIT = 60.0


def check_time_limit(seconds: float) -> None:
    """Refuse a time limit that isn't a positive number."""
    if not isinstance(seconds, Real) or not 0 < float(seconds) < math.inf:
        raise InputError(f"--time-limit must be a number of seconds above 0, not {seconds!r}.")


def optimum(
    terms: Problem, candidates: Candidates, time_limit: float = DEFAULT_TIME_LIMIT
) -> Outcome:
    """Solve budgeted maximum coverage over the true paths, as an integer programme on HiGHS.

    Maximise `sum_i value_i y_i`, where `y_i` is at most the passes that piece i wants and the sum
    of x over the readings that serve it, within the budget and the cap, and with no two stints of
    a user overlapping. If time runs out, the outcome holds the best recruits found and its `bound`
    is what was proven.
    """
    began = time.perf_counter()
    readings, passes = _worth_considering(terms, candidates), terms.passes
    picks: list[Recruitment] = []
    bound = None
    if len(readings.vehicle):
        chosen, bound = _solve(terms, readings, time_limit)
        if bound is not None:  # Cut short, the solver may have found little or nothing.
            chosen = max(chosen, _greedy(terms, readings), key=lambda x: _worth(terms, readings, x))
        books = CampaignState.initial(len(terms.tasks))
        for reading in _without_idle(chosen, readings, passes).tolist():
            slot, user = int(readings.slot[reading]), int(readings.vehicle[reading])
            earned = books.credit(readings.pieces(reading).tolist(), passes)
            picks.append(Recruitment(slot, user, int(terms.costs[user]), earned))
    return Outcome.of(picks, terms, time.perf_counter() - began, bound)


def _worth_considering(terms: Problem, readings: Candidates) -> Candidates:
    """Leave out those that cost too much, and those that another in their slot outdoes."""
    useful = np.arange(len(readings.vehicle))
    # Otherwise one that is outdone may be needed: as a further pass, or to save the better one.
    if terms.cap is None and readings.spacing == 1 and terms.passes.max() == 1:
        kept = []
        for rows in np.split(useful, np.flatnonzero(np.diff(readings.slot)) + 1):
            serves = readings.serves[rows].astype(np.bool_)
            table = serves[:, np.unique(serves.indices)].toarray(order="C")
            kept.append(rows[_core.undominated(table, terms.costs[readings.vehicle[rows]])])
        useful = np.concatenate(kept)
    return readings.take(useful[terms.costs[readings.vehicle[useful]] <= terms.budget])


def _overlaps(readings: Candidates) -> sparse.csr_array:
    """A row for each reading: it and its user's next ones that start before it ends."""
    key = readings.vehicle * (readings.slot.max() + readings.spacing) + readings.slot
    order = np.argsort(key)
    sizes = key[order].searchsorted(key[order] + readings.spacing) - np.arange(len(key))
    row, nth = enumerate_runs(sizes)
    return sparse.csr_array((np.ones(len(row)), (row, order[row + nth])))


def _solve(terms: Problem, offered: Candidates, time_limit: float) -> tuple[Ints, float | None]:
    user, serves, passes = offered.vehicle, offered.serves, terms.passes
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
    if offered.spacing > 1:
        blocks.append([_overlaps(offered), None])
        limits.append(np.ones(readings))
    result = solver.milp(
        np.concatenate([np.zeros(readings), -value / scale]),
        integrality=np.concatenate([np.ones(readings, np.int64), np.zeros(tasks, np.int64)]),
        bounds=optimize.Bounds(0, np.concatenate([np.ones(readings), passes])),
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
    bound = _worth(terms, offered, np.arange(readings))
    if result.mip_dual_bound is not None and np.isfinite(result.mip_dual_bound):
        bound = min(bound, -result.mip_dual_bound * scale)
    whole = bool(np.all(value == np.rint(value)))
    return affordable, float(math.floor(bound + 1e-6)) if whole else bound


def _worth(terms: Problem, readings: Candidates, chosen: Ints) -> float:
    passes = np.minimum(readings.serves[chosen].sum(axis=0), terms.passes)
    return float(terms.tasks.value @ passes)


def _greedy(terms: Problem, readings: Candidates) -> Ints:
    """A good choice, among slots far enough apart that no stints overlap."""
    rows = np.flatnonzero(readings.slot % readings.spacing == 0)
    some, passes = readings.take(rows), terms.passes
    starts, pieces = (x.astype(np.int64) for x in (some.serves.indptr, some.serves.indices))
    worth, costs = terms.tasks.value * passes, terms.costs[some.vehicle]
    table = _core.Candidates.from_sparse(
        starts, pieces, 1 / passes[pieces], len(worth), worth, costs
    )
    caps = np.full(len(terms.costs), terms.cap or terms.period)
    return np.sort(rows[table.select(terms.budget, False, some.vehicle, caps)[0]])


def _without_idle(chosen: Ints, readings: Candidates, passes: Ints) -> Ints:
    """Drop readings that the others make needless: spare budget is free to the solver."""
    times = readings.serves[chosen].sum(axis=0)
    keep = np.ones(len(chosen), np.bool_)
    for index, reading in reversed(list(enumerate(chosen))):
        tasks = readings.pieces(reading)
        if np.all(times[tasks] > passes[tasks]):
            times[tasks] -= 1
            keep[index] = False
    return chosen[keep]
