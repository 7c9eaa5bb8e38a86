"""Map matching on small synthetic networks whose right answer can be seen by eye."""

import os
import pickle
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.streets.matching import MapMatcher
from mcs_hybrid.streets.model import MatchingModel
from mcs_hybrid.times import SECOND
from tests.streets.shapes import MAX_GAP, grid_lines, metres, network, tracks

LONG_STREET = [(0, 0), (3000, 0)]


def match(streets, paths):
    return MapMatcher(streets, MAX_GAP).match(paths)


def driven(streets, paths):
    """The metres credited to each street that has any."""
    lengths = match(streets, paths).traversals().driven_m(len(streets))
    return {street: round(length) for street, length in enumerate(lengths) if length >= 0.5}


def east(start, end, step=100, north=0):
    return [(x, north) for x in range(start, end + 1, step)]


def wandering_fleet():
    rng = np.random.default_rng(0)
    return [400 + rng.normal(0, 70, (30, 2)).cumsum(axis=0) for _ in range(40)]


@pytest.mark.parametrize("origin", [(10, 45), (179.999, -17), (15, 78)])
def test_the_path_has_every_bend_at_the_time_it_was_reached(origin):
    streets = network([(0, 0), (200, 0)], [(200, 200), (200, 100), (200, 0)], origin=origin)
    matched = match(streets, tracks([(100, 0), (200, 200)], every=30, origin=origin))
    assert matched.micros / SECOND == pytest.approx([0, 10, 20, 30], abs=0.01)
    assert matched.street.tolist() == [0, 1, 1, -1]
    assert matched.from_m == pytest.approx([100, 200, 100, 0], abs=0.1)
    assert matched.to_m == pytest.approx([200, 100, 0, 0], abs=0.1)
    assert matched.lon[1:] == pytest.approx([streets.lon[1]] * 3, abs=1e-9)
    assert matched.fix_point.tolist() == [0, 3]
    drives = matched.traversals()
    assert drives.street.tolist() == [0, 1]
    assert drives.to_m - drives.from_m == pytest.approx([100, -200], abs=0.1)
    assert drives.end / SECOND == pytest.approx([10, 30], abs=0.01)


@pytest.mark.parametrize("every", [1, 5, 15, 60, 240])
def test_a_noisy_drive_credits_no_cross_street(every):
    line = [(x, 0) for x in range(0, 5001, 100)]
    streets = network(line, *([(x, -100), (x, 0), (x, 100)] for x, _ in line))
    points = np.array(east(50, 4850, 10 * every), float)
    points += np.random.default_rng(every).normal(0, 5, points.shape)
    matched = MapMatcher(streets, 600 * SECOND).match(tracks(points, every=every))
    credited = matched.traversals().driven_m(len(streets))
    assert credited[0] == pytest.approx(4800, abs=30)
    assert credited[1:].sum() == 0


@pytest.mark.parametrize(("direction", "expected"), [([1, -1], 0), ([-1, 1], 1)])
def test_a_vehicle_takes_the_carriageway_that_goes_its_way(direction, expected):
    streets = network(LONG_STREET, [(0, 20), (3000, 20)], direction=direction)
    assert driven(streets, tracks(east(100, 900, north=6))) == {expected: 800}


def test_there_is_no_turning_from_a_bridge_into_the_street_below():
    paths = tracks([(-400, 0), (-200, 0), (0, 200), (0, 400)], every=30)
    below = [(0, -500), (0, 0), (0, 500)]
    assert driven(network([(-500, 0), (0, 0), (500, 0)], below), paths) == {0: 400, 1: 400}
    assert driven(network([(-500, 0), (500, 0)], below), paths) == {0: 200, 1: 200}


def test_a_fast_road_is_preferred_to_a_slightly_shorter_slow_one():
    ends = [(-200, 0), (0, 0)], [(1000, 0), (1200, 0)]
    short, long = [(0, 0), (1000, 0)], [(0, 0), (500, 150), (1000, 0)]
    paths = tracks([(-100, 0), (1100, 0)], every=120)
    assert 2 in driven(network(*ends, short, long), paths)
    classes = [None, None, "residential", "primary"]
    assert 3 in driven(network(*ends, short, long, classes=classes), paths)


