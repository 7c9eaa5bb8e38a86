"""Payment follows valid measurements, and each task gets those that lie in it."""

import polars as pl
import pytest

from mcs_hybrid import Campaign, InputError, replay
from tests import street_campaigns as town
from tests.sample_campaigns import at, city, city_tasks, north, paid, tasks
from tests.stint_campaigns import OPTIONS, WELL, drive, history, stint_campaign, with_values


def logged(user, first, last, **values):
    return with_values(drive(user, first, last), **values).drop("lat", "lon")


def ask(path, wanted=None, **settings):
    campaign = stint_campaign(path / "c.db", wanted, **{"measure": "pm25:0..1000"} | settings)
    assert len(campaign.step(drive("ann", -5, 0), at(0)).recruits) == 1
    return campaign


def outcome(step):
    return [(each.state, each.reason, each.tasks) for each in step.settled]


def test_values_that_come_with_the_fixes_pay_the_stint_and_reach_the_task(tmp_path):
    campaign = ask(
        tmp_path, tasks(WELL).with_columns(requester=pl.lit("schools"), name=pl.lit("W"))
    )
    step = campaign.step(with_values(drive("ann", 1, 10)), at(10))
    assert outcome(step) == [("paid", None, ("well",))]
    place = pytest.approx(north(1200)), -40
    assert campaign.data().rows() == [("well", "schools", "pm25", at(3), *place, 23, "ann", 1)]
    assert campaign.data("schools").columns == campaign.data().columns[:-2]
    summary = campaign.data(summary=True)
    assert summary.rows() == [("well", "schools", "pm25", 23, None, None, 1, 1, "W")]
    with pytest.raises(InputError, match=r"no requester 'parks'.*schools"):
        campaign.data("parks")


def test_a_stint_waits_for_a_late_upload_and_its_task_is_not_bought_again(tmp_path):
    campaign = ask(tmp_path, budget=5)
    bob = drive("bob", -5, 0).with_columns(pl.col("time").dt.offset_by("10m"))
    step = campaign.step(pl.concat([drive("ann", 1, 10), bob]), at(10))
    assert (step.settled, step.recruits, campaign.status().fulfilled) == ((), (), 0)
    assert campaign.add_measurements(logged("ann", 5, 9)) == 5
    assert campaign.step(drive("ann", 11, 15), at(15)).settled == ()  # The well's value is missing.
    assert campaign.add_measurements(logged("ann", 0, 6).reverse()) == 5
    assert outcome(campaign.step(drive("ann", 16, 20), at(20))) == [("paid", None, ("well",))]


@pytest.mark.parametrize(
    ("value", "counts"), [(None, (0, 36, 0, 0)), (-9999, (0, 0, 36, 0)), (7, (0, 0, 0, 36))]
)
def test_a_stint_with_no_valid_value_is_released_after_the_wait(tmp_path, value, counts):
    campaign = ask(tmp_path)
    feed = drive("ann", -10, 25).with_columns(pm25=pl.lit(value, pl.Float64))
    assert campaign.step(feed, at(20)).settled == ()
    assert outcome(campaign.step(feed, at(25))) == [("released", "sent no valid measurement", ())]
    assert (campaign.status().spent, len(campaign.data())) == (0, 0)
    assert campaign.sensors().rows() == [("ann", "pm25", *counts)]


def test_a_stuck_run_is_found_from_stored_values_outside_the_stint(tmp_path):
    campaign = ask(tmp_path, upload_within="1m")
    campaign.add_measurements(logged("ann", -4, 8).with_columns(pm25=7.0))
    campaign.add_positions(drive("ann", 1, 10))
    assert outcome(campaign.step(at=at(10)))[0][0] == "released"


def test_a_task_is_served_only_where_the_path_has_a_valid_value(tmp_path):
    campaign = ask(tmp_path, tasks(WELL, ("mill", 2000, 50, 0, 30, 1)), upload_within="1m")
    broken = pl.when(pl.col("time") == at(3)).then(-9999).otherwise("pm25").alias("pm25")
    step = campaign.step(with_values(drive("ann", 1, 10)).with_columns(broken), at(10))
    assert outcome(step) == [("paid", None, ("mill",))]
    assert campaign.data()["task", "value"].rows() == [("mill", 25)]


def test_one_value_goes_to_every_task_that_it_lies_in_even_after_the_stint_is_paid(tmp_path):
    between = ("between", 1450, 20, 0, 30, 1)  # No value is taken inside it.
    campaign = ask(tmp_path, tasks(WELL, ("green", 1400, 300, 0, 30, 1), between))
    campaign.step(with_values(drive("ann", 1, 10)), at(10))
    campaign.add_measurements(pl.DataFrame({"user": "ann", "time": [at(3.1)], "pm25": 99}))
    assert campaign.data()["task", "value"].rows() == [
        *[("well", 23), ("well", 99), ("green", 23), ("green", 99), ("green", 24)],
        ("between", 24),
    ]


def test_of_two_values_for_one_time_the_valid_one_is_kept_in_any_order(tmp_path):
    campaign = ask(tmp_path)
    for minute, values in enumerate([(None, -9999, 5), (5, -9999, None), (6, 5, 6)]):
        for value in values:
            row = {"user": "ann", "time": [at(minute + 2)], "pm25": pl.Series([value], dtype=float)}
            campaign.add_measurements(pl.DataFrame(row))
    assert campaign.sensors().rows() == [("ann", "pm25", 3, 0, 0, 0)]


