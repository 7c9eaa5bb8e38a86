"""The hidden-fix check."""

import numpy as np

from mcs_hybrid.streets.accuracy import HiddenFixScore, check_hidden_fixes, hide_fixes
from mcs_hybrid.streets.matching import MapMatcher
from tests.streets.shapes import MAX_GAP, grid_lines, network, tracks

TOWN = network(*grid_lines(9))
ROUND_A_CORNER = [(50, 0), (300, 0), (300, 250)]


def check(*point_lists, every=30, **options):
    paths = tracks(*point_lists, every=every)
    return check_hidden_fixes(MapMatcher(TOWN, MAX_GAP), paths, **options)


def test_a_hidden_fix_is_passed_only_if_the_path_comes_near_it():
    straight, detour = [(50, 0), (250, 0), (450, 0)], [(50, 0), (250, 100), (450, 0)]
    score = check(ROUND_A_CORNER, straight, detour, [(50, 0), (250, 25), (450, 0)])
    assert score == HiddenFixScore(hidden=4, passed=3, passed_by_straight_lines=2)
    assert score.share == 0.75


def test_only_the_path_between_its_neighbours_can_pass_a_hidden_fix():
    score = check([(50, 0), (600, 0), (350, 0), (500, 0), (750, 0)])
    assert (score.hidden, score.passed) == (2, 1)


def test_a_hidden_fix_beside_a_skipped_fix_is_tested_on_the_path_that_replaces_it():
    points = [(50 + 50 * step, 0) for step in range(9)]
    points[4] = (250, 800)
    score = check(points, every=3)
    assert (score.hidden, score.passed) == (4, 4)


def test_nothing_is_hidden_when_standing_outside_the_network_or_across_a_gap():
    standing, outside = [(50, 0), (55, 0), (50, 5)], [(5000, 0), (5200, 0), (5400, 0)]
    assert check(standing, outside, [(0, 0)], []).share is None
    assert check(ROUND_A_CORNER, every=91).hidden == 0


def test_the_sample_is_bounded_and_seeded():
    paths = tracks(*np.random.default_rng(0).uniform(0, 800, (20, 301, 2)), every=5)
    first, again, other = (hide_fixes(paths, TOWN, MAX_GAP, sample=170, seed=s) for s in (1, 1, 2))
    assert len(first.before) == 170
    assert first.lat.tolist() == again.lat.tolist() != other.lat.tolist()
    assert not np.isin(first.lat, first.kept.lat).any()
    assert len(hide_fixes(paths, TOWN, MAX_GAP, sample=10**6).before) > 2950
