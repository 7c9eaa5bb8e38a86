"""Why a replay missed tasks, and how its text and its page say so."""

import re

import polars as pl
import pytest

from mcs_hybrid import replay, write_report
from mcs_hybrid.campaign.hindsight.miss_reasons import AT_ANY_BUDGET
from mcs_hybrid.report.replay.text import misses_table, replay_text
from mcs_hybrid.streets.synthetic_town import synthetic_town
from tests.measured_campaign import DRIVES, FLAGS, STREETS, TASKS
from tests.sample_campaigns import at, parked, tasks


def reasons(result, budget):
    return result.outcomes.filter(policy=result.settings["policy"], budget=budget)["reason"]


def test_the_tasks_that_no_budget_would_fulfil_are_the_same_at_every_budget():
    town = synthetic_town(vehicles=12, days=2)
    hours = {"start": at(-2880), "end": at(-2860), "stint": "2m"}
    flags = {"streets": town.street_map(), "policy": "greedy", "time_limit": 5, **hours}
    result = replay(town.traces, budget=[0, 3, 100], **flags)
    runs = result.outcomes.filter(pl.col("reason").is_in(list(AT_ANY_BUDGET)))
    first, *others = (run["task", "reason"] for run in runs.partition_by("budget", "policy"))
    assert len(others) == 5 and all(first.equals(each) for each in others)
    assert set(first["reason"]) == {"nobody in range", "partly out of range"}
    assert len(first) == len(result.tasks) - result.results["fulfilled"].max()
    header, rows = misses_table(result)
    assert {row[header.index("no budget would help")] for row in rows} == {f"{len(first):,}"}


def test_a_task_that_was_passed_without_a_valid_measurement_says_so(tmp_path):
    result = replay(DRIVES, tasks=TASKS, streets=STREETS, budget=[0, 10], **FLAGS)
    assert reasons(result, 0).to_list() == ["budget spent"] * 3 + ["no valid measurement"]
    assert reasons(result, 10).to_list() == [None] * 3 + ["no valid measurement"]
    text = " ".join(replay_text(result).split())
    assert "No budget would fulfil 1 task: no valid measurement (1)." in text
    assert "10 2.0 1.25 EUR 0%" in text and not re.search(r"\d\.\d{4}", text)
    assert '<th scope="row">Cedar Road</th><td>c</td>' in write_report(result, tmp_path).read_text()


@pytest.mark.parametrize("failure", ["measurement failed", "not delivered"])
def test_a_recruit_failed_where_a_dearer_vehicle_would_not_have(failure):
    cheap = DRIVES.filter(user="van-broken")
    dear = cheap.with_columns(user=pl.lit("dear"), pm25=pl.int_range(pl.len()) / 2)
    if failure == "not delivered":  # Today it stays at the start of the road.
        lat = pl.when(pl.col("time") > at(-20)).then(pl.min("lat")).otherwise("lat")
        cheap = dear.with_columns(user=pl.lit("van-broken"), lat=lat)
    options = {"streets": STREETS[2], "costs": {"dear": 9}, "budget": 2, **FLAGS}
    assert reasons(replay(pl.concat([cheap, dear]), **options), 2).to_list() == [failure]


def test_a_tasks_own_column_never_takes_the_name_of_a_result(tmp_path):
    wanted = TASKS.with_columns(status=pl.lit("urgent"), reason=pl.lit("school run"))
    write_report(replay(DRIVES, tasks=wanted, streets=STREETS, budget=0, **FLAGS), tmp_path)
    row = pl.read_csv(tmp_path / "outcomes.csv").row(0, named=True)
    assert (row["status"], row["task_status"], row["requester"]) == ("missed", "urgent", "Health")


def test_a_days_budget_can_be_spent_while_later_days_have_money():
    wanted = tasks(
        ("first", 0, 50, 0, 0, 2), ("second", 0, 50, 5, 5, 1), ("next", 0, 50, 1440, 1440, 1)
    )
    traces = parked(0, days_ago=0, minutes=range(-1500, 1500, 5))
    result = replay(traces, tasks=wanted, budget="1/day", policy="gas", tz="UTC")
    assert reasons(result, 1).to_list() == [None, "budget spent", None]
    assert "Each budget is for one day." in " ".join(replay_text(result).split())


def test_a_pass_outside_a_tasks_hours_is_not_a_lack_of_measurements():
    wanted = TASKS.tail(1).with_columns(during=pl.lit("08:20-08:30"))
    result = replay(DRIVES, tasks=wanted, streets=STREETS, budget=1, **FLAGS | {"end": at(30)})
    assert reasons(result, 1).to_list() == ["nobody in range"]
