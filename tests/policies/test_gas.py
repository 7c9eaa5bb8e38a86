"""The GAS policies, prediction included, against the reference."""

from itertools import pairwise

import pytest
from hypothesis import given, settings

from tests import reference
from tests.row_campaign import OUTSIDE, RowCampaign, row_campaigns

PLACES = range(OUTSIDE + 1)


def reference_plan(case, now, wanted, budget, asks, substitute):
    moves = [move for track in case.history for move in pairwise(track)]
    matrix = reference.transitions([[moves.count((a, b)) for b in PLACES] for a in PLACES])
    candidates = []
    for slot in range(now, len(case.tracks[0])):
        for user, track in enumerate(case.tracks):
            where = reference.distribution(matrix, track[now], slot - now)
            chances = [
                sum(where[cell] for cell in PLACES if case.in_range(task, cell, slot))
                * (task in wanted)
                for task in range(len(case.tasks))
            ]
            candidates.append(reference.Candidate(chances, case.prices[user], user, slot))
    chosen = reference.gas(candidates, case.task_values, budget, substitute, asks)
    return [(candidates[index].slot, candidates[index].user) for index in chosen]


def reference_campaign(case, substitute):
    wanted, budget, asks, recruits = set(range(len(case.tasks))), case.budget, case.asks, []
    for now in range(len(case.tracks[0])):
        for slot, user in reference_plan(case, now, wanted, budget, asks, substitute):
            if slot == now:
                recruits.append((slot, user))
                wanted -= case.served(slot, user)
                budget -= case.prices[user]
                if asks:
                    asks[user] -= 1
    return recruits


@settings(max_examples=250)
@given(row_campaigns(users=5, slots=5, tasks=12))
def test_whole_campaigns_recruit_as_the_reference_does(case):
    assert case.recruits("gas") == reference_campaign(case, substitute=True)
    assert case.recruits("greedy") == reference_campaign(case, substitute=False)


@given(row_campaigns(users=4, slots=4))
def test_static_gas_follows_the_first_plan(case):
    everything = range(len(case.tasks))
    plan = reference_plan(case, 0, everything, case.budget, case.asks, substitute=True)
    paid = case.recruits("gas-static")
    assert paid == sorted(plan, key=lambda pair: pair[0])[: len(paid)]
    # The loop stops early only once no task is left.
    assert len(paid) == len(plan) or case.run("gas-static").fulfilled == len(case.tasks)


@pytest.mark.parametrize(("policy", "fulfilled"), [("gas", 1), ("gas-static", 0)])
def test_replanning_notices_that_a_vehicle_has_left(policy, fulfilled):
    case = RowCampaign(tasks=[(0, 0, 1, 1)], tracks=[[0, 4], [4, 0]], budget=1)
    assert case.run(policy).fulfilled == fulfilled
