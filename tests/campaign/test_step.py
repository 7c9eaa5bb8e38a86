"""What must hold for every policy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcs_hybrid import InputError
from mcs_hybrid.campaign.simulator import simulate
from mcs_hybrid.policies import POLICIES
from mcs_hybrid.policies.greedy_fill import drops_unlikely_stints
from tests.row_campaign import OUTSIDE, RowCampaign, row_campaigns

every_policy = pytest.mark.parametrize("policy", POLICIES)
CASE = RowCampaign([(0, 0, 0, 1), (4, 0, 1, 1)], [[0, 1], [3, 4]], budget=1)


@every_policy
@settings(max_examples=40)
@given(case=row_campaigns(users=4, slots=4))
def test_the_score_is_a_recount_of_recruits_within_budget_and_cap(policy, case):
    outcome = case.run(policy)
    served = set().union(*(case.served(each.slot, each.vehicle) for each in outcome.recruitments))
    assert outcome.fulfilled == len(served)
    assert outcome.value == sum(case.task_values[task] for task in served)
    users = [each.vehicle for each in outcome.recruitments]
    assert outcome.spent == sum(case.prices[user] for user in users) <= case.budget
    assert all(users.count(user) <= (case.cap or 4) for user in users)


@every_policy
@settings(max_examples=40)
@given(case=row_campaigns(users=4, slots=4), now=st.integers(0, 2), shift=st.integers(1, OUTSIDE))
def test_another_future_changes_no_decision_so_far(policy, case, now, shift):
    moved = [
        [cell if slot <= now else (cell + shift) % (OUTSIDE + 1) for slot, cell in enumerate(track)]
        for track in case.tracks
    ]
    first, second = case.recruits(policy), case.replace(tracks=moved).recruits(policy)
    assert [r for r in first if r[0] <= now] == [r for r in second if r[0] <= now]


def test_a_policy_gets_copies_and_cannot_change_the_state():
    class EditsItsInput:
        def recruit(self, now):
            assert now.recent.base is None
            assert now.recent.shape == (2, now.slot + 1)
            assert now.open.all()
            now.open[:], now.costs[:] = False, 0
            return np.flatnonzero(now.serves.any(axis=1)) if now.slot else []

    outcome = CASE.run(EditsItsInput)
    assert (outcome.fulfilled, outcome.spent) == (1, 1)


@pytest.mark.parametrize(
    ("answer", "changes", "fault"),
    [
        ([0, 1], {}, "more than the budget"),
        ([0, 0], {"budget": 5}, "twice"),
        ([2], {}, "isn't one of"),
        ([-1], {}, "isn't one of"),
        ([0], {"budget": 5, "cap": 1}, "no asks left"),
        (None, {}, "indices"),
        (["cab"], {}, "indices, not their ids"),
        ({0: 1.5}, {}, "indices, not a mapping"),
        ([True], {}, "indices, not a mask"),
        (np.array([True]), {}, "indices, not a mask"),
        ([(0, 1.5)], {}, r"indices, not of items such as \(0, 1.5\)"),
        (np.array([[0]]), {}, "indices, not array"),
        (np.array(0), {}, "indices, not array"),
        (b"\0", {}, "indices, not b"),
    ],
)
def test_a_policy_that_breaks_the_rules_is_stopped(answer, changes, fault):
    faulty = type("Faulty", (), {"recruit": lambda self, now: answer})
    with pytest.raises(InputError, match=f"Faulty .*{fault}"):
        CASE.replace(**changes).run(faulty)


@pytest.mark.parametrize(("value_scale", "money_scale"), [(1, 1), (1e-6, 1), (1e6, 50)])
@pytest.mark.parametrize(
    ("min_gain", "kept"),
    [(0, [0, 1, 2, 3]), (0.5, [1, 2, 3]), (1, [1, 2]), (9, []), (None, [1, 2, 3])],
)
def test_min_gain_drops_vehicles_that_add_too_little(min_gain, kept, value_scale, money_scale):
    # Vehicle 0 serves only what the better vehicle 1 does. Vehicle 3 costs twice the median.
    case = RowCampaign(
        tasks=[(0, 1, 0, 0), (1, 0, 0, 0), (3, 0, 0, 0), (4, 0, 0, 0)],
        values=[value_scale] * 4,
        tracks=[[0], [1], [3], [4]],
        costs=[money_scale * cost for cost in (1, 1, 1, 2)],
        budget=5 * money_scale,
    )
    problem, environment = case.build()
    everyone = type("Everyone", (), {"recruit": drops_unlikely_stints(lambda *_: [0, 1, 2, 3])})()
    outcome = simulate(
        everyone,
        replace(problem, min_gain=min_gain and min_gain * value_scale / money_scale),
        environment,
    )
    assert [each.vehicle for each in outcome.recruitments] == kept
