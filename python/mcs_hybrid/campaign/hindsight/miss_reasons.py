"""Why pieces went unserved."""

from collections.abc import Sequence

import numpy as np

from mcs_hybrid.arrays import Bools, Ints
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
"""Ordered by how near the task came to being served."""


def nearness(
    terms: Problem, readings: Candidates, stepped: Bools, picks: Sequence[Recruitment]
) -> Ints:
    """For each piece, the index in `REASONS` of the nearest that any step came to serving it.

    `stepped` marks the pieces that were due at some step.
    """
    asked, left = np.zeros(len(terms.costs), np.int64), terms.budget
    cleared = np.zeros(len(readings.vehicle), np.int64)
    waiting = list(picks)[::-1]
    for slot, first, size in zip(*np.unique(readings.slot, True, False, True), strict=True):
        while waiting and waiting[-1].slot < slot:
            pick = waiting.pop()
            asked[pick.vehicle] += 1
            left -= pick.spent
        user = readings.vehicle[first : first + size]
        allowed = asked[user] < (terms.cap or terms.period)
        cleared[first : first + size] = 2 + allowed + (allowed & (terms.costs[user] <= left))
    reached = stepped.astype(np.int64)
    serves = readings.serves
    np.maximum.at(reached, serves.indices, np.repeat(cleared, np.diff(serves.indptr)))
    expected = [piece for pick in picks if pick.end > pick.begin for piece in pick.expected]
    reached[expected] = len(REASONS) - 1
    return reached
