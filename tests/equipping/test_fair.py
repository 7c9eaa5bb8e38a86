"""`FairSearch`, against the fair objective computed from the whole table of chances."""

import numpy as np
import pytest
from pytest import approx

from mcs_hybrid.equipping.candidates import SelectionProblem
from mcs_hybrid.equipping.chance_table import ChanceTable
from mcs_hybrid.equipping.fair import FairSearch

CANDIDATES, UNITS = 9, 24


@pytest.fixture(params=range(20))
def case(request):
    """A random search, a problem with prices and a kept candidate, and the reference objective."""
    rng = np.random.default_rng(request.param)
    weights, district = rng.uniform(0, 3, UNITS), rng.integers(-1, 3, UNITS)
    units = rng.permutation(UNITS)[:20]
    rows, columns = np.nonzero(rng.random((CANDIDATES, 20)) < 0.3)
    remainders = (
        rows.searchsorted(range(CANDIDATES + 1)),
        columns.copy(),
        rng.random(len(rows)) * 0.9,
    )
    fleet_chance, scales = rng.uniform(0, 0.09, 20), rng.random((CANDIDATES, 2))
    table = ChanceTable(
        units, weights[units], fleet_chance, np.array([0, 7, 20]), scales, remainders
    )
    chances = np.zeros((CANDIDATES, UNITS))
    chances[:, units] = table.compiled().table().reshape(CANDIDATES, -1)

    def objective(chosen):
        covered = weights * (1 - np.prod(1 - chances[chosen], axis=0))
        masks = [district == index for index in set(district)]
        return sum(weights[m].sum() * np.sqrt(covered[m].sum() / weights[m].sum()) for m in masks)

    costs = rng.integers(1, 5, CANDIDATES).tolist()
    problem = SelectionProblem([0], list(range(1, CANDIDATES)), costs, 7)
    return FairSearch(table, district, weights), problem, objective


def test_the_ranking_is_greedy_by_gain_per_cost(case):
    search, problem, objective = case
    chosen = [0]
    for candidate in search.rank(problem._replace(budget=100), 5):
        rates = {
            other: (objective([*chosen, other]) - objective(chosen)) / problem.costs[other]
            for other in problem.pool
            if other not in chosen
        }
        assert rates[candidate] == approx(max(rates.values()))
        chosen.append(candidate)
    assert len(chosen) == 6 and search.value(chosen) == approx(objective(chosen))


def test_the_choice_is_affordable_and_no_swap_improves_it(case):
    search, problem, objective = case
    added = search.choose(problem, [1])
    money_left = problem.budget - sum(problem.costs[candidate] for candidate in added)
    assert money_left >= 0 and len({0, *added}) == len(added) + 1
    rivals = [[1], search.rank(problem, CANDIDATES)] + [
        [new if candidate == old else candidate for candidate in added]
        for old in added
        for new in problem.pool
        if new not in added and problem.costs[new] <= money_left + problem.costs[old]
    ]
    assert objective([0, *added]) >= max(objective([0, *rival]) for rival in rivals) - 1e-6
