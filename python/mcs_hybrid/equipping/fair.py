"""The objective of `--fair`, and the search for the candidates that maximise it.

The objective is the sum over districts of `value * sqrt(expected covered weight / value)`, where a
district's value is the weight of its units. It is submodular, so greedy adding and swaps apply.

Running plain GAS on weights that follow the slope of the square root is not enough. Any fixed
weights put all the sensors in one district if its vehicles don't overlap each other.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from mcs_hybrid.arrays import Floats, Ints, enumerate_runs
from mcs_hybrid.equipping.candidates import SelectionProblem
from mcs_hybrid.equipping.chance_table import ChanceTable

_MAX_SWAP_ROUNDS = 3
"""The most times that the search tries to swap out every chosen candidate."""
_SWAPS_PER_ROUND = 5_000
"""About how many swaps a round tries. If there are more, it tries the best replacements only."""
_MIN_REPLACEMENTS = 10
"""The fewest replacements that are tried for a chosen candidate."""
_TOLERANCE = 1e-9
"""A relative difference in the objective that is only rounding error."""


@dataclass(frozen=True, eq=False)
class _Coverage:
    """What a set of candidates is expected to cover."""

    residuals: Floats
    """The weight that is left uncovered in each column of the table."""
    by_district: Floats
    """The weight that is covered in each district."""
    fleet_gains: Floats
    """For each stratum and district, the sum of residual times the fleet's chance."""


class FairSearch:
    """Chooses and ranks candidates by the fair objective.

    `district` is each unit's district, where -1 counts as one more district. `weights` is what each
    unit adds to the value of its district.
    """

    def __init__(self, table: ChanceTable, district: Ints, weights: Floats) -> None:
        self._table = table
        self._values = np.bincount(district + 1, weights)
        self._district = district[table.units] + 1
        stratum, _ = enumerate_runs(np.diff(table.stratum_starts))
        self._stratum_and_district = stratum * len(self._values) + self._district

    def value(self, chosen: list[int]) -> float:
        """The objective for a set of candidates."""
        return self._objective(self._coverage_of(chosen).by_district)

    def choose(self, problem: SelectionProblem, alternative: list[int]) -> list[int]:
        """The candidates to add. Swaps improve on greedy or on `alternative`, the better one."""
        starts = self.rank(problem, len(problem.pool)), alternative
        added = list(max(starts, key=lambda start: self.value(problem.fixed + start)))
        for _ in range(_MAX_SWAP_ROUNDS):
            swapped = self._swap(problem, added)
            if swapped == added:
                break
            # A swap for a cheaper candidate may leave enough money for another one.
            added = swapped + self.rank(_after_adding(problem, swapped), len(problem.pool))
        return added

    def rank(self, problem: SelectionProblem, limit: int) -> list[int]:
        """Up to `limit` candidates, in the order in which lazy greedy adds them."""
        coverage, money_left = self._coverage_of(problem.fixed), problem.budget
        heap = [(-np.inf, candidate) for candidate in sorted(problem.pool)]
        order: list[int] = []
        while heap and len(order) < limit:
            _, candidate = heapq.heappop(heap)
            if (cost := problem.costs[candidate]) > money_left:
                continue
            entry = -self._gain(coverage, candidate) / cost, candidate
            if heap and heap[0] < entry:
                heapq.heappush(heap, entry)
            else:
                order.append(candidate)
                coverage, money_left = self._with(coverage, candidate), money_left - cost
        return order

    def _swap(self, problem: SelectionProblem, added: list[int]) -> list[int]:
        """Replace each of `added` in turn with the best affordable candidate, if that is better."""
        _, others, costs, money_left = _after_adding(problem, added)
        coverage = self._coverage_of(problem.fixed + added)
        others.sort(key=lambda other: -self._gain(coverage, other) / costs[other])
        del others[max(_SWAPS_PER_ROUND // max(len(added), 1), _MIN_REPLACEMENTS) :]
        swapped = []
        for candidate in added:
            rest = self._coverage(coverage.residuals / (1 - self._table.row(candidate)))
            money = money_left + costs[candidate]
            gains = {other: self._gain(rest, other) for other in others if costs[other] <= money}
            gains[candidate] = self._gain(rest, candidate) * (1 + _TOLERANCE) + _TOLERANCE
            best = max(gains, key=gains.__getitem__)
            if best != candidate:
                others[others.index(best)] = candidate
                coverage, money_left = self._with(rest, best), money - costs[best]
            swapped.append(best)
        return swapped

    def _objective(self, by_district: Floats) -> float:
        return float(np.sqrt(self._values * by_district).sum())

    def _gain(self, coverage: _Coverage, candidate: int) -> float:
        columns, chances = self._table.remainder(candidate)
        added = np.einsum("s,sd->d", self._table.scales[candidate], coverage.fleet_gains)
        own_gains = coverage.residuals[columns] * chances
        added += np.bincount(self._district[columns], own_gains, len(added))
        return self._objective(coverage.by_district + added) - self._objective(coverage.by_district)

    def _with(self, coverage: _Coverage, candidate: int) -> _Coverage:
        return self._coverage(coverage.residuals * (1 - self._table.row(candidate)))

    def _coverage_of(self, chosen: list[int]) -> _Coverage:
        residuals = self._table.weights.copy()
        for candidate in chosen:
            residuals *= 1 - self._table.row(candidate)
        return self._coverage(residuals)

    def _coverage(self, residuals: Floats) -> _Coverage:
        table, count = self._table, len(self._values)
        covered = np.bincount(self._district, np.maximum(table.weights - residuals, 0), count)
        fleet_gains = np.bincount(
            self._stratum_and_district,
            residuals * table.fleet_chance,
            table.scales.shape[1] * count,
        )
        return _Coverage(
            residuals, covered.astype(np.float64), fleet_gains.astype(np.float64).reshape(-1, count)
        )


def _after_adding(problem: SelectionProblem, added: list[int]) -> SelectionProblem:
    """What is left of a problem once `added` have been chosen and paid for."""
    return problem._replace(
        fixed=problem.fixed + added,
        pool=sorted(set(problem.pool) - set(added)),
        budget=problem.budget - sum(problem.costs[candidate] for candidate in added),
    )
