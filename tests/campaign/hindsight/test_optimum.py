"""The hindsight optimum."""

import numpy as np
from hypothesis import given, settings

from tests.worlds import Street, streets


@settings(max_examples=150)
@given(streets(users=3, slots=3, tasks=8))
def test_it_equals_exhaustive_search_with_recruits_that_all_count(street):
    outcome = street.optimum()
    assert (outcome.value, outcome.bound) == (street.best_value(), None)
    served = set().union(*(street.served(pick.slot, pick.vehicle) for pick in outcome.recruitments))
    assert outcome.value == sum(street.worth[task] for task in served)
    assert outcome.spent <= street.budget
    assert all(pick.served for pick in outcome.recruitments)


def test_a_budget_one_unit_short_is_not_rounded_up():
    costs = [10**12 + 1, 10**12]
    street = Street([(0, 0, 0, 0), (4, 0, 0, 0)], [[0], [4]], sum(costs) - 1, costs=costs)
    assert street.optimum().fulfilled == 1


def test_out_of_time_it_gives_a_proven_bound():
    rng = np.random.default_rng(0)
    first = rng.integers(0, 56, 300)
    tasks = np.column_stack([rng.integers(0, 5, 300), rng.integers(0, 2, 300), first, first + 4])
    street = Street(tasks.tolist(), rng.integers(0, 5, (6, 60)).tolist(), 20, cap=4)
    hurried = street.optimum(time_limit=1e-9)
    assert hurried.value <= street.optimum().value <= hurried.bound <= 300
