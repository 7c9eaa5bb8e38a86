"""How far the past days are believed."""

import numpy as np
import pytest

from mcs_hybrid.equipping.estimate import _credit


def week(chance_of_a_trip):
    """The worth of 300 vehicles' days. The first made two far trips, worth 20 usual days each."""
    rng = np.random.default_rng(0)
    worth = rng.uniform(0.5, 1.5, 300) + 20 * (rng.random((7, 300)) < chance_of_a_trip)
    worth[:, 0] = 20, 1, 1, 20, 1, 1, 1
    return worth[..., None]


def test_far_trips_count_little_where_they_fall_to_anyone():
    assert _credit(week(0.05))[:, 0, 0] == pytest.approx([0.09, 1, 1, 0.09, 1, 1, 1], abs=0.02)


def test_far_trips_count_in_full_where_the_same_vehicles_make_them():
    assert _credit(week(0.3 * (np.arange(300) < 100)))[:, 0, 0].tolist() == [1] * 7


def test_vehicles_that_never_drove_change_nothing():
    worth = week(0.05)
    assert (_credit(np.pad(worth, [(0, 0), (0, 900), (0, 0)]))[:, :300] == _credit(worth)).all()
