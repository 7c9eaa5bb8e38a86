"""The Adapt policies and Random, on cases worked out by hand."""

import math
from collections import Counter

import pytest

from mcs_hybrid.policies.adapt import AdaptB, AdaptS, AdaptT, visitor_entropy
from tests.row_campaign import OUTSIDE, RowCampaign


def certain(policy, eps_gain=1.0, eps_budget=1.0):
    return type("Certain", (policy,), {"eps_gain": eps_gain, "eps_budget": eps_budget})


def test_adapt_b_takes_the_vehicle_with_most_tasks_and_adapt_t_the_most_urgent():
    # Two tasks at cell 0 have 2 slots left, 1/3 each; the one at cell 4 closes now, 1.
    case = RowCampaign([(0, 0, 0, 2), (0, 0, 0, 2), (4, 0, 0, 0)], [[0, 2, 2], [4, 2, 2]], budget=1)
    assert case.recruits("adapt-b") == [(0, 0)]
    assert case.recruits("adapt-t") == [(0, 1)]


def test_adapt_s_prefers_the_task_that_few_vehicles_pass():
    history = [[0, 0, 0], [0, OUTSIDE, OUTSIDE], [4, 4, 4]]
    case = RowCampaign([(0, 0, 0, 1), (4, 0, 0, 1), (2, 0, 0, 1)], [[0, 1], [4, 1]], 1, history)
    problem, _ = case.build()
    mixed = -(0.75 * math.log(0.75) + 0.25 * math.log(0.25))
    assert visitor_entropy(problem.history, problem.tasks) == pytest.approx([mixed, 0, 0])
    assert case.recruits("adapt-s") == [(0, 1)]


@pytest.mark.parametrize(
    ("second_priority", "budget", "eps_gain", "eps_budget", "recruited"),
    [
        (2, 8, 1, 1, 2),  # good and behind: always
        (2, 4, 1, 0, 1),  # good, on pace: unless eps_gain says stop
        (2, 4, 0, 1, 2),
        (1, 8, 0, 1, 1),  # poor, behind: unless eps_budget says stop
        (1, 8, 1, 0, 2),
        (1, 4, 0, 0, 1),  # poor, on pace: never
        (2, 5, 1, 1, 2),  # a pace of 1.25 isn't rounded down to 1
    ],
)
def test_the_second_recruit_follows_the_rule(
    second_priority, budget, eps_gain, eps_budget, recruited
):
    tasks = [(0, 0, 0, 0)] * 2 + [(4, 0, 0, 0)] * second_priority
    case = RowCampaign(tasks, [[0] * 4, [4] * 4], budget)
    assert len(case.recruits(certain(AdaptB, eps_gain, eps_budget))) == recruited


def test_a_doubtful_recruit_is_passed_over_one_time_in_five():
    case = RowCampaign([(0, 0, 0, 0), (4, 0, 0, 0)], [[0] * 4, [4] * 4], budget=4)
    stops = sum(len(case.replace(seed=seed).recruits("adapt-b")) == 1 for seed in range(300))
    assert 40 <= stops <= 80


@pytest.mark.parametrize("policy", [AdaptB, AdaptT, AdaptS])
def test_the_last_slot_spends_what_is_left_but_on_nobody_useless(policy):
    tasks = [(0, 0, 0, 0)] * 3 + [(0, 0, 1, 1), (4, 0, 1, 1)]
    case = RowCampaign(tasks, [[0, 0], [2, 4], [2, 4]], budget=9)
    assert case.recruits(certain(policy)) == [(0, 0), (1, 0), (1, 1)]


def test_priority_is_value_per_cost():
    case = RowCampaign([(0, 0, 0, 0), (4, 0, 0, 0)], [[0], [4]], 3, values=[5, 2], costs=[3, 1])
    assert case.recruits("adapt-b") == [(0, 1)]


def test_random_draws_distinct_pairs_uniformly():
    case = RowCampaign([(0, 0, 0, 2)], [[4] * 3, [4] * 3], budget=2)
    draws = [case.replace(seed=seed).recruits("random") for seed in range(300)]
    assert {len(set(draw)) for draw in draws} == {2}
    counts = Counter(pair for draw in draws for pair in draw)
    assert len(counts) == 6
    assert all(75 <= count <= 125 for count in counts.values())
    assert len(case.replace(budget=99).recruits("random")) == 6
