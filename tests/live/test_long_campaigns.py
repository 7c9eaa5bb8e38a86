"""Campaigns of many days: budgets for each period, tasks that arrive, and refitting."""

import sqlite3
from contextlib import closing
from functools import cache

import polars as pl
import pytest

from mcs_hybrid import Campaign, InputError, replay, synthetic_city
from mcs_hybrid.campaign.training import refit
from mcs_hybrid.live import asks
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.settings import load_settings
from mcs_hybrid.live.step_cache import StepCache
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.times import to_datetime, to_micros
from tests.sample_campaigns import at, fixes, parked, quiet_history, tasks
from tests.stint_campaigns import drive, stint_campaign, with_values

DAY = 1440
PLACES = range(0, 5000, 500)


def daily(path, days=7, **settings):
    """Ten places that are wanted each day, from Thursday at 08:00."""
    wanted = tasks(*[(f"t{m}", m, 50, 0, days * DAY - 481, 1) for m in PLACES])
    options = {"history": quiet_history(), "policy": "gas", "every": "1d", "slot": 60} | settings
    wanted = wanted.with_columns(start=at(-480))
    return Campaign.create(path / "c.db", tasks=wanted, start=at(0), **options)


def spend(campaign, day, places=PLACES):
    """Take two steps with a van at each place, and return how many were recruited."""
    minutes = [day * DAY, day * DAY + 60]
    steps = (campaign.step(fixes(*[(f"v{p}", m, p) for p in places]), at(m)) for m in minutes)
    return sum(len(step.recruits) for step in steps)


@pytest.mark.parametrize("policy", ["gas", "gas-static", "lookahead"])
def test_one_budget_is_spread_over_the_days(tmp_path, policy):
    campaign = daily(tmp_path, budget=21, policy=policy)
    assert [spend(campaign, day) for day in range(7)] == [3] * 7
    assert campaign.status().value == 21


@pytest.mark.parametrize(("carry_over", "third_day"), [(False, 3), (True, 6)])
def test_a_daily_budget_lapses_unless_it_is_carried_over(tmp_path, carry_over, third_day):
    campaign = daily(tmp_path, budget="3/day", carry_over=carry_over)
    assert [spend(campaign, 0), spend(campaign, 1, [9000]), spend(campaign, 2)] == [3, 0, third_day]
    status = campaign.status()
    assert (status.budget, status.budget_left) == (21, 0) and status.renewal.startswith("3 a day")


def test_a_top_up_is_given_once_and_can_not_be_undone_once_it_is_spent(tmp_path):
    campaign = daily(tmp_path, budget="3/day")
    campaign.top_up(2)
    assert [spend(campaign, day) for day in range(2)] == [5, 3]
    with pytest.raises(InputError, match="would exceed the budget by 2"):
        campaign.undo(1)


def test_a_weeks_budget_goes_to_its_working_days(tmp_path):
    campaign = daily(tmp_path, days=11, budget="10/week", during="Mon-Fri 08:00-18:00")
    assert [spend(campaign, day) for day in range(11)] == [5, 5, 0, 0, 2, 2, 2, 2, 2, 0, 0]


def test_with_more_tasks_the_first_morning_gets_only_its_days_share(tmp_path, caplog):
    morning = tasks(*[(f"t{m}", m, 50, 0, 90, 1) for m in PLACES])
    options = {"history": quiet_history(), "policy": "gas", "slot": 60, "end": at(30 * DAY)}
    campaign = Campaign.create(
        tmp_path / "c.db", tasks=morning, budget=90, more_tasks=True, **options
    )
    assert spend(campaign, 0) == 2


def test_a_campaign_that_keeps_being_added_to_expects_more_and_says_so(tmp_path, caplog):
    campaign = daily(tmp_path, budget=9)
    with caplog.at_level("INFO", "mcs_hybrid"):
        for day in range(3):
            spend(campaign, day)
            campaign.add_tasks(tasks((f"new{day}", 0, 50, 0, 6 * DAY, 1)))
            assert caplog.text.count("keep being added") == (day > 0)


class Spy:
    seen, spots = [], []

    def recruit(self, now):
        self.seen.append((now.slot, now.tasks.value.tolist(), now.announced.tolist()))
        self.spots.append(now.tasks.ranges.share.tolist())
        return []


