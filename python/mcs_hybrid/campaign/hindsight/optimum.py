"""The hindsight optimum: the most value that any policy could earn if it knew the future."""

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
from mcs_hybrid.campaign.hindsight.upper_bound import upper_bound
from mcs_hybrid.campaign.simulator import Outcome
from mcs_hybrid.campaign.state import CampaignState, Problem, Recruitment
from mcs_hybrid.errors import InputError

DEFAULT_TIME_LIMIT = 60.0


def check_time_limit(seconds: float) -> None:
    """Raise `InputError` unless the time limit is a positive number."""
    if not isinstance(seconds, Real) or not 0 < float(seconds) < math.inf:
        raise InputError(f"--time-limit must be a number of seconds above 0, not {seconds!r}.")


def optimum(
    problem: Problem, candidates: Candidates, time_limit: float = DEFAULT_TIME_LIMIT
) -> Outcome:
    """Solve budgeted maximum coverage over the true paths, as an integer programme with HiGHS.

    A binary `x_c` chooses candidate c. Maximise `sum_i value_i y_i`, where `y_i` is at most the
    passes that piece i wants, and at most the sum of x over the candidates that serve it. The
    budget and the cap hold, and no two stints of a vehicle overlap. If time runs out, the outcome
    has the best recruitments that were found, and its `bound` is the proven upper bound.
    """
    began = time.perf_counter()
    if problem.declines is not None:
        declined = problem.declines[candidates.vehicle, candidates.slot]
        candidates = candidates.take(np.flatnonzero(~declined))
    candidates = _useful_candidates(problem, candidates)
    recruitments, bound = [], None
    if len(candidates):
        chosen, bound = _solve(problem, candidates, time_limit)
        if bound is not None:  # A solver that ran out of time may have found little or nothing.
            greedy = _choose_greedily(problem, candidates)
            chosen = max(chosen, greedy, key=lambda rows: _value(problem, candidates, rows))
        state = CampaignState.initial(len(problem.tasks))
        for row in _drop_redundant(chosen, candidates, problem.passes).tolist():
            slot, vehicle = int(candidates.slot[row]), int(candidates.vehicle[row])
            served = state.credit(candidates.pieces(row).tolist(), problem.passes)
            recruitments.append(Recruitment(slot, vehicle, int(problem.costs[vehicle]), served))
    return Outcome.of(recruitments, problem, time.perf_counter() - began, bound)


def _useful_candidates(problem: Problem, candidates: Candidates) -> Candidates:
    """Leave out candidates that cost more than the budget or are dominated within their slot."""
    useful, costs = np.arange(len(candidates)), problem.costs[candidates.vehicle]
    # Otherwise a dominated candidate may be needed: for a further pass, or so that the better
    # vehicle stays available for another slot.
    if problem.cap is None and candidates.spacing == 1 and problem.passes.max() == 1:
        kept = []
        for rows in np.split(useful, np.flatnonzero(np.diff(candidates.slot)) + 1):
            serves = candidates.serves[rows].astype(np.bool_)
            table = serves[:, np.unique(serves.indices)].toarray(order="C")
            kept.append(rows[_core.undominated(table, costs[rows])])
        useful = np.concatenate(kept)
    return candidates.take(useful[costs[useful] <= problem.budget])


def _overlaps(candidates: Candidates) -> sparse.csr_array:
    """A row for each candidate, marking it and its vehicle's later stints that overlap it."""
    key = candidates.vehicle * (candidates.slot.max() + candidates.spacing) + candidates.slot
    order = np.argsort(key)
    sizes = key[order].searchsorted(key[order] + candidates.spacing) - np.arange(len(key))
    row, nth = enumerate_runs(sizes)
    return sparse.csr_array((np.ones(len(row)), (row, order[row + nth])))


