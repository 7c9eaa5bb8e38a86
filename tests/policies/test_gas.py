"""The GAS policies, prediction included, against the reference."""

from itertools import pairwise

import pytest
from hypothesis import given, settings

from tests import reference
from tests.worlds import OUTSIDE, Street, streets

PLACES = range(OUTSIDE + 1)


def reference_plan(street, now, wanted, budget, asks, substitute):
    moves = [move for track in street.history for move in pairwise(track)]
    matrix = reference.transitions([[moves.count((a, b)) for b in PLACES] for a in PLACES])
    candidates = []
    for slot in range(now, len(street.tracks[0])):
        for user, track in enumerate(street.tracks):
            where = reference.distribution(matrix, track[now], slot - now)
            chances = [
                sum(where[cell] for cell in PLACES if street.in_range(task, cell, slot))
                * (task in wanted)
                for task in range(len(street.tasks))
            ]
            candidates.append(reference.Candidate(chances, street.prices[user], user, slot))
    chosen = reference.gas(candidates, street.worth, budget, substitute, asks)
    return [(candidates[index].slot, candidates[index].user) for index in chosen]


def reference_campaign(street, substitute):
    wanted, budget, asks, recruits = set(range(len(street.tasks))), street.budget, street.asks, []
    for now in range(len(street.tracks[0])):
        for slot, user in reference_plan(street, now, wanted, budget, asks, substitute):
            if slot == now:
                recruits.append((slot, user))
                wanted -= street.served(slot, user)
                budget -= street.prices[user]
                if asks:
                    asks[user] -= 1
    return recruits


@settings(max_examples=250)
@given(streets(users=5, slots=5, tasks=12))
def test_whole_campaigns_recruit_as_the_reference_does(street):
    assert street.recruits("gas") == reference_campaign(street, substitute=True)
    assert street.recruits("greedy") == reference_campaign(street, substitute=False)


@given(streets(users=4, slots=4))
def test_static_gas_follows_the_first_plan(street):
    everything = range(len(street.tasks))
    plan = reference_plan(street, 0, everything, street.budget, street.asks, substitute=True)
    paid = street.recruits("gas-static")
    assert paid == sorted(plan, key=lambda pair: pair[0])[: len(paid)]
    # The loop stops early only once no task is left.
    assert len(paid) == len(plan) or street.run("gas-static").fulfilled == len(street.tasks)


@pytest.mark.parametrize(("policy", "fulfilled"), [("gas", 1), ("gas-static", 0)])
def test_replanning_notices_that_a_user_has_left(policy, fulfilled):
    street = Street(tasks=[(0, 0, 1, 1)], tracks=[[0, 4], [4, 0]], budget=1)
    assert street.run(policy).fulfilled == fulfilled
