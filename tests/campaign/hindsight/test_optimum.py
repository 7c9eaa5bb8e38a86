"""The hindsight optimum."""

import numpy as np
from hypothesis import given, settings

from tests.row_campaign import RowCampaign, row_campaigns


@settings(max_examples=150)
@given(row_campaigns(users=3, slots=3, tasks=8))
def test_the_optimum_equals_exhaustive_search_and_every_recruitment_serves(case):
    outcome = case.optimum()
    assert (outcome.value, outcome.bound) == (case.best_value(), None)
    served = set().union(*(case.served(each.slot, each.vehicle) for each in outcome.recruitments))
    assert outcome.value == sum(case.task_values[task] for task in served)
    assert outcome.spent <= case.budget
    assert all(each.served for each in outcome.recruitments)


def test_a_budget_one_unit_short_is_not_rounded_up():
    costs = [10**12 + 1, 10**12]
    case = RowCampaign([(0, 0, 0, 0), (4, 0, 0, 0)], [[0], [4]], sum(costs) - 1, costs=costs)
    assert case.optimum().fulfilled == 1


def test_an_optimum_that_runs_out_of_time_gives_a_proven_bound():
    rng = np.random.default_rng(0)
    first = rng.integers(0, 56, 300)
    tasks = np.column_stack([rng.integers(0, 5, 300), rng.integers(0, 2, 300), first, first + 4])
    case = RowCampaign(tasks.tolist(), rng.integers(0, 5, (6, 60)).tolist(), 20, cap=4)
    hurried = case.optimum(time_limit=1e-9)
    assert hurried.value <= case.optimum().value <= hurried.bound <= 300
