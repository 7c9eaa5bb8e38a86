"""A task is hidden from the policy until it is announced."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from scipy import sparse

from mcs_hybrid import Campaign, InputError, replay, run_experiment, synthetic_city
from mcs_hybrid.campaign.simulator import simulate
from mcs_hybrid.policies import POLICIES, make_policy
from mcs_hybrid.replaying.recording import _Agenda
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.traces import default_box
from tests import sample_campaigns as samples
from tests.row_campaign import RowCampaign, row_campaigns
from tests.sample_campaigns import at

SMALL = {"users": 20, "tasks": 60, "budget": 8, "period": 10, "repeats": 1, "history": 2}


def contents(value):
    """Everything that can be reached from a value, with private fields and the size of views."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes(), np.shape(value.base)
    if sparse.issparse(value):
        return value.shape, contents([value.data, value.indices, value.indptr])
    if isinstance(value, list | tuple):
        return [contents(item) for item in value]
    if isinstance(value, dict):
        return {key: contents(item) for key, item in value.items()}
    if isinstance(value, partial):
        return contents([value.func, value.args])
    if callable(value):
        return value.__qualname__
    if hasattr(value, "__dict__"):
        return contents(vars(value))
    return value if isinstance(value, int | float | str | bytes | None) else type(value)


def situations(problem, environment, slots, agenda=None):
    """The contents of each `Situation` of the first slots, after the lookahead has used it."""
    seen, lookahead = [], make_policy("lookahead", effort=0.1)

    class Records:
        def recruit(self, now):
            answer = lookahead.recruit(now)
            seen.append(contents(now))
            return answer

    simulate(Records(), problem, environment, slots, agenda)
    return seen


def test_campaigns_that_differ_only_in_unannounced_tasks_give_identical_situations():
    def campaign(later_tasks, later_values):
        return RowCampaign(
            tasks=[(0, 0, 0, 3), (4, 0, 0, 3), (2, 1, 1, 2), *later_tasks],
            values=[1, 2, 3, *later_values],
            announced=[0, 0, 1] + [2] * len(later_tasks),
            expects_more=True,
            tracks=[[0, 1, 2, 3], [3, 3, 1, 1]],
            budget=3,
        ).build()

    # The first of these has a window that opens before the task is announced.
    others = [([(3, 1, 0, 3), (1, 0, 3, 3)], [9, 1]), ([(0, 1, 2, 2)], [5]), ([], [])]
    first, *rest = (situations(*campaign(*other), slots=2) for other in others)
    assert len(first) == 2
    assert rest == [first, first]
    assert situations(*campaign(*others[0]), slots=3) != situations(*campaign(*others[1]), slots=3)


@st.composite
def arriving_campaigns(draw):
    case = draw(row_campaigns(users=4, slots=4))
    slots = st.integers(0, len(case.tracks[0]) - 1)
    announced = sorted(draw(slots) for _ in case.tasks)
    return case.replace(announced=announced, expects_more=draw(st.booleans()))


@pytest.mark.parametrize("policy", POLICIES)
@settings(max_examples=30)
@given(case=arriving_campaigns())
def test_only_announced_tasks_are_served_and_a_new_object_in_each_slot_decides_alike(policy, case):
    class MadeAgain:
        def recruit(self, now):
            assert now.announced.tolist() == [slot for slot in case.announced if slot <= now.slot]
            assert now.expects_more == case.expects_more
            return make_policy(policy).recruit(replace(now))

    outcome = case.run(policy)
    served = {
        task
        for each in outcome.recruitments
        for task in case.served(each.slot, each.vehicle)
        if case.announced[task] <= each.slot
    }
    assert outcome.value == sum(case.task_values[task] for task in served) <= case.best_value()
    assert case.run(MadeAgain).recruitments == outcome.recruitments


def test_static_gas_plans_again_for_a_new_task():
    case = RowCampaign([(0, 0, 0, 0), (4, 0, 2, 2)], [[0] * 3, [4] * 3], 2, announced=[0, 1])
    assert case.recruits("gas-static") == [(0, 0), (2, 1)]


