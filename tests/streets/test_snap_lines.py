"""Laying lines onto synthetic street networks. Coordinates here are metres from one corner."""

import numpy as np
import polars as pl
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.streets.network import StreetNetwork
from mcs_hybrid.streets.snap_lines import snap_lines
from mcs_hybrid.streets.street_map import StreetMap

SCALE = METRES_PER_DEGREE * np.array([np.cos(np.radians(45)), 1])


def degrees(points):
    return np.array(points, float) / SCALE + (9, 45)


def street_map(**lines):
    """A network in which every street is one-way."""
    network = StreetNetwork.from_lines(
        list(map(degrees, lines.values())), direction=[1] * len(lines)
    )
    return StreetMap(network, list(lines), list(lines), pl.DataFrame(), "synthetic")


# Blocks of 100 m: "e12" runs east from (100, 200), and "n12" runs north from there.
GRID = street_map(
    **{
        f"{name}{x}{y}": [(100 * x, 100 * y), (100 * (x + dx), 100 * (y + dy))]
        for name, dx, dy in (("e", 1, 0), ("n", 0, 1))
        for x in range(5 - dx)
        for y in range(5 - dy)
    }
)


def lay(streets, points):
    """The parts of one line as (street, start, end) in whole metres, and its unlaid metres."""
    laid = snap_lines(streets, np.array([shapely.LineString(degrees(points))]))
    parts = zip(laid.street, laid.from_m, laid.to_m, strict=True)
    return {(streets.ids[k], round(start), round(end)) for k, start, end in parts}, laid.unlaid_m[0]


def whole(*ids):
    return {(street, 0, 100) for street in ids}


def test_every_street_is_laid_on_itself():
    laid = snap_lines(GRID, shapely.reverse(GRID.shapes))
    assert laid.line.tolist() == laid.street.tolist() == list(range(len(GRID)))
    assert not laid.from_m.any() and not laid.unlaid_m.any()
    assert (laid.to_m == GRID.network.length_m).all()


def test_very_short_streets_are_laid_exactly():
    streets = street_map(a=[(0, 0), (50, 0)], b=[(50, 0), (52, 0)], c=[(52, 0), (102, 0)])
    assert lay(streets, [(50, 0.5), (52, 0.5)]) == ({("b", 0, 2)}, 0)
    assert lay(streets, [(0, 0), (52, 0)]) == ({("a", 0, 50), ("b", 0, 2)}, 0)
    assert lay(streets, [(102, 0), (0, 0)]) == ({("a", 0, 50), ("b", 0, 2), ("c", 0, 50)}, 0)


def test_a_copy_of_part_of_a_street_keeps_its_ends():
    assert lay(GRID, [(30, 100), (110, 100)]) == ({("e01", 30, 100), ("e11", 0, 10)}, 0)
    assert lay(GRID, [(3, 100), (6, 100)]) == ({("e01", 3, 6)}, 0)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(5, 14), st.floats(-10, 10), st.booleans(), st.booleans())
def test_an_offset_line_gets_whole_blocks_and_no_cross_street(offset, extra, flip, reverse):
    shift = -offset if flip else offset
    points = [(100 - extra / 2, 100), (300, 100), (300, 300 + extra / 2)]
    points = np.array(points[:: -1 if reverse else 1]) + shift
    assert lay(GRID, points) == (whole("e11", "e21", "n31", "n32"), 0)


def test_a_line_that_ends_past_a_junction_ends_at_it():
    assert lay(GRID, [(100, 108), (215, 108)]) == (whole("e11"), 0)


def test_streets_may_join_at_inner_vertices_and_within_a_metre():
    streets = street_map(a=[(0, 0), (100, 0), (200, 0)], b=[(100, -100), (100, 0.5), (100, 100)])
    parts, unlaid = lay(streets, [(0, 6), (94, 6), (94, 100)])
    assert (parts, unlaid) == ({("a", 0, 100), ("b", 100, 200)}, 0)


def test_a_line_stays_on_one_of_two_parallel_streets():
    streets = street_map(freeway=[(0, 0), (2000, 0)], frontage=[(0, 15), (2000, 15)])
    points = [(0, 2), (700, 2), (750, 13), (1250, 13), (1300, 2), (2000, 2)]
    assert lay(streets, points) == ({("freeway", 0, 2000)}, 0)


def test_a_line_may_turn_back_or_go_round_a_loop():
    assert lay(GRID, [(0, 100), (200, 100), (0, 100)]) == (whole("e01", "e11"), 0)
    loop = street_map(a=[(0, 0), (100, 0), (100, 100), (0, 100), (0, 0)])
    assert lay(loop, [(0, 50), (0, 0), (50, 0)]) == ({("a", 0, 50), ("a", 350, 400)}, 0)


@pytest.mark.parametrize(
    "points", [[(0, 150), (400, 150)], [(0, 0), (400, 400)], [(9000, 0), (9400, 0)]]
)
def test_a_line_that_only_crosses_streets_is_unlaid(points):
    parts, unlaid = lay(GRID, points)
    assert parts == set()
    assert unlaid == pytest.approx(shapely.LineString(points).length, rel=0.001)


def test_the_part_beyond_the_network_is_unlaid():
    parts, unlaid = lay(GRID, [(300, 105), (700, 105)])
    assert parts == whole("e31")
    assert unlaid == pytest.approx(300, abs=30)


def test_multiple_parts_other_shapes_and_no_lines():
    multi = shapely.MultiLineString([GRID.shapes[0], GRID.shapes[7], GRID.shapes[0]])
    laid = snap_lines(GRID, np.array([shapely.Point(9, 45), None, multi]))
    assert (laid.line.tolist(), laid.street.tolist()) == ([2, 2], [0, 7])
    assert laid.unlaid_m.tolist() == [0, 0, 0]
    assert len(snap_lines(GRID, np.array([], object)).line) == 0