def test_a_route_through_a_grid_makes_few_turns():
    paths = tracks([(50, 0), (500, 450)], every=90)
    assert driven(network(*grid_lines(6)), paths) == {0: 450, 11: 450}


def test_a_route_that_cannot_fit_the_time_is_not_driven():
    streets = network([(0, 0), (1000, 0), (1000, 200), (0, 200)])
    points = [(100, 0), (300, 0), (300, 200), (100, 200)]
    assert driven(streets, tracks(points, seconds=[0, 20, 170, 190])) == {0: 2000}
    assert driven(streets, tracks(points, seconds=[0, 20, 40, 60])) == {0: 400}


def test_the_fleets_history_decides_between_similar_routes():
    ends = [(-200, 0), (0, 0)], [(600, 0), (800, 0)]
    streets = network(*ends, [(0, 0), (300, 100), (600, 0)], [(0, 0), (300, -120), (600, 0)])
    matcher, sparse = MapMatcher(streets, MAX_GAP), tracks([(-100, 0), (700, 0)], every=80)
    history = tracks(*[[(-100, 0), (300, -120), (700, 0)]] * 30, every=40)
    counts = matcher.count_turns(matcher.match(history))
    assert matcher.match(sparse).traversals().street.tolist() == [0, 2, 1]
    informed = pickle.loads(pickle.dumps(MapMatcher(streets, MAX_GAP, counts)))
    assert informed.match(sparse).traversals().street.tolist() == [0, 3, 1]
    with pytest.raises(InputError, match="another street network"):
        MapMatcher(network(LONG_STREET), MAX_GAP, counts)


@pytest.mark.parametrize("north", [300, 50_000])
@pytest.mark.parametrize("strays", [[4], [4, 5]])
def test_stray_fixes_are_skipped(north, strays):
    streets = network(LONG_STREET, [(0, 300), (3000, 300)])
    points = np.array(east(100, 1000))
    points[strays, 1] = north
    matched = match(streets, tracks(points))
    assert np.flatnonzero(matched.fix_point < 0).tolist() == strays
    assert matched.continues[:-1].all()
    assert driven(streets, tracks(points)) == {0: 900}


@pytest.mark.parametrize("every", [1, 10, 60])
@pytest.mark.parametrize("spot", [(200, 200), (250, 200)], ids=["junction", "between junctions"])
def test_the_jitter_of_a_standing_vehicle_drives_no_street(every, spot):
    points = np.random.default_rng(every).normal(spot, 8, (10, 200, 2))
    assert driven(network(*grid_lines(5)), tracks(*points, every=every)) == {}


def test_a_stop_during_a_drive_is_spent_standing():
    jitter = np.random.default_rng(0).normal((400, 200), 8, (60, 2))
    paths = tracks([*east(50, 350, north=200), *jitter, *east(450, 750, north=200)])
    streets = network(*grid_lines(9))
    assert driven(streets, paths) == {2: 700}
    drives = match(streets, paths).traversals()
    assert not ((drives.end > 100 * SECOND) & (drives.begin < 570 * SECOND)).any()


def test_a_slow_vehicle_with_dense_fixes_moves_evenly():
    points = east(100, 400, step=3)
    matched = match(network(LONG_STREET), tracks(points, every=1))
    assert metres(matched)[matched.fix_point][:90] == pytest.approx(np.array(points[:90]), abs=0.1)


def test_the_path_is_straight_and_unbroken_where_no_street_fits():
    car_park = [(500, 120), (540, 200), (600, 200), (640, 120)]
    paths = tracks([*east(100, 500), *car_park, *east(700, 1000)], every=15)
    matched = match(network(LONG_STREET), paths)
    assert matched.continues[:-1].all()
    assert metres(matched)[matched.fix_point[5:9]] == pytest.approx(np.array(car_park))
    assert matched.street[matched.fix_point[4:9]].tolist() == [-1] * 5
    assert driven(network(LONG_STREET), paths) == {0: 700}


