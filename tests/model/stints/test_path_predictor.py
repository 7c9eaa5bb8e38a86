"""Predicted paths and their chances: the Rust core against the reference, and small cases."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcs_hybrid import InputError
from mcs_hybrid.model.stints.knn import KnnPathPredictor, _lead_ups
from mcs_hybrid.model.stints.path_predictor import (
    FADE_M,
    MIN_CHANCE,
    PathHistory,
    PathSamples,
    PredictedPaths,
)
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.times import SECOND
from tests import path_reference as reference
from tests.path_strategies import GAP, as_circles, as_paths, circle_lists, times, tracks
from tests.sample_campaigns import north

MINUTE = 60 * SECOND


@given(st.lists(tracks, min_size=1, max_size=3), tracks, circle_lists, times, times, st.data())
def test_chances_equal_the_reference(fleet, own, circles, wait, length, data):
    paths, own = as_paths(fleet), own[0]
    every = [(track, index) for track, fixes in enumerate(fleet) for index in range(len(fixes))]
    rows = data.draw(st.lists(st.integers(0, len(every) - 1), min_size=1, max_size=6))
    weights = [data.draw(st.sampled_from([0.0, 0.5, 1.0])) for _ in rows]
    cut = [data.draw(st.sampled_from([600, 2000])) * SECOND for _ in fleet]
    begin = own[0] + wait // 2 + 1
    end = begin + length
    fixed, lat, lon = (np.array([each]) for each in own)
    past = PathHistory(paths, np.array(cut), 1)
    predicted = PredictedPaths(
        PathSamples(past, GAP, np.array([rows]), np.array([weights])), fixed, lat, lon
    )
    found = predicted.chances(as_circles(circles), np.array([0]), begin, end)
    samples = [
        (fleet[every[row][0]], every[row][1], weight, cut[every[row][0]])
        for row, weight in zip(rows, weights, strict=True)
    ]
    expected = reference.chances(own, samples, circles, begin, end, GAP, FADE_M)
    got = dict(zip(found.circle.tolist(), found.chance.tolist(), strict=True))
    assert got == pytest.approx({n: p for n, p in enumerate(expected) if p >= MIN_CHANCE})


def driving(speed, minutes):
    """Through the point 0 at minute 0, at so many metres a minute."""
    return [(minute * MINUTE, north(speed * minute), -40.0) for minute in minutes]


@pytest.mark.parametrize(("speed", "passed"), [(400, [0]), (-400, [1]), (0, [2])])
def test_vehicles_at_one_place_are_predicted_by_their_earlier_motion(speed, passed):
    fleet = [driving(each, range(-10, 20)) for each in (400, -400, 0) for _ in range(90)]
    past = PathHistory(as_paths(fleet), np.full(len(fleet), 19 * MINUTE), 1)
    predictor = KnnPathPredictor()
    predictor.fit(past, Stint(5 * MINUTE, MINUTE, False, GAP))
    own = as_paths([driving(speed, range(-4, 1))])
    samples = predictor.predict(own, np.array([4]), np.array([0]), 80)
    predicted = PredictedPaths(samples, own.micros[4:], own.lat[4:], own.lon[4:])
    circles = as_circles([(north(m), -40, 100, 0, 60 * MINUTE) for m in (1500, -1500, 0)])
    found = predicted.chances(circles, np.array([0]), MINUTE, 6 * MINUTE)
    assert found.circle[found.chance > 0.8].tolist() == passed
    assert found.chance.sum() < 1.2


@given(st.lists(tracks, min_size=1, max_size=3), st.sampled_from([MINUTE, GAP]))
def test_a_fix_has_the_same_features_when_it_is_asked_about_as_in_the_history(fleet, max_gap):
    paths, predictor = as_paths(fleet), KnnPathPredictor()
    predictor.fit(PathHistory.empty(), Stint(5 * MINUTE, MINUTE, False, max_gap))
    fixes = np.arange(len(paths.micros))
    asked = predictor._describe(*_lead_ups(paths, fixes))
    assert asked.tolist() == predictor._describe(paths, fixes).tolist()


def test_samples_given_as_points_count_by_their_weights():
    lat = [[[north(0), north(3000)], [north(0), north(-3000)]]]
    samples = PathSamples.from_points([0, 600], lat, np.full((1, 2, 2), -40.0), [[3, 1]])
    predicted = PredictedPaths(samples, np.array([MINUTE]), np.array([north(0)]), np.array([-40.0]))
    circles = as_circles([(north(m), -40, 50, 0, 60 * MINUTE) for m in (1000, -1000, 2900)])
    found = predicted.chances(circles, [0], MINUTE, 6 * MINUTE)  # Half of the way.
    assert (found.circle.tolist(), found.chance.tolist()) == ([0, 1], [0.75, 0.25])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"seconds": [30, 60]}, "start at 0"),
        ({"seconds": [0, 0]}, "increase"),
        ({"lat": [[1, 2]]}, "vehicles by samples by 2 points"),
        ({"lat": [[[1, np.nan]]]}, "not a latitude"),
        ({"weights": [[-1]]}, "0 or more"),
        ({"weights": [1, 1]}, "vehicles by samples"),
    ],
)
def test_unusable_samples_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        PathSamples.from_points(
            **{"seconds": [0, 60], "lat": [[[1, 2]]], "lon": [[[3, 4]]]} | changes
        )