def test_a_task_is_hidden_until_it_is_announced_in_a_replay_and_live(tmp_path):
    wanted = tasks(("late", 720, 50, 5, 10, 7), ("early", 700, 50, 0, 10, 1))
    wanted = wanted.with_columns(announced=pl.Series([at(4), None]))
    options = {"tasks": wanted, "budget": 1, "policy": f"{__name__}:Spy", "tz": "UTC"}
    options["box"] = "-40.1,29.9,-39.9,30.1"
    replay(pl.concat([parked(700), parked(700, days_ago=0)]), **options)
    campaign = Campaign.create(tmp_path / "c.db", history=quiet_history(), **options)
    for minute in (0, 5, 10):
        campaign.step(parked(700, days_ago=0), at(minute))
    assert Spy.seen == [(0, [1], [0]), (1, [1, 7], [0, 1]), (2, [1, 7], [0, 1])] * 2
    replay(pl.concat([parked(700), parked(700, days_ago=0)]), **options | {"tasks": wanted[1:]})
    assert Spy.spots[0] == Spy.spots[6] != Spy.spots[1]


@cache
def week():
    return synthetic_city(vehicles=12, days=7)


@pytest.mark.parametrize(
    "kind",
    [
        {"policy": "adapt-t", "budget": "4/day"},
        {"policy": "lookahead", "effort": 0.1, "budget": 14, "stint": "30m", "more_tasks": True},
    ],
)
def test_live_equals_replay_over_days_and_learns_from_its_own_fixes(tmp_path, kind):
    places = week().fixes.sample(24, seed=1).select("lat", "lon", radius_m=400)
    first = [at(-480 + 200 * n * (n % 2)) for n in range(24)]
    wanted = places.with_columns(
        start=pl.Series(first),
        end=at(3 * DAY + 900),
        every=pl.Series(["1d", None, "6h"] * 8),
        during=pl.Series([None, "07:00-15:00"] * 12),
        announced=pl.Series(first),
    )
    options = {"tasks": wanted, "slot": 120, "tz": "UTC", **kind}
    result = replay(week(), **options)
    campaign = Campaign.create(tmp_path / "c.db", history=week(), **options)
    for minute in range(-480, 4 * DAY, 120):
        feed = week().fixes.filter(pl.col("time").is_between(at(minute - 150), at(minute)))
        campaign.step(feed, at(minute))
    ledger, replayed = campaign.ledger(), result.recruits.filter(pl.col("policy") != "optimum")
    assert ledger["slot", "user", "tasks"].rows() == replayed["slot", "user", "tasks"].rows()
    assert ledger["time"].dt.date().n_unique() >= 3
    value, best = result.results["value"]
    assert 0 < campaign.status().value == value <= best
    if kind["budget"] == "4/day":
        by_day = result.recruits.group_by("policy", pl.col("time").dt.date()).agg(pl.sum("cost"))
        assert by_day["cost"].max() == 4
    with transaction(campaign.path) as db:
        spec = StepCache().take_runner(db, load_settings(db), 12 * 3 + 4).stage.spec
    assert spec.trained_for.period == 3 and len(spec.training.history.tracks) <= 12  # Saturday's.


def test_a_fit_uses_the_same_hours_of_the_latest_days_of_the_same_kind():
    chunks = [to_micros(at(minutes)) for minutes in range(-20 * DAY, 0, 60)]
    monday = Timeline(to_micros(at(-3 * DAY + 240)), 300_000_000, 72)  # From noon.
    used = [to_datetime(each, "UTC") for each in refit.chunks_for(monday, chunks, "UTC")]
    assert {(each.month, each.day) for each in used} == {(12, day) for day in range(25, 30)}
    assert {each.hour for each in used} == set(range(9, 22))


def test_old_detail_is_dropped_and_the_books_and_the_data_stay(tmp_path):
    wanted = tasks(("well", 1200, 50, 0, 365 * DAY, 1)).with_columns(every=pl.lit("1d"))
    campaign = stint_campaign(tmp_path / "c.db", wanted, measure="pm25", budget="1/day")
    campaign.step(with_values(drive("ann", -5, 0)), at(0))
    campaign.step(with_values(pl.concat([drive("ann", 1, 10), drive("bob", 9, 10)])), at(10))
    before = campaign.ledger(), campaign.data(), campaign.proofs()
    with closing(sqlite3.connect(campaign.path)) as db:
        asked = asks.load_asks(db)
    for day in (30, 59, 62):
        campaign.step(fixes(("cat", day * DAY, -9000)), at(day * DAY))
        assert ("bob" in campaign.sensors()["user"]) == (day < 60)
    after = campaign.ledger(), campaign.data(), campaign.proofs()
    assert all(len(a) and a.equals(b) for a, b in zip(before, after, strict=True))
    with closing(sqlite3.connect(campaign.path)) as db:
        assert set(db.execute("SELECT payload, delivered FROM outbox")) == {("", 0)}
        assert asks.load_asks(db) == asked


