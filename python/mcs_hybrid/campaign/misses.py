"""Why tasks went unfulfilled."""

from collections.abc import Sequence

import numpy as np

from mcs_hybrid.campaign.loop import Pick, Sighting, Terms

REASONS = {
    "no step": "No slot of the campaign starts within the task's window.",
    "nobody in range": "No vehicle was in range at any step of its window. No budget would help.",
    "cap reached": "Everyone in range had been recruited as often as the cap allows.",
    "budget spent": "Someone was in range, but cost more than was left.",
    "passed over": "Someone in range was affordable, but the money was kept for other tasks.",
}
"""Ordered by how near the task came to being served."""


def reasons(terms: Terms, sightings: Sequence[Sighting], picks: Sequence[Pick]) -> list[str | None]:
    """For each task, the nearest that any step came to serving it; None if one did."""
    reached = np.zeros(len(terms.tasks), np.int64)
    asked, left = np.zeros(len(terms.costs), np.int64), terms.budget
    fulfilled: set[int] = set()
    waiting = list(picks)[::-1]
    for seen in sightings:
        allowed = asked < (terms.cap or terms.period)
        hurdles = seen.serves, seen.serves[allowed], seen.serves[allowed & (terms.costs <= left)]
        cleared = 1 + np.sum([serves.any(axis=0) for serves in hurdles], axis=0)
        reached[seen.due] = np.maximum(reached[seen.due], cleared)
        while waiting and waiting[-1].slot == seen.slot:
            pick = waiting.pop()
            asked[pick.user] += 1
            left -= pick.cost
            fulfilled.update(pick.tasks)
    names = list(REASONS)
    return [None if task in fulfilled else names[stage] for task, stage in enumerate(reached)]