@pytest.fixture(scope="module")
def city():
    return synthetic_city(vehicles=50, days=3)


def test_lead_announces_the_same_tasks_that_many_slots_ahead(city):
    class Checks:
        def recruit(self, now):
            assert np.array_equal(now.announced, (now.tasks.first_slot - 2).clip(0))
            assert len(now.tasks) == (known.tasks["first_slot"] <= now.slot + 2).sum()
            assert now.expects_more
            return []

    known = run_experiment(city, policies="optimum", **SMALL)
    hidden = run_experiment(city, policies=["optimum", Checks], lead=2, **SMALL)
    assert_frame_equal(hidden.tasks.drop("task"), known.tasks.drop("task"), check_row_order=False)
    assert hidden.results["fulfilled"].to_list() == [known.results["fulfilled"].item(), 0]


def test_a_lead_of_the_whole_period_changes_nothing(city):
    known, early = (run_experiment(city, lead=lead, **SMALL) for lead in (None, 9))
    assert known.recruits.filter(pl.col("policy") == "lookahead").height
    assert_frame_equal(early.recruits, known.recruits)


@pytest.mark.parametrize("lead", [-1, 1.5, "soon"])
def test_a_bad_lead_is_refused(lead):
    with pytest.raises(InputError, match="--lead"):
        run_experiment(lead=lead)


KINDS = {"instants": {}, "recorded": {"stint": "5m", "recorded": True}, "notice": {"stint": "5m"}}
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def campaign_settings(kind):
    """Settings with a fixed box and fixed hours, since their defaults depend on all the tasks."""
    hours = {"start": at(0), "end": at(55)}
    return {"box": default_box(samples.city()), "budget": 8, "effort": 0.25, **hours, **kind}


def arriving_tasks():
    return samples.city_tasks().sort("start").with_columns(announced="start")


def recording_of(tasks, kind, **settings):
    settings = campaign_settings(kind) | {"budget": 0} | settings
    return replay(samples.city(), tasks=tasks, **settings)._recording


@every_kind
def test_a_replay_shows_no_trace_of_unannounced_tasks(kind):
    def first_situations(tasks):
        recording = recording_of(tasks, kind, more_tasks=True)
        agenda = _Agenda(recording, 8 * MILLION)
        return situations(recording.problem(8 * MILLION), recording, slots=4, agenda=agenda)

    tasks, is_later = arriving_tasks(), pl.col("start") > at(10)
    other = tasks.with_columns(pl.col("lat") + 0.002 * is_later, pl.col("value") + is_later)[:-5]
    pairs = zip(first_situations(tasks), first_situations(other), strict=True)
    assert [one == two for one, two in pairs] == [True] * 3 + [False]


@every_kind
def test_a_live_campaign_that_is_added_to_recruits_as_a_replay_with_announcements(tmp_path, kind):
    tasks = arriving_tasks()
    recording = recording_of(tasks, kind, more_tasks=True)
    outcome, announced = recording.run(8 * MILLION), recording.campaign.announced
    batches = [tasks.filter(announced == slot).drop("announced") for slot in range(samples.SLOTS)]
    settings = campaign_settings(kind) | {"history": samples.city(), "tasks": batches[0]}
    live = Campaign.create(tmp_path / "c.db", more_tasks=True, **settings)
    for slot, batch in enumerate(batches):
        if slot and batch.height:
            live.add_tasks(batch)
        live.step(samples.city(), at(5 * slot))
    expected = [(each.slot, recording.ids[each.vehicle]) for each in outcome.recruitments]
    assert live.ledger()["slot", "user"].rows() == expected != []


@pytest.mark.parametrize("kind", ["recorded", "notice"])
def test_with_more_tasks_the_lookahead_keeps_money_for_later_stints(kind):
    expecting, unaware = (
        recording_of(arriving_tasks(), KINDS[kind], more_tasks=more).run(4 * MILLION)
        for more in (True, False)
    )
    assert expecting.value > unaware.value
    assert expecting.recruitments[-1].slot > unaware.recruitments[-1].slot
