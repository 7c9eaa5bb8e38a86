"""Chooses candidates by running GAS on their estimated chances of covering each unit."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from mcs_hybrid.arrays import Floats
from mcs_hybrid.equipping.candidates import NO_LIMIT, CandidateSet, Ranking
from mcs_hybrid.equipping.estimate import estimate_chances
from mcs_hybrid.equipping.evaluate import CoverageEvaluator
from mcs_hybrid.equipping.fair import FairSearch
from mcs_hybrid.equipping.visits import Visits


class GasSelector:
    """Chooses candidates for the next `horizon` days, using only the visits on `days`.

    `days_needed` is the value of `--visits`: on how many of those days a unit should be visited.
    With `fair`, the objective is that of `FairSearch` instead of plain coverage.
    """

    def __init__(
        self,
        visits: Visits,
        candidates: CandidateSet,
        days: Sequence[date],
        horizon: int,
        days_needed: int | None,
        fair: bool = False,
    ) -> None:
        self.candidates = candidates
        # Needing n visits within the horizon is approximated by needing one in each nth of it.
        days_per_visit = horizon / (days_needed or horizon)
        table = estimate_chances(visits, days, days_per_visit)
        self._chances = table.compiled()
        # More days reach more cells, so the total is taken over as many days as the horizon has.
        recent = CoverageEvaluator(visits, days[-horizon:], days_needed)
        self._total_weight = recent.total_weight
        self._max_coverage = min(days_per_visit, 1)
        self._fair = None
        if fair:
            district = np.repeat(visits.place_districts(), visits.day_parts)
            self._fair = FairSearch(table, district, recent.weights)
        self._rank = (self._fair or self._chances).rank

    def choose(self, limit: int) -> list[int]:
        """The kept candidates, followed by GAS's choice within `limit`, the most useful first."""
        problem = self.candidates.problem(limit)
        added = self._chances.select(problem)
        if self._fair:
            added = self._fair.choose(problem, added)
        return problem.fixed + self._rank(problem._replace(pool=added, budget=NO_LIMIT), len(added))

    def choose_without_fair(self, limit: int) -> list[int]:
        """The set that `choose` would give for plain coverage, in no particular order."""
        problem = self.candidates.problem(limit)
        return problem.fixed + self._chances.select(problem)

    def extend(self, chosen: list[int], length: int) -> Ranking:
        """Extend `chosen` to `length` candidates, greedily by expected gain per cost."""
        problem = self.candidates.problem_after(chosen)
        return Ranking(chosen, self._rank(problem, max(length - len(chosen), 0)))

    def expected_gains(self, order: list[int]) -> Floats:
        """The coverage that each candidate is expected to add to the candidates before it."""
        gains: Floats = np.array(self._chances.gains(order))
        return gains * (self._max_coverage / (max(self._total_weight, float(gains.sum())) or 1))
