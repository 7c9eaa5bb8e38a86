"""The synthetic pollution field, and the town's measurements of it."""

import numpy as np
import pytest

from mcs_hybrid.geo import Box
from mcs_hybrid.measurements.synthetic_field import PM25, SyntheticField
from mcs_hybrid.measurements.validity import SCHEMA, VALID, judge
from mcs_hybrid.streets.synthetic_town import synthetic_town

FIELD = SyntheticField(Box(10, 50, 11, 51))
DAY = 86_400_000_000


def test_readings_over_many_days_have_the_stated_median():
    times = np.random.default_rng(0).integers(0, 10_000 * DAY, 50_000)
    corner, hot_spot = (50, 10), (50.33, 10.72)
    for place in (corner, hot_spot):
        assert np.median(FIELD.read(*place, times)) == pytest.approx(FIELD.median(*place), rel=0.01)
    assert FIELD.median(*hot_spot) > 3 * FIELD.median(*corner)


def test_days_differ_and_seeds_repeat():
    times = np.arange(30)[:, None] * DAY + np.arange(0, DAY, DAY // 200)
    values = FIELD.read(50.5, 10.5, times, seed=1)
    assert np.log(values).mean(axis=1).std() > 0.15
    assert np.array_equal(values, FIELD.read(50.5, 10.5, times, seed=1))
    assert not np.array_equal(values, FIELD.read(50.5, 10.5, times, seed=2))


def test_the_town_measures_at_each_of_its_fixes():
    town = synthetic_town(vehicles=5, days=1)
    traces = town.measured_traces()
    assert traces.fixes is town.traces.fixes
    assert town.traces.measurements.is_empty()
    assert traces.measurements.schema == SCHEMA
    assert judge(traces.measurements, [PM25])["quality"].to_list() == [VALID] * len(traces.fixes)
