"""The weights that the estimate gives to outlier days."""

import numpy as np
import pytest

from mcs_hybrid.equipping.estimate import _day_weights


def week(chance_of_a_trip):
    """Daily values of 300 vehicles. The first made two long trips, each worth 20 typical days."""
    rng = np.random.default_rng(0)
    values = rng.uniform(0.5, 1.5, 300) + 20 * (rng.random((7, 300)) < chance_of_a_trip)
    values[:, 0] = 20, 1, 1, 20, 1, 1, 1
    return values[..., None]


def test_long_trips_get_little_weight_if_any_vehicle_may_make_them():
    assert _day_weights(week(0.05))[:, 0, 0] == pytest.approx([0.09, 1, 1, 0.09, 1, 1, 1], abs=0.02)


def test_long_trips_get_full_weight_if_the_same_vehicles_make_them():
    assert _day_weights(week(0.3 * (np.arange(300) < 100)))[:, 0, 0].tolist() == [1] * 7


def test_vehicles_that_never_drove_change_nothing():
    values = week(0.05)
    assert (
        _day_weights(np.pad(values, [(0, 0), (0, 900), (0, 0)]))[:, :300] == _day_weights(values)
    ).all()
