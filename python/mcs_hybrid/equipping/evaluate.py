"""Measures the coverage that a set of candidates achieved on recorded days."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from mcs_hybrid.arrays import Floats
from mcs_hybrid.equipping.places import TaskPlaces
from mcs_hybrid.equipping.visits import Visits


class CoverageEvaluator:
    """Computes coverage on `days`, as a share of the total weight of the units that count.

    Attributes:
        days_needed: On how many days a unit must be visited to be fully covered.
        fleet_days: For each unit, the number of days on which any candidate visited it.
        is_counted: Whether each unit counts. A task always does, but a cell only if it was visited.
        weights: Each unit's weight, or 0 if it doesn't count.
        visit_values: For each unit, the coverage that one day's visit adds.
    """

    def __init__(self, visits: Visits, days: Sequence[date], days_needed: int | None) -> None:
        self.visits = visits
        self.days = days
        # The mean of the daily coverage is the same as needing a visit on every day.
        self.days_needed = days_needed or len(days)
        weights = visits.weights
        self.fleet_days = visits.span(days, weights).days_covered(list(range(len(visits.names))))
        self.is_counted = (self.fleet_days > 0) | isinstance(visits.places, TaskPlaces)
        self.weights = weights * self.is_counted
        self.total_weight = float(self.weights.sum())
        self.visit_values = self.weights / (self.days_needed * (self.total_weight or 1))
        self.span = visits.span(days, self.visit_values, self.days_needed)

    @property
    def whole_fleet(self) -> float:
        """The coverage with a sensor on every vehicle."""
        return float((np.minimum(self.fleet_days, self.days_needed) * self.visit_values).sum())

    def gains(self, order: list[int]) -> Floats:
        """The coverage that each candidate of `order` adds to the candidates before it."""
        return np.array(self.span.gains([order])[0])

    def coverage(self, chosen: list[int]) -> float:
        """The coverage of a set of candidates."""
        return min(float(self.gains(chosen).sum()), 1.0)

    def daily_coverage(self, sets: list[list[int]]) -> Floats:
        """The coverage on each single day, as a mean over several sets of candidates."""
        spans = (self.visits.span([day], self.visit_values * self.days_needed) for day in self.days)
        return np.array([sum(map(sum, span.gains(sets))) / len(sets) for span in spans])
