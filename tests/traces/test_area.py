"""The default box, and the errors for a box with no fix in it."""

import numpy as np
import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import Box, distance_m
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.traces import check_box, default_box
from tests.samples import drive


def test_rome_gets_the_papers_box(read):
    assert default_box(read(*drive("a"))) == Box(12.4, 41.85, 12.6, 41.95)


@pytest.mark.parametrize("place", [(48.85, 2.35), (-33.9, 151.2), (0.0, 32.5), (78.2, 15.6)])
def test_elsewhere_the_box_has_the_papers_size_around_the_fleet(read, place):
    traces = read(*drive("a", 40, *place))
    box = default_box(traces)
    assert box.contains(traces.fixes["lat"].to_numpy(), traces.fixes["lon"].to_numpy()).all()
    assert distance_m(place[0], box.west, place[0], box.east) == pytest.approx(16_600, rel=0.01)
    assert distance_m(box.south, 0, box.north, 0) == pytest.approx(11_100, rel=0.01)


def test_neither_a_depot_nor_outliers_move_the_box(read):
    moving = drive("a", 40, 48.85, 2.35)
    parked = [",".join([*line.split(",")[:2], "49.1,2.9"]) for line in drive("parked", 300)]
    strays = ["a,2021-03-14 08:05:30,0,0", "a,2021-03-14 08:06:30,10,80", *drive("far", 8, 40, -3)]
    assert default_box(read(*moving, *parked, *strays)) == default_box(read(*moving))


def test_a_fleet_across_longitude_180_gets_its_busier_side(read, caplog):
    traces = read(*drive("a", 40, -16.8, 179.955), *drive("b", 30, -16.8, -179.99))
    box = default_box(traces)
    assert (traces.zone, traces.dropped) == ("Pacific/Fiji", {})
    assert 179.8 < box.west < box.east == 180
    assert "longitude 180" in caplog.text


def test_crossing_longitude_180_is_not_a_jump(read):
    lines = [
        f"a,2021-03-14 08:0{i}:00,-16.8,{lon}" for i, lon in enumerate([179.999, -179.999] * 4)
    ]
    assert read(*lines).dropped == {}


def test_an_empty_box_suggests_the_swap_or_the_busiest_area(read):
    traces = read(*drive("a"))
    check_box(traces, Box(12.5, 41.9, 12.5001, 41.9001))
    with pytest.raises(InputError, match=r"swapped.*--box 12\.4,41\.8,12\.6,42"):
        check_box(traces, Box(41.8, 12.4, 42, 12.6))
    with pytest.raises(InputError, match=r"busiest area is --box 12\.4,41\.85,12\.6,41\.95"):
        check_box(traces, Box(12.3, 41.8, 12.5, 41.9))


def test_fixes_on_and_just_past_the_edges(read):
    places = ["41.85,12.4", "41.849999,12.4", "41.85,12.399999", "41.95,12.5", "41.9,12.6"]
    traces = read(*(f"{i},1615730700,{place}" for i, place in enumerate(places)))
    grid = Grid(default_box(read(*drive("a"))))
    cells = grid.locate(*traces.positions(np.array([1615730700_000000]), 1))
    assert cells.ravel().tolist() == [0] + [grid.outside] * 4
