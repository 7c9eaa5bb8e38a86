"""The Rust matcher gives the result of the plain Python one, on random networks and tracks."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from mcs_hybrid.geo import distance_m
from mcs_hybrid.streets.matching import MapMatcher
from mcs_hybrid.streets.network import STREET_CLASSES
from tests.streets.reference_matcher import ReferenceMatcher
from tests.streets.shapes import MAX_GAP, network, tracks

NO_SHRINKING = [Phase.generate]
"""A smaller case gets other random coordinates, so shrinking takes minutes and gains little."""
CORNER = st.tuples(st.integers(0, 4), st.integers(0, 4))
STEP = st.tuples(st.integers(-1, 1), st.integers(-1, 1))
STREET = st.tuples(
    CORNER,
    st.lists(STEP, min_size=1, max_size=6),
    st.sampled_from([0, 0, 1, -1]),
    st.sampled_from(STREET_CLASSES),
)
# The kind of a fix, and the seconds since the one before.
FIX = st.tuples(
    st.sampled_from(["street"] * 6 + ["jitter", "jitter", "nearby", "far"]),
    st.sampled_from([1, 5, 15, 30, 60, 60, 100, 170, 200]),
)


def with_bends(line, spread, rng):
    """The line with two random bends in each segment, so that no two streets tie by overlapping."""
    points = np.repeat(line, 3, axis=0)[:-2]
    for third in (1, 2):
        points[third::3] += rng.normal(np.diff(line, axis=0) * third / 3, spread)
    return points


@st.composite
def cases(draw):
    """A matcher on streets between the corners of an uneven lattice, and one track."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    block = draw(st.sampled_from([40, 110, 700]))
    corners = block * (np.stack(np.mgrid[:5, :5], axis=-1) + rng.uniform(-0.3, 0.3, (5, 5, 2)))
    firsts, steps, direction, classes = zip(
        *draw(st.lists(STREET, min_size=1, max_size=14)), strict=True
    )
    walks = (np.cumsum([first, *walk], axis=0) for first, walk in zip(firsts, steps, strict=True))
    lines = [with_bends(corners[tuple(walk.clip(0, 4).T)], block / 8, rng) for walk in walks]
    matcher = MapMatcher(network(*lines, direction=direction, classes=classes), MAX_GAP)

    kinds, intervals = zip(*draw(st.lists(FIX, min_size=2, max_size=12)), strict=True)
    points = [corners[2, 2]]
    for kind in kinds:
        line = lines[rng.integers(len(lines))]
        a, b = line[rng.integers(len(line) - 1) :][:2]
        centre = a + rng.random() * (b - a) if kind == "street" else points[-1]
        spread = {"street": 6, "jitter": 12, "nearby": 100, "far": 3000}[kind]
        points.append(centre + rng.normal(0, spread, 2))
    paths = tracks(points[1:], seconds=np.cumsum(intervals))
    if draw(st.booleans()):
        counts = rng.integers(0, 30, len(matcher.count_turns(matcher.match(paths))))
        matcher = MapMatcher(matcher.network, MAX_GAP, counts)
    return matcher, paths


def assert_same_as_reference(matcher, paths):
    reference = ReferenceMatcher(matcher)
    matched, runs = matcher.match(paths), reference.match(paths)
    assert matched.penalty[0] == pytest.approx(sum(run.penalty for run in runs), abs=1e-6)
    strays = [time for run in runs for time in run.strays]
    assert (paths.micros[matched.fix_point < 0] / 1e6).tolist() == strays
    expected, drives = np.zeros(len(matcher.network)), matched.traversals()
    for street, from_m, to_m in (leg for run in runs for leg in reference.driven(run)):
        expected[street] += abs(to_m - from_m)
    lengths = np.bincount(drives.street, np.abs(drives.to_m - drives.from_m), len(expected))
    assert lengths == pytest.approx(expected, abs=0.1) or reference.saw_tie


@settings(max_examples=300, phases=NO_SHRINKING)
@given(cases())
def test_the_penalty_the_strays_and_the_streets_are_those_of_the_reference(case):
    assert_same_as_reference(*case)


@settings(max_examples=200, phases=NO_SHRINKING)
@given(cases())
def test_every_leg_lies_on_its_street_and_obeys_its_direction(case):
    matcher, paths = case
    streets, matched = matcher.network, matcher.match(paths)
    kept = matched.fix_point >= 0
    assert (matched.micros[matched.fix_point[kept]] == paths.micros[kept]).all()
    assert (np.diff(matched.micros) >= 0).all()
    assert (np.diff(matched.micros)[matched.continues[:-1]] <= MAX_GAP).all()
    assert (matched.street[~matched.continues] == -1).all()
    # Two vertices within a metre are joined, which moves one of them.
    apart = distance_m(streets.lat, streets.lon, streets.lat[:, None], streets.lon[:, None])
    tolerance_m = 0.05 + apart[apart <= 1].max()
    for leg in np.flatnonzero(matched.street >= 0):
        street, ends_m = matched.street[leg], [matched.from_m[leg], matched.to_m[leg]]
        assert streets.direction[street] * (ends_m[1] - ends_m[0]) >= 0
        rows = slice(*streets.starts[street : street + 2])
        lat, lon = streets.lat[rows], streets.lon[rows]
        along = np.append(0, distance_m(lat[:-1], lon[:-1], lat[1:], lon[1:]).cumsum())
        expected = np.interp(ends_m, along, lat), np.interp(ends_m, along, lon)
        ends = slice(leg, leg + 2)
        assert distance_m(*expected, matched.lat[ends], matched.lon[ends]).max() < tolerance_m


@pytest.mark.parametrize("seed", range(3))
def test_long_routes_on_a_larger_network_are_those_of_the_reference(seed):
    """This network is large enough for a hierarchy with many levels of shortcuts."""
    rng = np.random.default_rng(seed)
    corners = 70 * (np.stack(np.mgrid[:11, :11], axis=-1) + rng.uniform(-0.3, 0.3, (11, 11, 2)))
    streets = network(*corners, *corners.swapaxes(0, 1), direction=rng.integers(-1, 2, 22))
    streets = replace(streets, street_class=rng.integers(0, len(STREET_CLASSES), 22))
    matcher, paths = MapMatcher(streets, MAX_GAP), tracks(rng.uniform(0, 700, (6, 2)), every=150)
    assert_same_as_reference(matcher, paths)
