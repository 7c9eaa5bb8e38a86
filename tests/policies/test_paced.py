"""The `paced` baseline, on cases worked out by hand."""

import numpy as np
import pytest

from mcs_hybrid.campaign.simulator import simulate
from mcs_hybrid.policies.paced import Paced
from tests.row_campaign import RowCampaign


def steady(slots, budget, **changes):
    """In each slot, each of five vehicles is at a task of its own, of a random value."""
    tasks = [(cell, 0, slot, slot) for slot in range(slots) for cell in range(5)]
    values = np.random.default_rng(0).exponential(size=len(tasks)).tolist()
    tracks = [[cell] * slots for cell in range(5)]
    return RowCampaign(tasks, tracks, budget, values=values, **changes)


@pytest.mark.parametrize("budget", [20, 100, 600])
def test_it_spends_evenly_and_on_nearly_the_best_tasks(budget):
    case = steady(200, budget)
    outcome = case.run("paced")
    assert outcome.spent >= 0.95 * budget
    assert sum(each.slot < 100 for each in outcome.recruitments) == pytest.approx(
        budget / 2, rel=0.3
    )
    assert outcome.value >= 0.88 * sum(sorted(case.values)[-budget:])


def test_the_scale_of_values_and_of_money_changes_nothing():
    case = steady(30, 20, costs=[1, 2, 1, 3, 1])
    scaled = case.replace(
        values=[v * 1024 for v in case.values], costs=[8, 16, 8, 24, 8], budget=160
    )
    assert scaled.recruits("paced") == case.recruits("paced") != []


def test_it_follows_prices_and_caps():
    case = steady(60, 12, costs=[1, 1, 9, 9, 9], cap=6)
    assert sorted(vehicle for _, vehicle in case.recruits("paced")) == [0] * 6 + [1] * 6


def test_a_task_that_can_wait_is_bought_later_with_another():
    case = RowCampaign([(0, 0, 0, 4), (0, 0, 3, 4)], [[0] * 5], budget=1)
    assert case.run("paced").value == 2


def test_with_money_for_every_task_none_is_passed_over():
    case = RowCampaign([(0, 0, 0, 0), (0, 0, 50, 50)], [[0] * 60], budget=2)
    assert case.recruits("paced") == [(0, 0), (50, 0)]


def test_the_memory_stays_small_and_a_slot_that_is_decided_twice_counts_once():
    sizes = []

    class Twice(Paced):
        def recruit(self, now):
            super().recruit(now)
            sizes.append(len(now.memory["offers"]))
            return super().recruit(now)

    case = steady(600, 600)
    assert simulate(Twice(), *case.build()).recruitments == case.run("paced").recruitments
    assert sizes[-1] < 700