def test_a_replay_finds_the_budget_for_a_target(caplog):
    traces = pl.concat([parked(*PLACES), parked(*PLACES, days_ago=0)])
    wanted = tasks(*[(f"t{m}", m, 50, 0, 30, 1) for m in (*PLACES[:8], 9000, 9500)])
    options = {"tasks": wanted, "policy": "gas", "tz": "UTC"}
    assert replay(traces, target="70%", **options).results["budget", "value"].row(0) == (7, 7)
    assert replay(traces, target="90%", **options).results["budget", "value"].row(0) == (8, 8)
    assert "at most 80.0%" in caplog.text


def test_a_repeating_task_is_missed_once_its_last_period_wants_nothing_more(tmp_path):
    campaign = daily(tmp_path, days=3, budget=99)
    spend(campaign, 1, [0, 500])
    assert campaign.status().open == 10
    spend(campaign, 2, [0])
    assert campaign.tasks()["status"][:2].to_list() == ["missed", "open"]


@pytest.mark.parametrize(("budget", "first_day"), [(1, 1), (5, 3), (10, 10)])
def test_tasks_that_last_for_days_get_money_at_once_as_far_as_it_is_plentiful(
    tmp_path, budget, first_day
):
    assert spend(daily(tmp_path, budget=budget, every=None), 0) == first_day


def test_the_first_day_of_a_new_period_has_its_share(tmp_path):
    campaign = daily(tmp_path, days=9, budget=30, every="3d")
    assert [spend(campaign, day) for day in (0, 1, 2, 3)] == [10, 0, 0, 10]


def test_a_replay_remembers_a_pass_across_closed_days():
    wanted = tasks(("well", 700, 50, 0, 6 * DAY, 1))
    traces = pl.concat(parked(700, days_ago=-day) for day in range(-1, 7))
    options = {"budget": 9, "policy": "gas", "slot": 60, "during": "Mon-Fri", "tz": "UTC"}
    assert replay(traces, tasks=wanted, **options).results["value", "spent"].rows() == [(1, 1)] * 2


def test_a_plan_is_dropped_when_an_added_task_makes_the_campaign_long(tmp_path):
    campaign = daily(tmp_path, days=2, budget=30, policy="gas-static", every=None)
    spend(campaign, 0, [0])
    campaign.add_tasks(tasks(("late", 0, 50, 0, 6 * DAY, 1)))
    spend(campaign, 1, [500])
    with transaction(campaign.path) as db:
        assert StepCache().take_runner(db, load_settings(db), 24).state.memory["stage"] == 16


def test_an_end_at_midnight_brings_no_further_money(tmp_path):
    assert daily(tmp_path, days=2, budget="3/day", end=at(2 * DAY - 480)).status().budget == 6


def test_carried_money_can_not_pay_for_an_earlier_day(tmp_path):
    campaign = daily(tmp_path, budget="1/day", carry_over=True)
    campaign.step(fixes(("ann", 0, 0)), at(0))
    campaign.no_show(1, refund=True)
    campaign.step(fixes(("bob", 60, 500)), at(60))
    spend(campaign, 1, [9000])
    with pytest.raises(InputError, match="would exceed the budget by 1"):
        campaign.undo(2)


def test_a_requester_can_neither_lengthen_the_campaign_nor_reach_back(tmp_path):
    campaign = daily(tmp_path, days=2, budget="3/day")
    spend(campaign, 0)
    for last, message in (9 * DAY, "ends after the campaign"), (30, "is over"):
        with pytest.raises(InputError, match=message):
            campaign.add_tasks(tasks(("new", 0, 50, 0, last, 1)), requester="parks")
    campaign.add_tasks(tasks(("new", 0, 50, 0, 600, 1)), requester=" parks ")
    assert campaign.tasks()["announced", "requester"].row(-1) == (at(60), "parks")


@pytest.mark.parametrize(("min_gain", "asked"), [(None, 2), (0.25, 2), (0.3, 1), (2.6, 0)])
def test_min_gain_is_value_for_a_unit_of_money(tmp_path, min_gain, asked):
    wanted = tasks(("dear", 0, 50, 0, 30, 5), ("cheap", 500, 50, 0, 30, 0.5))
    options = {"history": quiet_history(), "policy": "gas", "default_cost": 2, "min_gain": min_gain}
    campaign = Campaign.create(tmp_path / "c.db", tasks=wanted, budget=9, **options)
    assert len(campaign.step(fixes(("ann", 0, 0), ("bob", 0, 500)), at(0)).recruits) == asked


def test_repeats_are_not_taken_for_examples_of_tasks_to_come(tmp_path):
    campaign = daily(tmp_path, budget="3/day", more_tasks=True, policy="lookahead")
    assert spend(campaign, 0) == 3
