"""Cutting tasks into pieces, checked against pyproj's measurements on the ellipsoid."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from mcs_hybrid import InputError, _core
from mcs_hybrid.geo import METRES_PER_DEGREE, distance_m
from mcs_hybrid.tasks.pieces import NO_STREET
from mcs_hybrid.tasks.task_list import Task, TaskList
from mcs_hybrid.times import SECOND, to_datetime, to_micros
from mcs_hybrid.traces.paths import Paths

HOUR = 3600 * SECOND
LAT, LON = 59.9, 10.7  # Where a degree east is half as long as a degree north.
GEOD = pyproj.Geod(ellps="WGS84")
corners = st.lists(
    st.tuples(st.integers(0, 60), st.integers(0, 60)), min_size=3, max_size=9, unique=True
).map(lambda points: 25.0 * np.array(points))
radii = st.sampled_from([30, 100, 125, 2000])


def to_degrees(metres):
    """Convert a shape in metres, or its WKT, to degrees near LAT and LON."""
    scale = np.array([np.cos(np.radians(LAT)), 1]) * METRES_PER_DEGREE
    shape = shapely.from_wkt(metres) if isinstance(metres, str) else metres
    return shapely.transform(shape, lambda points: points / scale + (LON, LAT))


def task(shape=None, radius=100, *, name="a", start=0, end=HOUR, value=1.0, **fields):
    geometry = None if shape is None else shapely.to_wkt(to_degrees(shape), 20)
    return Task(name, LAT, LON, radius, start, end, value, geometry, **fields)


def centres(pieces):
    return shapely.points(pieces.lon, pieces.lat)


def test_a_plain_point_is_one_piece_with_all_its_value():
    pieces = TaskList([task(value=0.3, passes=2)]).pieces
    assert [column.tolist() for column in vars(pieces).values()] == [
        [each] for each in (0, LAT, LON, 100, 0, HOUR, 0.3, 2, NO_STREET)
    ]


def test_a_kilometre_is_five_lengths_of_twice_the_radius():
    pieces = TaskList([task("LINESTRING (0 0, 600 0, 600 400)", value=10)]).pieces
    middles = to_degrees("MULTIPOINT (100 0, 300 0, 500 0, 600 100, 600 300)")
    assert np.allclose(shapely.get_coordinates(middles), np.c_[pieces.lon, pieces.lat], 0, 1e-6)
    assert pieces.value == pytest.approx([2] * 5)


@settings(max_examples=40)
@given(corners, radii)
def test_driving_along_a_street_serves_all_its_pieces(points, radius):
    street = shapely.LineString(points)
    tasks = TaskList([task("POINT (5 5)"), task(street, radius)]).subset(np.array([1]))
    pieces, (lon, lat) = tasks.pieces, shapely.get_coordinates(to_degrees(street)).T
    times = np.arange(len(lat)) * 120 * SECOND
    drive = Paths(("cab",), np.array([0, len(lat)]), times, lat + 0, lon + 0)
    narrow = _core.Circles(pieces.lat, pieces.lon, np.ones(len(pieces)), pieces.start, pieces.end)
    assert len(drive.passes(narrow, 0, 0, HOUR, HOUR).circle) == len(pieces)
    nearest = distance_m(lat[:, None], lon[:, None], pieces.lat, pieces.lon).min(axis=1)
    assert nearest.max() <= 1.011 * radius
    lengths = np.array([GEOD.geometry_length(each) for each in tasks.outlines()])
    assert lengths / GEOD.geometry_length(to_degrees(street)) == pytest.approx(
        pieces.value, rel=0.01
    )


@settings(max_examples=40)
@given(corners, corners, radii)
def test_an_areas_value_is_shared_in_proportion_to_area(outer, hole, radius):
    area = shapely.MultiPoint(outer).convex_hull - shapely.MultiPoint(hole).convex_hull.buffer(3)
    assume(area.area > 0)
    tasks, area = TaskList([task(area, radius)]), to_degrees(area)
    pieces, outlines = tasks.pieces, tasks.outlines()
    assert shapely.dwithin(area, centres(pieces), 1e-10).all()
    assert shapely.area(outlines).sum() == pytest.approx(area.area, rel=1e-6)
    oriented = shapely.orient_polygons(outlines)
    true = np.array([GEOD.geometry_area_perimeter(each)[0] for each in oriented])
    assert pieces.value == pytest.approx(true / true.sum(), abs=1e-3)
    _, south, _, north = shapely.bounds(outlines).T
    assert (north - south).max() * METRES_PER_DEGREE <= 2.021 * radius


def test_a_hole_has_no_piece():
    ring = (
        "POLYGON ((0 0, 600 0, 600 600, 0 600, 0 0), (200 200, 400 200, 400 400, 200 400, 200 200))"
    )
    assert TaskList([task(ring, value=8)]).pieces.value == pytest.approx([1] * 8, rel=1e-3)


def test_parts_count_by_their_size():
    lines = "MULTILINESTRING ((0 0, 0 190), (500 0, 500 10))"
    mixed = "GEOMETRYCOLLECTION (MULTIPOINT (0 0), LINESTRING (0 0, 0 100), POLYGON EMPTY, {})"
    mixed = mixed.format(shapely.box(0, 0, 200, 100))
    pieces = TaskList([task(lines), task("MULTIPOINT (0 0, 9 9)"), task(mixed)]).pieces
    assert pieces.task.tolist() == [0, 0, 1, 1, 2, 2, 2]
    assert pieces.value == pytest.approx([0.95, 0.05, 0.5, 0.5, 0.5, 0.25, 0.25], rel=1e-3)


def test_a_thin_diagonal_area_is_not_counted_by_its_bounding_box():
    strip = shapely.LineString([(0, 0), (20_000, 20_000)]).buffer(4)  # Bounds: a million cells.
    assert 1000 < len(TaskList([task(strip, 10)]).pieces) < 4000


@pytest.mark.parametrize(
    "large",
    [
        task(shapely.box(0, 0, 900_000, 900_000), 0.001, name="big"),
        task("LINESTRING (0 0, 0 900000)", 1e-300, name="big"),
        task(name="big", every=1),
        task(shapely.box(0, 0, 9000, 9000), name="big", every=SECOND),
    ],
)
def test_too_many_pieces_are_refused_before_they_are_cut(large):
    with pytest.raises(InputError, match=r"'big' comes to .* The limit is 500,000"):
        TaskList([task(), large]).pieces  # noqa: B018


def test_each_period_has_the_full_value_and_periods_do_not_overlap():
    tasks = TaskList([task("LINESTRING (0 0, 400 0)", end=5 * HOUR // 2, every=HOUR, value=4)])
    pieces = tasks.unfold().pieces
    assert pieces.start.tolist() == [0, 0, HOUR, HOUR, 2 * HOUR, 2 * HOUR]
    assert pieces.end[::2].tolist() == [HOUR - 1, 2 * HOUR - 1, 5 * HOUR // 2]
    assert pieces.value == pytest.approx([2] * 6)
    assert np.flatnonzero((pieces.start <= HOUR) & (pieces.end >= HOUR)).tolist() == [2, 3]
    two = TaskList([task(end=2 * HOUR, every=HOUR), task(end=0, every=HOUR)])
    assert two.number_of(*two.unfold().origin).tolist() == [0, 1, 2]


@pytest.mark.parametrize(("month", "day", "hours"), [(3, 30, 23), (10, 26, 25)])
def test_days_follow_the_local_clock(month, day, hours):
    first = to_micros(datetime(2024, month, day, 8, tzinfo=ZoneInfo("Europe/Rome")))
    daily = task(start=first, end=first + (hours + 48) * HOUR, every=24 * HOUR, zone="Europe/Rome")
    pieces = TaskList([daily]).unfold().pieces
    assert [to_datetime(start, "Europe/Rome").hour for start in pieces.start] == [8, 8, 8]
    assert np.diff(pieces.start).tolist() == [hours * HOUR, 24 * HOUR]


def test_covered_is_the_share_of_length_and_of_passes():
    uneven = "MULTILINESTRING ((0 0, 0 150), (500 0, 500 50))"
    tasks = TaskList([task(uneven, passes=2), task(), task("LINESTRING (0 0, 400 0)", value=0)])
    assert tasks.covered(np.array([1, 5, 0, 1, 0])) == pytest.approx([0.625, 0, 0.5])
    assert tasks.covered(np.full(5, 2)).tolist() == [1, 1, 1]


def test_stored_pieces_are_kept_even_if_cutting_again_would_differ():
    street = "LINESTRING (0 0, 1000 0)"
    stored = TaskList([task(street, 250)]).pieces
    tasks = TaskList([task(street)], stored).extended([task(), task(street, 500)])
    assert tasks.pieces.task.tolist() == [0, 0, 1, 2]
    assert tasks.pieces.lon[:2].tolist() == stored.lon.tolist()
    assert tasks.outlines()[0] == centres(stored)[0]