@pytest.mark.parametrize("lines", [[], [[(0, 9000), (100, 9000)]], [[(0, 0), (0, 0)]]])
def test_without_a_street_nearby_the_path_is_the_fixes(lines):
    paths = tracks(east(0, 500))
    matched = match(network(*lines), paths)
    np.testing.assert_equal([matched.lon, matched.micros], [paths.lon, paths.micros])
    assert len(matched.traversals().street) == 0


def test_the_path_breaks_at_a_long_gap_and_at_an_impossible_jump():
    streets = network([(0, 0), (30_000, 0)])
    points = [*east(100, 300), *east(1000, 1300), *east(20_000, 20_300)]
    paths = tracks(points, seconds=[0, 10, 20, 201, 211, 221, 231, 241, 251, 261, 271])
    matched = match(streets, paths)
    assert matched.part[matched.fix_point].tolist() == [0] * 3 + [1] * 4 + [2] * 4
    assert driven(streets, paths) == {0: 800}


def test_streets_of_no_length_keep_the_indices_of_the_others():
    streets = network([(500, 0), (500, 0)], [], [(0, 0), (500, 0), (500, 0), (900, 0)])
    assert driven(streets, tracks(east(100, 800))) == {2: 700}


def test_a_loop_can_be_driven_twice():
    streets = network([(0, 0), (60, 0), (60, 60), (0, 60), (0, 0)], direction=[1])
    lap = [(30, 0), (60, 30), (30, 60), (0, 30)]
    streets_m = driven(streets, tracks([*lap, *lap, lap[0]]))
    drives = match(streets, tracks([*lap, *lap, lap[0]])).traversals()
    assert streets_m == {0: 240}
    assert (drives.to_m - drives.from_m).sum() == pytest.approx(480, abs=0.1)


def test_a_vehicle_can_turn_round_in_the_middle_of_a_street():
    paths = tracks([*east(100, 600), *reversed(east(100, 500))])
    drives = match(network(LONG_STREET), paths).traversals()
    assert drives.to_m - drives.from_m == pytest.approx([500, -500], abs=0.1)


def test_tracks_of_one_fix_or_none_are_matched():
    matched = match(network(LONG_STREET), tracks([], [(100, 5)], []))
    assert matched.starts.tolist() == [0, 0, 1, 1]
    assert metres(matched) == pytest.approx(np.array([[100, 0]]), abs=0.01)


def test_a_track_does_not_depend_on_other_tracks_or_on_earlier_calls():
    streets, fleet = network(*grid_lines(9)), wandering_fleet()
    together = match(streets, tracks(*fleet, every=20))
    matcher = MapMatcher(streets, MAX_GAP)
    for track in reversed(range(len(fleet))):
        alone, rows = matcher.match(tracks(fleet[track], every=20)), together.track == track
        for name in ("micros", "lat", "lon", "street", "from_m", "to_m", "continues"):
            np.testing.assert_array_equal(getattr(alone, name), getattr(together, name)[rows])


def test_the_result_is_the_same_at_any_number_of_threads():
    inputs = MapMatcher(network(*grid_lines(9)), MAX_GAP), tracks(*wandering_fleet(), every=20)
    program = (
        "import pickle, sys; matcher, paths = pickle.load(sys.stdin.buffer); "
        "pickle.dump(matcher.match(paths), sys.stdout.buffer)"
    )
    results = [
        subprocess.run(
            [sys.executable, "-c", program],
            input=pickle.dumps(inputs),
            env={**os.environ, "RAYON_NUM_THREADS": threads},
            capture_output=True,
            check=True,
        ).stdout
        for threads in ("1", "5")
    ]
    np.testing.assert_equal(*(asdict(pickle.loads(result)) for result in results))


def test_a_constant_out_of_range_is_refused():
    with pytest.raises(InputError, match="out of range"):
        MapMatcher(network(LONG_STREET), MAX_GAP, model=MatchingModel(noise_m=0))


def test_a_line_that_is_closed_to_cars_is_never_driven():
    footway = [(0, 0), (0, 12), (3000, 12), (3000, 0)]
    streets = network(LONG_STREET, footway, classes=["residential", "closed"])
    assert driven(streets, tracks(east(500, 1500, north=12))) == {0: 1000}
    assert driven(network(footway, classes=["closed"]), tracks(east(500, 1500, north=12))) == {}