def _solve(problem: Problem, candidates: Candidates, seconds: float) -> tuple[Ints, float | None]:
    """The chosen rows of `candidates` and, unless they are proven optimal, an upper bound."""
    vehicle, value = candidates.vehicle, problem.tasks.value
    count, pieces = candidates.serves.shape
    # Costs and values are scaled to small numbers, so that the solver's tolerances don't matter.
    unit = int(np.gcd.reduce(problem.costs[vehicle]))
    costs, budget = problem.costs[vehicle] // unit, problem.budget // unit
    scale = float(value[value > 0].min(initial=value.max())) or 1.0
    # Each block of constraints has a part for the variables x and a part for the variables y.
    blocks: list[list[Any]] = [
        [-candidates.serves.T, sparse.eye_array(pieces)],
        [sparse.csr_array(costs[None, :]), None],
    ]
    limits: list[Floats] = [np.zeros(pieces), np.array([float(budget)])]
    for first, end, most in problem.limits:
        is_inside = (first <= candidates.slot) & (candidates.slot < end)
        blocks.append([sparse.csr_array((costs * is_inside)[None, :]), None])
        limits.append(np.array([float(most // unit)]))
    if problem.cap is not None:
        by_vehicle = sparse.csr_array((np.ones(count), (vehicle, np.arange(count))))
        blocks.append([by_vehicle, None])
        limits.append(np.full(by_vehicle.shape[0], float(problem.cap)))
    if candidates.spacing > 1:
        blocks.append([_overlaps(candidates), None])
        limits.append(np.ones(count))
    result = solver.milp(
        np.concatenate([np.zeros(count), -value / scale]),
        integrality=np.concatenate([np.ones(count, np.int64), np.zeros(pieces, np.int64)]),
        bounds=optimize.Bounds(0, np.concatenate([np.ones(count), problem.passes])),
        constraints=optimize.LinearConstraint(
            sparse.block_array(blocks, format="csr", dtype=np.float64), ub=np.concatenate(limits)
        ),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    x = np.zeros(count) if result.x is None else result.x[:count]
    chosen = np.flatnonzero(x > 0.5)
    # With prices of many digits, a tolerance can still let a solution exceed the budget by a unit.
    affordable = _affordable(problem, candidates, chosen)
    if result.status == 0 and len(affordable) == len(chosen):
        return chosen, None
    bound = min(_value(problem, candidates, np.arange(count)), upper_bound(problem, candidates))
    if result.mip_dual_bound is not None and np.isfinite(result.mip_dual_bound):
        bound = min(bound, -result.mip_dual_bound * scale)
    is_integral = bool(np.all(value == np.rint(value)))
    return affordable, float(math.floor(bound + 1e-6)) if is_integral else bound


def _value(problem: Problem, candidates: Candidates, chosen: Ints) -> float:
    passes = np.minimum(candidates.serves[chosen].sum(axis=0), problem.passes)
    return float(problem.tasks.value @ passes)


def _choose_greedily(problem: Problem, candidates: Candidates) -> Ints:
    """A good choice of rows. It uses only slots that are too far apart for stints to overlap."""
    rows = np.flatnonzero(candidates.slot % candidates.spacing == 0)
    spaced, passes = candidates.take(rows), problem.passes
    starts, pieces = (x.astype(np.int64) for x in (spaced.serves.indptr, spaced.serves.indices))
    value, costs = problem.tasks.value * passes, problem.costs[spaced.vehicle]
    table = _core.Candidates.from_sparse(
        starts, pieces, 1 / passes[pieces], len(value), value, costs
    )
    caps = np.full(len(problem.costs), problem.cap or problem.period)
    best_first = rows[table.select(problem.budget, False, spaced.vehicle, caps)[0]]
    return np.sort(_affordable(problem, candidates, best_first))


def _affordable(problem: Problem, candidates: Candidates, rows: Ints) -> Ints:
    """Leave out the last of some rows until the rest keep every limit on the money."""
    for first, end, most in (*problem.limits, (0, problem.period, problem.budget)):
        is_inside = (first <= candidates.slot[rows]) & (candidates.slot[rows] < end)
        spent = np.cumsum(problem.costs[candidates.vehicle[rows]] * is_inside)
        rows = rows[~is_inside | (spent <= most)]
    return rows


def _drop_redundant(chosen: Ints, candidates: Candidates, passes: Ints) -> Ints:
    """Drop chosen rows that add no value. The solver has no reason to save spare money."""
    times_served = candidates.serves[chosen].sum(axis=0)
    keep = np.ones(len(chosen), np.bool_)
    for index, row in reversed(list(enumerate(chosen))):
        pieces = candidates.pieces(row)
        if np.all(times_served[pieces] > passes[pieces]):
            times_served[pieces] -= 1
            keep[index] = False
    return chosen[keep]
