"""GPS week rollovers, and other dates that are years away from the rest of the fleet's."""

from datetime import UTC, datetime, timedelta

import pytest

from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces import read_feed
from tests.samples import HEADER, rows

START = datetime(2021, 3, 14, 8, tzinfo=UTC)


def track(user, weeks=0, minutes=range(6)):
    return [f"{user},{START + timedelta(weeks=weeks, minutes=n)},41.9,12.5" for n in minutes]


@pytest.mark.parametrize("weeks", [-1024, -2048, 3072])
def test_a_rollover_is_corrected_and_logged(read, caplog, weeks):
    traces = read(*track("a"), *track("b"), *track("old", weeks))
    assert f"week rollover, whose dates were moved by {-weeks:+,} weeks: old." in caplog.text
    assert rows(traces) == rows(read(*track("a"), *track("b"), *track("old")))


def test_most_of_a_fleet_may_have_a_rollover(read):
    assert read(*track("a", -1024), *track("b", -1024), *track("c")).first == START


def test_a_rollover_midway_through_a_track(read):
    traces = read(*track("a", -1024, range(0, 8, 2)), *track("a", 0, [1, 3, 4]))
    assert rows(traces) == rows(read(*track("a", 0, [0, 1, 2, 3, 4, 6])))


def test_a_live_feed_is_shifted_to_the_present(write):
    feed = read_feed(
        write(HEADER + track("a", -1024)[0]), ReadOptions(tz="UTC"), at=to_micros(START)
    )
    assert feed.first == START


def test_any_other_vehicle_years_away_is_kept_and_named(read, caplog):
    traces = read(*track("a"), *track("b"), *track("odd", -520))
    assert (len(traces.fixes), traces.first.year) == (18, 2011)
    assert "over a year from the fleet's (2021-03-14), all kept: odd (2011-03-27)." in caplog.text
