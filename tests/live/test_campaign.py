import logging
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import polars as pl
import pytest

from mcs_hybrid import Campaign, InputError
from mcs_hybrid.model.heading import Heading
from tests.sample_campaigns import (
    at,
    city_campaign,
    fixes,
    paid,
    parked,
    small_campaign,
    step_city,
    tasks,
)

WELL = ("well", 0, 50, 0, 30, 1)
MILL = ("mill", 300, 50, 0, 30, 1)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "é #1 100%.db"


@pytest.mark.parametrize("policy", ["lookahead", "gas", "adapt-t"])
def test_true_distance_decides_even_within_one_cell(file, policy):
    campaign = small_campaign(file, ("well", 0, 10, 0, 0, 1), policy=policy, grid="1x1")
    step = campaign.step(fixes(("far", 0, 10.01), ("near", 0, -9.99)), at(0))
    assert paid(step) == {"near": ("well",)}


@pytest.mark.parametrize(("minute", "served"), [(5.9, False), (6, True), (8, True), (8.1, False)])
def test_true_time_decides_even_within_one_slot(file, minute, served):
    campaign = small_campaign(file, ("well", 0, 50, 6, 8, 1))
    assert bool(campaign.step(fixes(("ann", 5.5, 0)), at(minute)).recruits) == served


def test_a_late_step_does_not_wait_for_a_slot_that_it_would_miss(file):
    rows = ("well", 0, 2000, 0, 5, 1), ("mill", 0, 2000, 5, 6, 1)
    for name, minute, expected in ("prompt", 0, {}), ("late", 0.6, {"ann": ("well",)}):
        campaign = small_campaign(file.with_name(name), *rows, budget=1)
        assert paid(campaign.step(fixes(("ann", 0, 700)), at(minute))) == expected


def test_the_latest_fresh_fix_counts(file):
    feed = fixes(
        *[("stale", 5, 0), ("left", 8, 0), ("left", 9, 900), ("early", 10.1, 0)],
        *[("ann", 4, 0), ("ann", 5.1, 300), ("ann", 11, 0)],
    )
    assert paid(small_campaign(file, WELL, MILL).step(feed, at(10))) == {"ann": ("mill",)}


def test_one_recruitment_serves_every_task_in_range(file):
    campaign = small_campaign(file, WELL, ("pump", 20, 50, 0, 30, 2.5))
    assert paid(campaign.step(fixes(("ann", 0, 10)), at(0))) == {"ann": ("well", "pump")}
    status = campaign.status()
    assert (status.spent, status.fulfilled, status.value, status.open) == (1, 2, 3.5, 0)


def test_money_is_exact(file):
    rows = [(f"t{n}", 200 * n, 50, 0, 30, 1) for n in range(4)]
    campaign = small_campaign(file, *rows, budget=0.3, default_cost=0.1)
    step = campaign.step(fixes(*[(f"u{n}", 0, 200 * n) for n in range(4)]), at(0))
    assert [recruit.cost for recruit in step.recruits] == [Decimal("0.1")] * 3
    assert (step.budget_left, campaign.status().spent) == (0, Decimal("0.3"))


def test_the_cheaper_vehicle_is_paid_and_the_remainder_is_kept(file):
    campaign = small_campaign(
        file, WELL, MILL, budget="1.999999", costs={"ann": "1.5", "cy": "1.25"}
    )
    step = campaign.step(fixes(("ann", 0, 0), ("bob", 0, 0), ("cy", 0, 300)), at(0))
    assert (paid(step), step.budget_left) == ({"bob": ("well",)}, Decimal("0.999999"))


def test_the_cap_holds_across_steps(file):
    campaign = small_campaign(file, WELL, MILL, cap=1)
    assert campaign.step(fixes(("ann", 0, 0)), at(0)).recruits
    assert not campaign.step(fixes(("ann", 5, 300)), at(5)).recruits
    assert paid(campaign.step(fixes(("bob", 10, 300)), at(10))) == {"bob": ("mill",)}


def test_a_slot_is_decided_once(file):
    campaign = small_campaign(file, WELL, MILL)
    first = campaign.step(fixes(("ann", 6, 0)), at(6))
    for minute in (6, 5, 9.9):
        assert Campaign(file).step(fixes(("bob", 5, 300)), at(minute)) == first
    assert campaign.status().spent == 1


@pytest.mark.parametrize("minute", [0, 5, -60])
def test_a_step_back_in_time_is_refused(file, minute):
    campaign = small_campaign(file, WELL)
    campaign.step(fixes(("ann", 10, 900)), at(10))
    with pytest.raises(InputError, match=r"back in time: the latest was at 2024-01-04 08:10"):
        campaign.step(fixes(("ann", minute, 0)), at(minute))


