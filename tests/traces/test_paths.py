"""Which circles a path enters: the Rust core compared with the reference, and edge cases."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcs_hybrid import read_traces
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Paths, default_max_gap
from tests import path_reference as reference
from tests.path_strategies import GAP, as_circles, as_paths, circle_lists, times, tracks
from tests.sample_campaigns import fixes, north


@given(st.lists(tracks, min_size=1, max_size=3), circle_lists, times, times)
def test_passes_and_known_spans_match_the_reference(fleet, circles, one, other):
    begin, end = sorted((one, other))
    paths, everyone = as_paths(fleet), np.arange(len(fleet))
    found = paths.passes(as_circles(circles), everyone, begin, end, GAP)
    for track, own in enumerate(fleet):
        mine = found.span == track
        got = dict(zip(found.circle[mine].tolist(), found.metres[mine].tolist(), strict=True))
        assert got == pytest.approx(reference.passes(own, circles, begin, end, GAP), abs=1e-6)
        for circle, at in zip(found.circle[mine], found.at[mine].tolist(), strict=True):
            there = reference.nearest(reference.legs(own, GAP), circles[circle], at, at)
            assert begin <= at <= end
            assert there == pytest.approx(got[circle], abs=0.01)
    known = [reference.is_known(own, begin, end, GAP) for own in fleet]
    assert paths.known(everyone, begin, end, GAP).tolist() == known


@pytest.mark.parametrize(
    ("seconds", "metres", "passed"),
    [(180, 2000, True), (181, 2000, False), (60, 3200, True), (60, 3300, False)],
)
def test_a_long_gap_or_a_jump_passes_nothing_on_its_way(seconds, metres, passed):
    paths = as_paths([[(0, north(0), -40), (seconds * SECOND, north(metres), -40)]])
    circles = as_circles([(north(1000), -40, 10, 0, 10**9)])
    assert len(paths.passes(circles, 0, 0, 10**9, GAP).span) == passed


def test_a_step_over_longitude_180_doesnt_go_round_the_globe():
    paths = as_paths([[(0, 10, 179.999), (60 * SECOND, 10, -179.999)]])
    assert not len(paths.passes(as_circles([(10, 0, 500, 0, 10**9)]), 0, 0, 10**9, GAP).span)


@pytest.mark.parametrize(("interval", "gap"), [(0.1, 3), (1, 3), (2, 5), (4, 10)])
def test_the_default_max_gap_allows_one_lost_fix(interval, gap):
    traces = read_traces(fixes(*[("bus", n * interval, n) for n in range(9)]), tz="UTC")
    assert default_max_gap(Paths.of(traces)) == gap * 60 * SECOND
