import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcs_hybrid import InputError
from mcs_hybrid.geo import distance_m
from mcs_hybrid.model.point_queries import circles_around, within

PLACES = [(37.8, -122.4), (0, 0), (0, 90), (-16.8, 179.99), (89.99, 0)]


def scatter(rng, place, count):
    """Points on a coarse lattice, so that many share a coordinate or a position."""
    lat, lon = np.array(place)[:, None] + rng.integers(-20, 21, (2, count)) / 1000
    return lat.clip(-90, 90), (lon + 180) % 360 - 180


@given(st.sampled_from(PLACES), st.integers(0, 400), st.integers(0, 300), st.integers(0, 99))
def test_the_pairs_are_those_within_the_radius(place, points, circles, seed):
    rng = np.random.default_rng(seed)
    (lat, lon), centres = scatter(rng, place, points), scatter(rng, place, circles)
    metres = distance_m(lat[:, None], lon[:, None], *centres)
    radius = rng.choice([0, 30, 500, 100_000.0], circles)
    if points:
        radius[::2] = metres[0, ::2]  # The first point is exactly on these circles.
    assert np.array_equal(within(lat, lon, *centres, radius), np.nonzero(metres <= radius))


def test_the_search_gives_up_just_past_its_limit():
    rng = np.random.default_rng(0)
    points, centres = scatter(rng, PLACES[0], 20_000), scatter(rng, PLACES[0], 600)
    circles = *centres, np.full(600, 200.0)
    pairs = circles_around(*points, circles, 10**9).nnz
    assert circles_around(*points, circles, pairs).nnz == pairs > 0
    assert circles_around(*points, circles, pairs - 1) is None


def test_a_position_that_is_not_a_number_is_refused():
    with pytest.raises(InputError, match="position"):
        within(np.array([np.nan]), *np.ones((4, 1)))