def test_an_ignored_numeric_column_is_named_once(tmp_path, caplog):
    campaign = stint_campaign(tmp_path / "c.db")
    for minute in (0, 1):
        campaign.add_positions(with_values(drive("ann", minute, minute)).with_columns(speed=30))
    [warning] = [message for message in caplog.messages if "numeric column" in message]
    assert warning.endswith(": pm25.")
    with pytest.raises(InputError, match="keeps no measurements"):
        campaign.data()


def test_only_the_fleet_is_asked_and_only_for_its_own_sensors(tmp_path):
    wanted = tasks(WELL, ("mill", 1600, 50, 0, 30, 1), ("ford", 800, 50, 0, 30, 1))
    wanted = wanted.with_columns(measure=pl.Series([None, "NO2", "noise"]))
    fleet = pl.DataFrame(
        {"user": ["bob", "cat"], "sensors": ["pm25; no2", "no2"], "cost": [2, None]}
    )
    options = {"measure": ["pm25", "no2", "noise"], "fleet": fleet, "budget": 2}
    campaign = stint_campaign(tmp_path / "c.db", wanted, **options)
    step = campaign.step(pl.concat(drive(user, -5, 0) for user in ("ann", "bob")), at(0))
    assert (paid(step), step.budget_left) == ({"bob": ("well", "mill")}, 0)
    feed = with_values(with_values(with_values(drive("bob", 1, 10)), "no2", 40), "noise")
    assert outcome(campaign.step(feed, at(10))) == [("paid", None, ("well", "mill"))]
    assert campaign.data()["measure", "value"].rows()[:2] == [("pm25", 23), ("no2", 44)]


def test_the_fleet_can_be_replaced_and_that_undone(tmp_path):
    campaign = stint_campaign(tmp_path / "c.db", fleet=pl.DataFrame({"user": ["bob"]}))
    assert campaign.step(drive("ann", -5, 0), at(0)).skipped == "no fresh fix"
    campaign.set_fleet(pl.DataFrame({"rank": [1, 2], "user": ["ann", "bob"], "gain": 0.1}))
    assert paid(campaign.step(at=at(0), dry_run=True)) == {"ann": ("well",)}
    campaign.undo()
    assert campaign.status().fleet == 1


def test_a_street_gets_the_values_taken_on_it_and_its_cross_street_none(tmp_path):
    options = {"streets": town.STREETS, "measure": "pm25", "policy": "greedy", **town.HOURS}
    campaign = Campaign.create(tmp_path / "c.db", history=town.history(), budget=1, **options)
    feed = with_values(town.drive("ann"))
    campaign.step(feed, at(0))
    campaign.step(feed, at(10))
    values = campaign.data().group_by("task", maintain_order=True).agg("value")
    assert dict(values.rows()) == {
        "main300": [20.5],
        "main600": [21, 21.5, 22],
        "main900": [22.5, 23, 23.5],
        "main1200": [24, 24.5, 25],
        "main1500": [25.5],
    }


@pytest.mark.parametrize("kind", [{"notice": "30s"}, {"recorded": True}])
def test_live_equals_replay_with_faulty_sensors_and_never_beats_the_optimum(tmp_path, kind):
    fault, row = pl.col("user").to_physical() % 5, pl.int_range(pl.len())
    value = pl.when(fault == 0).then(None).when(fault == 1).then(7).when(row % 4 == 0).then(-9999)
    traces = city().fixes.with_columns(pm25=value.otherwise(row % 97))
    options = {"tasks": city_tasks(), "budget": 12, "measure": "pm25", "tz": "UTC", **kind}
    options |= {
        "stint": "5m",
        "policy": "adapt-t",
        "fleet": pl.DataFrame({"user": city().users[:30]}),
    }
    result = replay(traces, **options)
    campaign = Campaign.create(tmp_path / "c.db", history=traces, **options)
    campaign.add_positions(traces.filter(pl.col("time").is_between(at(-90), at(0))))
    for minute in range(0, 100, 5):
        campaign.step(
            traces.filter(pl.col("time").is_between(at(minute - 5), at(minute))), at(minute)
        )
    ledger, replayed = campaign.ledger(), result.recruits.filter(pl.col("policy") != "optimum")
    assert ledger["slot", "user", "tasks"].rows() == replayed["slot", "user", "tasks"].rows()
    assert "sent no valid measurement" in ledger["reason"]
    value, best = result.results["value"]
    assert 0 < campaign.status().value == value <= best
    assert set(campaign.data()["task"]) >= set(campaign.proofs()["task"])


def test_a_replay_of_traces_without_the_column_takes_the_sensors_to_work(caplog):
    traces = pl.concat([history(), drive("ann", -5, 20)])
    result = replay(traces, tasks=tasks(WELL), measure="pm25", **OPTIONS)
    assert result.results["value"].to_list() == [1, 1]
    assert "no column for --measure pm25" in caplog.text


def test_an_estimate_has_no_rounding_error_in_its_last_digits(tmp_path):
    campaign = ask(tmp_path)
    campaign.step(with_values(drive("ann", 1, 10), base=1.1 * 3), at(10))
    assert campaign.data()["value"][0] != 6.3
    assert campaign.data(summary=True)["estimate"].to_list() == [6.3]
