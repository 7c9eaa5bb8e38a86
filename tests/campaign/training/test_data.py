import logging

import numpy as np
import polars as pl
import pytest

from mcs_hybrid import Grid, read_traces
from mcs_hybrid.campaign.training.data import load_training_days, make_training_data
from mcs_hybrid.geo import Box
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces.archive import open_traces
from tests.sample_campaigns import START, at, city, fixes, north, paid, parked, small_campaign

# Ten rows of a kilometre each, so a van that is parked at 3,500 m is in cell 3.
COLUMN = Grid(Box(-40.01, north(0), -39.99, north(10_000)), 10, 1)


def train(*frames, grid=COLUMN, start=START, period=6, zone="UTC"):
    timeline = Timeline(to_micros(start), slot_length(5), period)
    return make_training_data(read_traces(pl.concat(frames), tz=zone), grid, timeline, zone)


def cells(data):
    return sorted(set(data.history.tracks.ravel().tolist()) - {COLUMN.outside})


def test_the_same_hours_of_the_latest_seven_days():
    days = [parked(1000 * day - 500, days_ago=day) for day in range(1, 10)]
    data = train(*days, parked(9500, minutes=range(300, 500, 5)))
    assert cells(data) == [0, 1, 2, 3, 4, 5, 6]
    assert data.mean_count[:8] == pytest.approx([1 / 7] * 7 + [0])


@pytest.mark.parametrize("period", [6, 288])
def test_the_loaded_days_have_each_fix_once_and_in_order(period):
    minutes = range(-3 * 1440, 0, 5)
    traces = read_traces(fixes(*((user, m, 500) for user in "ab" for m in minutes)), tz="UTC")
    timeline = Timeline(to_micros(START), slot_length(5), period)
    with open_traces(traces) as archive:
        loaded = load_training_days(archive, COLUMN.box, timeline, "UTC")
    assert loaded.fixes.equals(loaded.fixes.unique().sort("user", "time"))
    part, whole = (make_training_data(each, COLUMN, timeline, "UTC") for each in (loaded, traces))
    assert len(whole.history.tracks) == 6
    assert np.array_equal(part.history.tracks, whole.history.tracks)


def test_an_old_history_is_used_with_a_warning(caplog):
    assert cells(train(parked(500, days_ago=60), parked(1500, days_ago=90))) == [0, 1]
    assert "60 days before the campaign" in caplog.text


def test_other_hours_are_used_where_the_campaigns_are_missing(caplog):
    assert cells(train(parked(2500, minutes=range(400, 600, 5)))) == [2]
    assert "lacks the campaign's hours" in caplog.text


def test_hours_follow_the_local_clock_across_its_change():
    spring = 87  # From 4 January to 31 March, when Rome's clocks go forward.
    first_hour = parked(500, days_ago=1 - spring, minutes=range(0, 120, 5))
    data = train(first_hour, start=at(spring * 1440 - 60), zone="Europe/Rome")
    assert data.history.tracks.tolist() == [[0] * 24]


@pytest.mark.parametrize("period", [6, 1000])
def test_nothing_from_the_start_on_is_train(period):
    grid = Grid(Box(-40.1, 29.9, -39.9, 30.1))
    start = at(-1440)
    before = city().fixes.filter(pl.col("time") < start).cast({"user": pl.String})
    later = fixes(("a newcomer", -1440, 0)), city().fixes.cast({"user": pl.String})
    one, other = (train(*f, grid=grid, start=start, period=period) for f in ([before], later))
    assert len(one.history.tracks) > 20
    assert np.array_equal(one.history.tracks, other.history.tracks)
    assert np.array_equal(one.history.vehicle, other.history.vehicle)
    assert np.array_equal(one.positions.lat, other.positions.lat)


@pytest.mark.parametrize("policy", ["lookahead", "gas", "adapt-s"])
def test_a_campaign_runs_with_no_earlier_fix(tmp_path, caplog, policy):
    caplog.set_level(logging.WARNING)
    rows, later = [("well", 0, 50, 0, 0, 1)], parked(0, days_ago=-1)
    campaign = small_campaign(tmp_path / "c.db", *rows, history=later, policy=policy)
    assert "too few fixes" in caplog.text and "little chance" not in caplog.text
    assert paid(campaign.step(fixes(("ann", 0, 0)), at(0))) == {"ann": ("well",)}
