"""Works out why each task was missed, wholly or in part."""

from collections.abc import Sequence

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.hindsight.candidates import Candidates
from mcs_hybrid.campaign.state import Problem, Recruitment

AT_ANY_BUDGET = {
    "no step": "No slot of the campaign starts within the task's window, or has a stint in it.",
    "nobody in range": "No vehicle was in range at any step, or in any stint, of its window.",
    "no valid measurement": "Vehicles were in range, but all or part of it got too few valid "
    "measurements from them.",
    "partly out of range": "Some of it could be served, but too few vehicles came by for all its "
    "parts, periods and passes.",
}
"""The reasons of the tasks that no budget would fulfil. They depend only on the traces."""
AT_THIS_BUDGET = {
    "cap reached": "Everyone in range had been recruited as often as the cap allows.",
    "budget spent": "Someone was in range, but cost more than was left.",
    "passed over": "Someone in range was affordable, but wasn't asked.",
    "not delivered": "A recruit was likely to pass it, and didn't. Another vehicle did.",
    "measurement failed": "A recruit passed it with no valid measurement. Another vehicle had one.",
}
"""The reasons of the other tasks, in order of how near the task came to being served."""
REASONS = AT_ANY_BUDGET | AT_THIS_BUDGET
_INDEX = {reason: index for index, reason in enumerate(REASONS)}


def miss_reasons(
    problem: Problem,
    task: Ints,
    candidates: Candidates,
    passed: Candidates,
    recruitments: Sequence[Recruitment],
) -> list[str | None]:
    """For each task, one of `REASONS`, or None if it was fulfilled.

    `task` has each piece's task. `passed` is what `candidates` would be if no piece needed a
    measurement.
    """
    served = np.array([piece for each in recruitments for piece in each.served], np.int64)
    is_missed = np.bincount(served, minlength=len(task)) < problem.passes
    reason = np.full(task.max() + 1, -1)
    by_piece = _nearest_outcomes(problem, candidates, passed, recruitments)
    np.maximum.at(reason, task[is_missed], by_piece[is_missed])
    fixed = _reasons_at_any_budget(problem, task, candidates, passed)
    names = [*REASONS, None]  # A fulfilled task has -1, which selects None.
    return [names[each] for each in np.where((reason >= 0) & (fixed >= 0), fixed, reason)]


def _reasons_at_any_budget(
    problem: Problem, task: Ints, candidates: Candidates, passed: Candidates
) -> Ints:
    """For each task, the index of its reason, or -1 if recruiting everyone would fulfil it."""
    can_serve, came_by = (each.serves.sum(axis=0) for each in (candidates, passed))
    is_short = can_serve < problem.passes
    cases = {
        "no step": np.bincount(task, problem.tasks.first_slot <= problem.tasks.last_slot) == 0,
        "nobody in range": np.bincount(task, came_by + can_serve) == 0,
        "no valid measurement": np.bincount(task, is_short & (came_by > can_serve)) > 0,
        "partly out of range": np.bincount(task, is_short) > 0,
    }
    return np.select(list(cases.values()), [_INDEX[reason] for reason in cases], -1)


def _nearest_outcomes(
    problem: Problem,
    candidates: Candidates,
    passed: Candidates,
    recruitments: Sequence[Recruitment],
) -> Ints:
    """For each piece, the index of the last of `AT_THIS_BUDGET` that holds at any of its steps."""
    times_recruited = np.zeros(len(problem.costs), np.int64)
    # A budget that is renewed has a limit for each period, as well as its total.
    begins, ends, left = np.array([(0, problem.period, problem.budget), *problem.limits]).T
    candidate_reason = np.zeros(len(candidates), np.int64)
    later = list(recruitments)[::-1]
    slots = np.unique(candidates.slot, return_index=True, return_counts=True)
    for slot, first, count in zip(*slots, strict=True):
        while later and later[-1].slot < slot:
            recruitment = later.pop()
            times_recruited[recruitment.vehicle] += 1
            left[(begins <= recruitment.slot) & (recruitment.slot < ends)] -= recruitment.spent
        budget_left = left[(begins <= slot) & (slot < ends)].min()
        vehicles = candidates.vehicle[first : first + count]
        under_cap = times_recruited[vehicles] < (problem.cap or problem.period)
        affordable = under_cap & (problem.costs[vehicles] <= budget_left)
        # The next two reasons are "budget spent" and "passed over".
        candidate_reason[first : first + count] = _INDEX["cap reached"] + under_cap + affordable
    reason, serves = np.zeros(len(problem.tasks), np.int64), candidates.serves
    np.maximum.at(reason, serves.indices, np.repeat(candidate_reason, np.diff(serves.indptr)))
    stints = [each for each in recruitments if each.end > each.begin]
    for stint in stints:
        reason[list({*stint.expected} - {*stint.served})] = _INDEX["not delivered"]
    for stint in stints if passed is not candidates else ():
        unmeasured = _pieces_of(passed, stint) - _pieces_of(candidates, stint)
        reason[list(unmeasured)] = _INDEX["measurement failed"]
    return reason


def _pieces_of(candidates: Candidates, stint: Recruitment) -> set[int]:
    rows = np.flatnonzero((candidates.slot == stint.slot) & (candidates.vehicle == stint.vehicle))
    return {piece for row in rows.tolist() for piece in candidates.pieces(row).tolist()}
