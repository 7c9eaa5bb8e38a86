"""The synthetic town: its streets, its districts, and how its vehicles drive."""

import numpy as np
import polars as pl
import pytest
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from mcs_hybrid import InputError, equip, read_traces
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.streets.synthetic_town import synthetic_town
from mcs_hybrid.streets.synthetic_town.driving import SPEED_LIMITS


@pytest.fixture(scope="module")
def town():
    return synthetic_town(vehicles=44, days=8)


def to_metres(degrees):
    return (degrees - (-40, 30)) * METRES_PER_DEGREE * (np.cos(np.radians(30)), 1)


def shapes(frame):
    return shapely.transform(shapely.from_wkt(frame["geometry"].to_list()), to_metres)


def points(fixes):
    return shapely.points(to_metres(fixes.select("lon", "lat").to_numpy()))


def driving_seconds(streets):
    """The directed graph of driving times at the speed limits, and each street's two junctions."""
    lines = shapes(streets)
    ends = shapely.get_coordinates(shapely.get_point(lines[:, None], [0, -1]))
    ends = np.unique(ends, axis=0, return_inverse=True)[1].reshape(-1, 2)
    seconds = shapely.length(lines) * 3.6 / [SPEED_LIMITS[name] for name in streets["highway"]]
    two_way = ~streets["oneway"].to_numpy()
    edges = np.vstack([ends, ends[two_way, ::-1]])
    size = ends.max() + 1
    return sparse.csr_array((np.append(seconds, seconds[two_way]), edges.T), (size, size)), ends


def test_a_seed_fixes_the_traces_and_every_seed_has_the_same_streets():
    first, again, other = (synthetic_town(seed=seed, vehicles=6, days=2) for seed in (1, 1, 2))
    assert first.traces.fixes.equals(again.traces.fixes)
    assert not first.traces.fixes.equals(other.traces.fixes)
    assert first.streets.equals(other.streets)
    assert first.districts.equals(other.districts)


def test_the_traces_are_marked_synthetic_and_need_no_cleaning():
    traces = synthetic_town(vehicles=12, days=2).traces
    assert (traces.synthetic, traces.label, traces.zone) == (True, "synthetic town (seed 0)", "UTC")
    assert {user.split("-")[0] for user in traces.users} == {"bus", "car", "service", "taxi", "van"}
    assert traces.ping_seconds == 30
    cleaned = read_traces(traces.fixes.cast({"user": pl.String}), tz="UTC")
    assert cleaned.users == traces.users
    assert cleaned.fixes.schema == traces.fixes.schema
    assert cleaned.fixes.equals(traces.fixes)


def test_the_smallest_town_has_one_vehicle_on_one_day():
    traces = synthetic_town(vehicles=1, days=1).traces
    assert traces.users == ("bus-01",)
    assert traces.first.date() == traces.last.date()


@pytest.mark.parametrize("name", ["seed", "vehicles", "days"])
def test_a_negative_argument_is_refused(name):
    with pytest.raises(InputError, match=name):
        synthetic_town(**{name: -1})


def test_the_streets_are_strongly_connected(town):
    assert 1500 <= town.streets["id"].n_unique() == len(town.streets) <= 2500
    graph, _ = driving_seconds(town.streets)
    assert connected_components(graph, connection="strong")[0] == 1


def test_only_the_motorway_crosses_streets_without_a_junction(town):
    lines = shapes(town.streets)
    pairs = shapely.STRtree(lines).query(lines, predicate="crosses")
    assert pairs.size > 50
    assert (town.streets["highway"].to_numpy()[pairs] == "motorway").any(axis=0).all()


def test_the_districts_tile_the_streets(town):
    districts, lines = shapes(town.districts), shapes(town.streets)
    assert len(districts) == 8
    assert shapely.coverage_is_valid(districts)
    lengths = shapely.length(shapely.intersection(lines[:, None], districts))
    np.testing.assert_allclose(lengths.sum(axis=1), shapely.length(lines))
    assert lengths.sum(axis=0).min() > 10_000


def test_fixes_lie_near_streets(town):
    tree = shapely.STRtree(shapes(town.streets))
    _, distances = tree.query_nearest(points(town.traces.fixes[::20]), return_distance=True)
    assert 1 < np.median(distances) < 4
    assert distances.max() < 18


def test_vehicles_obey_one_way_streets_and_speed_limits(town):
    fixes = town.traces.fixes.filter(pl.col("time").dt.day() == 1)
    lines, positions = shapes(town.streets), points(fixes)
    # Only a fix with a single street nearby is certain to be on that street.
    fix, street = shapely.STRtree(lines).query(positions, predicate="dwithin", distance=15)
    is_certain = np.bincount(fix)[fix] == 1
    fix, street = fix[is_certain], street[is_certain]
    users, seconds = fixes["user"].to_numpy()[fix], fixes["time"].dt.epoch("s").to_numpy()[fix]
    share = shapely.line_locate_point(lines[street], positions[fix], normalized=True)

    def excess_seconds(streets):
        """How much longer the quickest legal route between two fixes takes than the vehicle did."""
        graph, ends = driving_seconds(streets)
        between, (start, end) = dijkstra(graph), ends[street].T
        whole = graph[start, end]
        penalty = np.where(streets["oneway"].to_numpy()[street], np.inf, 0)
        exits = [(end, (1 - share) * whole), (start, share * whole + penalty)]
        entries = [(start, share * whole), (end, (1 - share) * whole + penalty)]
        routes = [
            leaving[:-1] + between[source[:-1], target[1:]] + entering[1:]
            for source, leaving in exits
            for target, entering in entries
        ]
        is_compared = (users[1:] == users[:-1]) & (street[1:] != street[:-1])
        return (np.min(routes, axis=0) - np.diff(seconds))[is_compared]

    assert excess_seconds(town.streets).max() < 3  # GPS noise accounts for up to 3 seconds.
    # The same check fails on a map whose one-way streets point the other way.
    flipped = shapely.to_wkt(shapely.reverse(shapely.from_wkt(town.streets["geometry"].to_list())))
    share = 1 - share
    assert (excess_seconds(town.streets.with_columns(geometry=pl.Series(flipped))) > 3).sum() > 100


def test_there_is_traffic_in_every_hour_from_6_to_22_on_every_day(town):
    time = pl.col("time").dt
    hours = town.traces.fixes.group_by(day=time.day(), hour=time.hour()).agg(pl.n_unique("user"))
    hours = hours.filter(pl.col("hour").is_between(6, 21))
    assert len(hours) == 8 * 16
    assert hours["user"].min() >= 4


def test_vehicles_chosen_on_early_days_beat_random_ones_on_later_days(town):
    coverage = equip(town.traces, sensors=6).coverage
    assert coverage["gas"] > 1.3 * coverage["random"]


def test_a_van_keeps_to_its_own_part_of_the_town(town):
    vans = town.traces.fixes.filter(pl.col("user").cast(pl.String).str.starts_with("van"))
    early, late = (
        points(half.group_by("user").agg(pl.mean("lon", "lat")).sort("user"))
        for half in vans.with_columns(late=pl.col("time").dt.day() > 4).partition_by("late")
    )
    assert shapely.distance(early, late).max() < 250
    assert np.median(shapely.distance(early[:, None], late)) > 750