@pytest.mark.parametrize(("minute", "missed"), [(-1, 0), (35, 1), (120, 0), (10**7, 0)])
def test_a_time_outside_the_hours_recruits_nobody_and_blocks_nothing(file, minute, missed):
    campaign = small_campaign(file, WELL)
    step = campaign.step(fixes(("ann", minute, 0)), at(minute))
    assert (step.slot, step.recruits, campaign.status().missed) == (None, (), missed)
    assert paid(campaign.step(fixes(("ann", 0, 0)), at(0))) == {"ann": ("well",)}


@pytest.mark.parametrize("policy", ["lookahead", "gas", "gas-static", "adapt-s", "random"])
def test_empty_feeds_skipped_slots_and_new_vehicles_cause_no_error(file, tmp_path, policy):
    campaign = small_campaign(
        file, ("well", 0, 50, 30, 30, 1), policy=policy, start=at(0), budget=50
    )
    (tmp_path / "empty.csv").touch()
    assert campaign.step(tmp_path / "empty.csv", at(0)).recruits == ()
    assert campaign.step(fixes(("zed", -60, 0)), at(5)).recruits == ()
    assert campaign.step(fixes(("zed", 15, 0)), at(15)).recruits == ()
    assert paid(campaign.step(fixes(("zed", 30, 0), ("ann", 30, 900)), at(30))) == {
        "zed": ("well",)
    }


def test_the_time_is_now_by_default(file):
    now = (datetime.now(UTC) - at(0)) // timedelta(minutes=1)
    campaign = small_campaign(file, ("well", 0, 50, now - 1, now + 30, 1))
    assert paid(campaign.step(fixes(("ann", now, 0)))) == {"ann": ("well",)}


def test_times_without_an_offset_are_local(file):
    campaign = small_campaign(file, WELL, tz="Europe/Rome")
    assert campaign.step(fixes(), "2024-01-04 09:05").slot == 1
    assert campaign.step(fixes(), at(70).replace(tzinfo=None)).slot == 2
    assert campaign.step(fixes(), "2024-01-04 08:15", tz="UTC").slot == 3


@pytest.mark.parametrize(("refund", "spent"), [(False, 2), (True, 1)])
def test_a_no_show_reopens_its_tasks(file, refund, spent):
    campaign = small_campaign(file, WELL)
    [ann] = campaign.step(fixes(("ann", 0, 0)), at(0)).recruits
    for _ in range(2):
        campaign.no_show(ann.number, refund=refund)
    campaign.no_show(ann.number)
    assert campaign.status().open == 1
    assert paid(campaign.step(fixes(("bob", 5, 0)), at(5))) == {"bob": ("well",)}
    assert campaign.status().spent == spent
    assert campaign.ledger().select("user", "cost", "refund", "no_show").rows() == [
        ("ann", 1, int(refund), True),
        ("bob", 1, 0, False),
    ]
    assert campaign.tasks().select("status", "recruit").rows() == [("fulfilled", 2)]
    with pytest.raises(InputError, match="no recruit 3"):
        campaign.no_show(3)


def test_a_refund_can_be_spent_again(file):
    campaign = small_campaign(file, WELL, budget=1)
    campaign.step(fixes(("ann", 0, 0)), at(0))
    campaign.no_show(1)
    assert not campaign.step(fixes(("bob", 5, 0)), at(5)).recruits
    campaign.no_show(1, refund=True)
    assert campaign.step(fixes(("bob", 10, 0)), at(10)).recruits


def test_cancelling(file):
    campaign = small_campaign(file, WELL, MILL)
    with pytest.raises(InputError, match="no task 'mil'"):
        campaign.cancel_tasks("well", "mil")
    campaign.cancel_tasks("mill")
    assert paid(campaign.step(fixes(("ann", 0, 0), ("bob", 0, 300)), at(0))) == {"ann": ("well",)}
    campaign.cancel_tasks("well")
    assert campaign.tasks()["status"].to_list() == ["fulfilled", "cancelled"]
    campaign.no_show(1)
    assert campaign.tasks()["status"].to_list() == ["cancelled", "cancelled"]


@pytest.mark.parametrize("policy", ["lookahead", "gas", "adapt-s"])
def test_tasks_added_beyond_the_hours_and_the_box_are_served(file, caplog, policy):
    campaign = small_campaign(file, WELL, policy=policy)
    campaign.step(fixes(("ann", 20, 900)), at(20))
    more = tasks(WELL, ("farm", 9000, 50, 60, 60, 1), ("gone", 0, 50, -30, 10, 1))
    assert campaign.add_tasks(more) == 2
    assert "not planned for: farm" in caplog.text and "no step can serve: gone" in caplog.text
    assert campaign.status().end == at(65)
    assert paid(campaign.step(fixes(("ann", 60, 9000)), at(60))) == {"ann": ("farm",)}
    assert campaign.add_tasks(more) == 0


def test_adding_is_all_or_nothing(file):
    campaign = small_campaign(file, WELL)
    with pytest.raises(InputError, match="another task with the id 'well'"):
        campaign.add_tasks(tasks(MILL, ("well", 1, 50, 0, 30, 1)))
    with pytest.raises(InputError, match="the limits are 10 years"):
        campaign.add_tasks(tasks(MILL, ("typo", 0, 50, 0, 10**7, 1)))
    assert campaign.status().tasks == 1


