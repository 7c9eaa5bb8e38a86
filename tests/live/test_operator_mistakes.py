"""An operator's common mistakes are either tolerated or warned of."""

from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from mcs_hybrid import Campaign, InputError, replay
from tests.sample_campaigns import (
    at,
    city_campaign,
    fixes,
    paid,
    parked,
    quiet_history,
    small_campaign,
    step_city,
    tasks,
)

WELL = ("well", 0, 50, 0, 30, 1)


def create(folder, table, **settings):
    options = {"history": quiet_history(), "tasks": table, "budget": 5, "policy": "gas", **settings}
    return Campaign.create(folder / "c.db", **options)


def test_a_date_alone_is_that_whole_day(tmp_path):
    table = tasks(WELL, ("mill", 0, 50, 0, 0, 1)).with_columns(
        start=pl.lit("2024-03-31"), end=pl.Series(["2024-03-31", "2024-03-31 00:00"])
    )
    ends = create(tmp_path, table, tz="Europe/Rome").tasks()["end"]
    assert [end.isoformat() for end in ends] == [
        "2024-03-31T23:59:59+02:00",
        "2024-03-31T00:00:00+01:00",
    ]


@pytest.mark.parametrize("policy", ["lookahead", "gas", "adapt-t"])
@pytest.mark.parametrize(("seconds", "served"), [(3, True), (30, True), (31, False)])
def test_a_step_a_little_late_serves_a_window_that_ended_with_the_last_slot(
    tmp_path, policy, seconds, served
):
    campaign = small_campaign(tmp_path / "c.db", ("blink", 0, 50, 1, 5, 1), policy=policy)
    step = campaign.step(fixes(("ann", 5, 0)), at(5 + seconds / 60))
    assert bool(step.recruits) == served


@pytest.mark.parametrize("policy", ["random", "gas-static"])
def test_a_policy_that_plans_once_spends_its_money(tmp_path, policy):
    campaign = city_campaign(tmp_path / "c.db", policy=policy, costs=None, budget=6)
    step_city(campaign)
    assert campaign.status().budget_left == 0


def test_a_task_with_a_wrong_sign_is_named_and_leaves_the_box_alone(caplog):
    good, traces = tasks(WELL), pl.concat([parked(0), parked(0, days_ago=0)])
    both = pl.concat([good, good.with_columns(id=pl.lit("typo"), lon=-pl.col("lon"))])
    boxes = [replay(traces, tasks=t, budget=1, tz="UTC").settings["box"] for t in (good, both)]
    assert boxes[0] == boxes[1]
    assert "far from the fleet (check lat, lon): typo." in caplog.text


def test_a_replay_names_the_tasks_that_its_traces_do_not_reach(caplog):
    wanted = tasks(WELL, ("late", 0, 50, 300, 310, 1))
    replay(parked(0, days_ago=0), tasks=wanted, budget=1, policy="gas", tz="UTC")
    assert "the traces have no fix: late." in caplog.text


@pytest.mark.parametrize(
    ("feed", "notice"),
    [
        (fixes(("7", 0, 90_000)), "No vehicle is in the campaign's area"),
        (fixes(("7.0", 0, 0)), "such as '7.0', is in the list of costs"),
    ],
)
def test_a_feed_that_matches_neither_area_nor_costs_is_warned_of(tmp_path, caplog, feed, notice):
    small_campaign(tmp_path / "c.db", WELL, costs={"7": 2}).step(feed, at(0))
    assert notice in caplog.text


def test_a_frame_with_no_columns_is_an_empty_feed(tmp_path):
    assert small_campaign(tmp_path / "c.db", WELL).step(pl.DataFrame(), at(0)).recruits == ()


def test_a_live_feeds_clock_may_run_a_little_fast(tmp_path, caplog):
    now, hour = datetime.now(UTC), timedelta(hours=1)
    campaign = create(tmp_path, tasks(WELL).with_columns(start=now - hour, end=now + hour))
    times = [datetime.now(UTC) + ahead for ahead in (hour, timedelta(seconds=20))]
    feed = fixes(("ann", 0, 0), ("bob", 0, 0)).with_columns(time=pl.Series(times))
    assert paid(campaign.step(feed)) == {"bob": ("well",)}
    assert "leaves out" not in caplog.text  # The present can't be mistyped.


class CountsOnSelf:
    """Recruits only in the object's first call, and puts a NumPy number in its memory."""

    slots = 0

    def recruit(self, now):
        self.slots += 1
        now.memory["due"] = now.serves.sum()
        return [0] if self.slots == 1 else []


class NumberKeys:
    def recruit(self, now):
        now.memory["asked"] = {7: True}
        return []


def test_a_replay_treats_a_users_policy_as_a_live_campaign_would():
    options = {"tasks": tasks(WELL, ("mill", 0, 50, 10, 20, 1)), "budget": 2, "tz": "UTC"}
    traces = parked(0, days_ago=0)
    results = replay(traces, policy=f"{__name__}:CountsOnSelf", **options).results
    assert results["fulfilled"].to_list() == [2, 2]
    with pytest.raises(InputError, match="dicts whose keys are text"):
        replay(traces, policy=f"{__name__}:NumberKeys", **options)
