"""The edges of cells, slots, ranges and windows."""

from datetime import UTC, date, datetime, time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcs_hybrid import Grid, InputError
from mcs_hybrid.geo import Box, distance_m
from mcs_hybrid.model.ranges import cell_ranges
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.times import to_micros
from tests.row_campaign import RowCampaign

ROME = Grid(Box(12.4, 41.85, 12.6, 41.95))


@pytest.mark.parametrize(
    ("lat", "lon", "cell"),
    [
        (41.85, 12.4, 0),
        (41.855, 12.4, 30),
        (41.8549999, 12.42, 3),
        (41.9499999, 12.5999999, 599),
        (41.8499999, 12.5, 600),
        (41.9, 12.3999999, 600),
        (41.95, 12.5, 600),
        (41.9, 12.6, 600),
        (np.nan, np.nan, 600),
    ],
)
def test_a_cell_includes_its_south_and_west_edges(lat, lon, cell):
    assert ROME.locate(np.array([lat]), np.array([lon])).tolist() == [cell]


def test_a_million_cells_are_refused_with_the_limit():
    with pytest.raises(InputError, match="250,000"):
        Grid(ROME.box, 1000, 1000)


def test_distances_are_along_the_globe():
    assert distance_m(0, 179.5, 0, -179.5) == pytest.approx(111_195, abs=1)
    assert distance_m(60, 0, 60, 0.01) == pytest.approx(556, abs=0.1)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 6), st.integers(0, 40)), min_size=1))
def test_a_range_is_every_cell_within_the_radius(tasks):
    row, col, quarters = np.array(tasks).T
    chance = cell_ranges(Grid(ROME.box, 5, 7), row, col, quarters / 4).chance.toarray()
    expected = [
        [(cell // 7 - r) ** 2 + (cell % 7 - c) ** 2 <= (q / 4) ** 2 for r, c, q in tasks]
        for cell in range(35)
    ]
    assert chance.tolist() == [*expected, [0] * len(tasks)]


def test_a_window_includes_both_ends():
    _, environment = RowCampaign([(0, 0, 1, 2)], [[0] * 4], budget=1).build()
    assert environment.candidates.slot.tolist() == [1, 2]


@pytest.mark.parametrize(("day", "utc_hour"), [(29, 7), (30, 6)])
def test_eight_o_clock_stays_local_across_a_clock_change(day, utc_hour):
    timeline = Timeline.on(date(2014, 3, day), time(8), "Europe/Rome", 300_000_000, 2)
    expected = [datetime(2014, 3, day, utc_hour, minute, tzinfo=UTC) for minute in (0, 5)]
    assert timeline.times.tolist() == [to_micros(moment) for moment in expected]
