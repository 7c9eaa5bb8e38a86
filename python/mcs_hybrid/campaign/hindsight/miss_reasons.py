"""Works out why each piece was missed."""

from collections.abc import Sequence

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.hindsight.candidates import Candidates
from mcs_hybrid.campaign.state import Problem, Recruitment

REASONS = {
    "no step": "No slot of the campaign starts within the task's window, or has a stint in it.",
    "nobody in range": "No vehicle was in range at any step, or in any stint, of its window. "
    "No budget would help.",
    "cap reached": "Everyone in range had been recruited as often as the cap allows.",
    "budget spent": "Someone was in range, but cost more than was left.",
    "passed over": "Someone in range was affordable, but wasn't asked.",
    "not delivered": "A recruit was likely to pass it, and didn't.",
}
"""The reasons and their explanations, in order of how near the task came to being served."""


def miss_reasons(
    problem: Problem, candidates: Candidates, recruitments: Sequence[Recruitment]
) -> Ints:
    """For each piece, the index of the last of `REASONS` that holds at any of its steps."""
    times_recruited, budget_left = np.zeros(len(problem.costs), np.int64), problem.budget
    candidate_reason = np.zeros(len(candidates), np.int64)
    later = list(recruitments)[::-1]
    slots = np.unique(candidates.slot, return_index=True, return_counts=True)
    for slot, first, count in zip(*slots, strict=True):
        while later and later[-1].slot < slot:
            recruitment = later.pop()
            times_recruited[recruitment.vehicle] += 1
            budget_left -= recruitment.spent
        vehicles = candidates.vehicle[first : first + count]
        under_cap = times_recruited[vehicles] < (problem.cap or problem.period)
        affordable = under_cap & (problem.costs[vehicles] <= budget_left)
        # 2 is "cap reached", 3 is "budget spent" and 4 is "passed over".
        candidate_reason[first : first + count] = 2 + under_cap + affordable
    reason = (problem.tasks.first_slot <= problem.tasks.last_slot).astype(np.int64)
    serves = candidates.serves
    np.maximum.at(reason, serves.indices, np.repeat(candidate_reason, np.diff(serves.indptr)))
    stints = (each for each in recruitments if each.end > each.begin)
    reason[[piece for stint in stints for piece in stint.expected]] = len(REASONS) - 1
    return reason
