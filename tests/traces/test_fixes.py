"""`Traces`: positions at given times, and the interval between fixes."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcs_hybrid.errors import InputError
from mcs_hybrid.traces import read_traces
from tests.samples import drive

START = 1_615_730_700_000_000


@settings(max_examples=40)
@given(
    st.sets(st.tuples(st.sampled_from("abc"), st.integers(0, 30)), min_size=1),
    st.lists(st.integers(-2, 35)),
    st.integers(0, 8),
)
def test_a_position_is_the_latest_fresh_fix(fixes, times, max_age):
    table = [(user, START + time, 41.9 + time * 1e-6, 12.5) for user, time in sorted(fixes)[::-1]]
    traces = read_traces(
        pl.DataFrame(table, ["user", "time", "lat", "lon"], orient="row"), tz="UTC"
    )
    lat, lon = traces.positions(START + np.array(times, dtype=np.int64), max_age)
    for row, user in enumerate(traces.users):
        for column, now in enumerate(times):
            fresh = [time for who, time in fixes if who == user and 0 <= now - time < max_age]
            expected = (41.9 + max(fresh) * 1e-6, 12.5) if fresh else (np.nan, np.nan)
            np.testing.assert_equal((lat[row, column], lon[row, column]), expected)


def test_too_many_positions_are_refused_before_allocating(read):
    times = np.broadcast_to(np.int64(START), 10**10)
    with pytest.raises(InputError, match="limit is 200,000,000"):
        read(*drive("a")).positions(times, 1)


def test_the_fix_interval_is_measured_within_each_vehicle(read):
    assert read(*drive("a", 2), *drive("b", 1), *drive("c", 1)).ping_seconds == 60
    assert read(*drive("a", 1), *drive("b", 1)).ping_seconds is None


def test_more_than_65536_vehicles_are_sorted():
    users = [f"{number:05}" for number in range(70_000)]
    frame = pl.DataFrame({"user": users[::-1], "time": START, "lat": 41.9, "lon": 12.5})
    traces = read_traces(frame, tz="UTC")
    assert traces.fixes["user"].to_list() == list(traces.users) == users
