import numpy as np
import pytest

from mcs_hybrid import Grid, InputError
from mcs_hybrid.geo import METRES_PER_DEGREE, Box, distance_m
from mcs_hybrid.model.circle_ranges import PositionSample, circle_ranges

# At latitude 60 a degree east is half a degree north, so these cells are 500 m square.
UP, ACROSS = 1 / METRES_PER_DEGREE, 2 / METRES_PER_DEGREE
GRID = Grid(Box(0, 60, 5000 * ACROSS, 60 + 5000 * UP), 10, 10)
CELL = 500**2
NO_FIXES = PositionSample(np.empty(0), np.empty(0))


def ranges(*rows, fleet=NO_FIXES):
    """From (metres east, metres north, radius) rows."""
    east, north, radius = np.array(rows, float).T
    return circle_ranges(GRID, 60 + north * UP, east * ACROSS, radius, fleet)


def areas(found):
    return found.chance.sum(axis=0) * CELL


@pytest.mark.parametrize("radius", [1, 10, 40, 90, 120, 300, 1500])
@pytest.mark.parametrize("centre", [(2250, 2250), (2500, 2500), (2031.25, 2031.25)])
def test_with_no_history_a_circles_chance_is_its_area(centre, radius):
    assert areas(ranges((*centre, radius))) == pytest.approx([np.pi * radius**2], rel=0.25)


def test_repeated_and_nested_circles_keep_their_own_chance():
    found = ranges(*[(2250, 2250, 10)] * 30, (2250, 2250, 60), (2250, 2250, 700))
    assert areas(found) == pytest.approx(np.pi * np.array([10] * 30 + [60, 700]) ** 2, rel=0.2)


def test_circles_in_one_cell_share_spots_only_where_they_overlap():
    found = ranges((2100, 2100, 30), (2110, 2100, 30), (2400, 2400, 30))
    together = {tuple(np.flatnonzero(spot)) for spot in found.serves.toarray()}
    assert together == {(0,), (1,), (0, 1), (2,)}


def test_a_circle_on_the_fixes_is_likelier_than_one_beside_them():
    east = np.linspace(2000, 2500, 5000, endpoint=False)
    fleet = PositionSample.sample(GRID, np.full(5000, 60 + 2100 * UP), east * ACROSS)
    on_fixes, beside = ranges((2250, 2100, 25), (2250, 2400, 25), fleet=fleet).chance.sum(axis=0)
    assert on_fixes == pytest.approx(50 / 500, rel=0.4)
    assert 0 < beside < on_fixes / 50


def test_chances_match_a_count_of_the_fixes():
    rng = np.random.default_rng(0)
    east, north = rng.normal(2500, 700, (2, 40_000))
    lat, lon = 60 + north * UP, east * ACROSS
    rows = np.column_stack([rng.uniform(1500, 3500, (60, 2)), rng.uniform(200, 1000, 60)])
    found = ranges(*rows, fleet=PositionSample.sample(GRID, lat, lon))
    counts = np.bincount(GRID.locate(lat, lon), minlength=GRID.places)
    true = [(distance_m(lat, lon, 60 + n * UP, e * ACROSS) <= r).sum() for e, n, r in rows]
    ratios = counts @ found.chance / true
    assert ratios.mean() == pytest.approx(1, abs=0.02) and ratios.std() < 0.06
    assert np.bincount(found.cell, found.share).max() <= 1 + 1e-9


def test_a_circle_outside_the_box_has_no_spot():
    found = ranges((9000, 9000, 10), (9000, 9000, 900))
    assert found.serves.shape == (0, 2) and found.chance.nnz == 0


def test_copies_of_a_circle_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr("mcs_hybrid.model.circle_ranges.MAX_RANGE_ENTRIES", 1000)
    assert ranges((2500, 2500, 500)).serves.nnz
    with pytest.raises(InputError, match="overlap too much"):
        ranges(*[(2500, 2500, 500)] * 10)


def test_many_wide_circles_are_modelled_on_fewer_points(monkeypatch):
    monkeypatch.setattr("mcs_hybrid.model.circle_ranges._MAX_PAIRS", 100_000)
    centres = np.random.default_rng(0).uniform(1500, 3500, (300, 2))
    found = ranges(*[(*centre, 1500) for centre in centres])
    assert found.serves.nnz <= 100_000
    assert areas(found) == pytest.approx(np.pi * 1500**2, rel=0.2)
    monkeypatch.setattr("mcs_hybrid.model.circle_ranges.MAX_RANGE_ENTRIES", 1000)
    with pytest.raises(InputError, match="overlap too much"):
        ranges(*[(*centre, 1500) for centre in centres])