def test_tasks_added_before_the_first_step_count_as_if_given_at_first(tmp_path):
    whole = city_campaign(tmp_path / "whole.db", box="-40.1,29.9,-39.9,30.1")
    every = whole.tasks().drop("chance", "status", "recruit")
    parts = city_campaign(
        tmp_path / "parts.db", box="-40.1,29.9,-39.9,30.1", tasks=every.head(9), end=at(55)
    )
    parts.add_tasks(every)
    assert step_city(parts) == step_city(whole)
    assert whole.status().fulfilled > 5


def test_a_step_does_not_fit_the_predictor_again(file, monkeypatch):
    campaign = small_campaign(file, ("well", 0, 50, 0, 0, 1), policy="lookahead")
    monkeypatch.delattr(Heading, "fit")
    assert campaign.step(fixes(("ann", 0, 0)), at(0)).recruits


def test_unlikely_tasks_are_named_when_the_campaign_is_made(file, caplog):
    rows = ("busy", 700, 30, 0, 30, 1), ("lonely", 0, 30, 0, 30, 1), ("brief", 700, 30, 6, 9, 1)
    busy, lonely, brief = small_campaign(file, *rows).tasks()["chance"]
    assert busy > 0.95 and lonely < 0.05 and brief == 0
    warnings = [r.getMessage() for r in caplog.records if r.levelno == logging.WARNING]
    assert [text.rpartition(": ")[2] for text in warnings] == ["brief.", "lonely (under 1%)."]


def test_slots_start_at_round_local_times(file):
    status = small_campaign(file, ("well", 0, 50, 7, 100, 1), slot=60, tz="Asia/Kolkata").status()
    assert (f"{status.start:%H:%M}", f"{status.end:%H:%M}") == ("13:00", "16:00")


def test_new_never_replaces_a_file(file):
    file.write_text("precious")
    with pytest.raises(InputError, match="never replaces"):
        small_campaign(file, WELL)
    assert file.read_text() == "precious"
    with pytest.raises(InputError, match="isn't a campaign"):
        Campaign(file)


def test_new_is_refused_beside_another_campaigns_journal(file):
    file.with_name(f"{file.name}-journal").write_text("x")
    with pytest.raises(InputError, match="interrupted step"):
        small_campaign(file, WELL)


def test_a_missing_file_is_not_created(file):
    with pytest.raises(InputError, match="no campaign at"):
        Campaign(file)
    assert not file.exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("PRAGMA user_version = 99", "newer mcs-hybrid: its format is 99"),
        ("PRAGMA application_id = 0", "isn't a campaign"),
        ("UPDATE arrays SET data = x'00'", "is damaged"),
        ("DROP TABLE recruits", "is damaged"),
    ],
)
def test_files_that_cannot_be_used_are_refused_untouched(file, change, message):
    small_campaign(file, WELL)
    with closing(sqlite3.connect(file, isolation_level=None)) as db:
        db.execute(change)
    before = file.read_bytes()
    with pytest.raises(InputError, match=message):
        Campaign(file).step(fixes(("ann", 0, 0)), at(0))
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"budget": -1}, "--budget '-1' must be from 0"),
        ({"budget": "$5"}, "isn't an amount"),
        ({"costs": {"ann": 0}}, "cost of ann, '0' must be above 0"),
        ({"cap": 0}, "--cap must be from 1"),
        ({"policy": "optimum"}, "needs the true future"),
        ({"policy": Heading}, "method `recruit`"),
        ({"polcy": "gas"}, "Did you mean 'policy'"),
        ({"end": at(-5)}, "backwards"),
        ({"box": (10, 10, 11, 11)}, "Check the tasks and --box"),
        ({"box": (29, -41, 31, -39)}, "look swapped"),
        ({"history": parked(0).with_columns(lon=pl.lit(-41.0))}, "the fleet is around -41"),
    ],
)
def test_bad_settings_leave_nothing_behind(file, settings, message):
    with pytest.raises(InputError, match=message):
        small_campaign(file, WELL, **settings)
    assert list(file.parent.iterdir()) == []


class RecruitsEveryone:
    def recruit(self, now):
        return range(len(now.costs))


class StoresASet:
    def recruit(self, now):
        now.memory["seen"] = {1}
        return [0]


@pytest.mark.parametrize(
    ("policy", "message"), [("RecruitsEveryone", "more than the budget"), ("StoresASet", "as JSON")]
)
def test_a_faulty_policy_changes_nothing(file, policy, message):
    campaign = small_campaign(file, WELL, MILL, budget=1, policy=f"{__name__}:{policy}")
    before = campaign.status()
    with pytest.raises(InputError, match=message):
        campaign.step(fixes(("ann", 0, 0), ("bob", 0, 300)), at(0))
    assert campaign.status() == before
