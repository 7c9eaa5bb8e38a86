"""Passes and chances of pieces of streets: the Rust core against the reference."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcs_hybrid import _core
from mcs_hybrid.model.stints.path_predictor import (
    FADE_M,
    MIN_CHANCE,
    PathHistory,
    PathSamples,
    PredictedPaths,
)
from mcs_hybrid.streets.matched_paths import MatchedPaths
from mcs_hybrid.times import SECOND
from tests import path_reference as reference
from tests.path_strategies import GAP, as_paths, times

BREAK = -2
# Few places and few streets, so that legs often run over pieces, on their street or on another.
places = st.tuples(st.sampled_from([52, 52.001, 52.002, 52.003]), st.sampled_from([13, 13.002]))
streets = st.sampled_from([0, 0, 1, 1, 2, -1, BREAK])
matched_tracks = st.lists(
    st.tuples(times, places, streets), min_size=1, max_size=12, unique_by=lambda row: row[0]
).map(lambda rows: ([(t, *place) for t, place, _ in sorted(rows)], [s for *_, s in sorted(rows)]))
fleets = st.lists(matched_tracks, min_size=1, max_size=3)
piece_lists = st.lists(
    st.builds(
        lambda place, one, other, street: (*place, 25.0, *sorted((one, other)), street),
        places,
        st.just(0) | times,
        st.just(1000 * SECOND) | times,
        st.sampled_from([0, 0, 1, 1, 3, -2]),
    ),
    min_size=1,
    max_size=9,
)


def as_matched(fleet):
    paths = as_paths([points for points, _ in fleet])
    street = np.array([each for _, own in fleet for each in [*own[:-1], BREAK]], np.int32)
    places = [point[1:] for points, _ in fleet for point in points]
    moves = np.array([*(a != b for a, b in pairwise(places)), False]) & (street >= 0)
    return MatchedPaths(
        *(paths.users, paths.starts, paths.micros, paths.lat, paths.lon),
        continues=street != BREAK,
        street=street.clip(-1),
        from_m=np.zeros(len(street), np.float32),
        to_m=moves.astype(np.float32),
        fix_point=np.arange(len(street)),
        turns=np.empty(0, np.uint32),
        penalty=np.zeros(len(fleet)),
    )


def as_index(pieces):
    lat, lon, radius, *integers = zip(*pieces, strict=True)
    places = (np.array(column, float) for column in (lat, lon, radius))
    return _core.Circles(*places, *map(np.array, integers))


@given(fleets, piece_lists, times, times)
def test_passes_equal_the_reference(fleet, pieces, one, other):
    begin, end = min(one, other) - SECOND, max(one, other) + SECOND
    found = as_matched(fleet).passes(as_index(pieces), np.arange(len(fleet)), begin, end, GAP)
    assert list(zip(found.span, found.circle, strict=True)) == [
        (track, n)
        for track, own in enumerate(fleet)
        for n, piece in enumerate(pieces)
        if reference.street_passes(*own, piece, begin, end)
    ]
    for track, n, at in zip(found.span, found.circle, found.at.tolist(), strict=True):
        assert begin <= at <= end
        assert reference.street_passes(*fleet[track], pieces[n], at, at)


@given(fleets, times, places, piece_lists, times, times, st.data())
def test_chances_equal_the_reference(fleet, time, place, pieces, wait, length, data):
    every = [(track, index) for track, own in enumerate(fleet) for index in range(len(own[0]))]
    rows = data.draw(st.lists(st.integers(0, len(every) - 1), min_size=1, max_size=6))
    weights = [data.draw(st.sampled_from([0.0, 0.5, 1.0])) for _ in rows]
    cut = [data.draw(st.sampled_from([2000, 600])) * SECOND for _ in fleet]
    own, begin = (time // 2, *place), time // 2 + wait // 4 + 1
    end = begin + length
    past = PathHistory(as_matched(fleet), np.array(cut), 1)
    predicted = PredictedPaths(
        PathSamples(past, GAP, np.array([rows]), np.array([weights])),
        np.array(own[:1]),
        *np.array([place], float).T,
    )
    found = predicted.chances(as_index(pieces), [0], begin, end)
    samples = [
        (*fleet[every[row][0]], every[row][1], weight, cut[every[row][0]])
        for row, weight in zip(rows, weights, strict=True)
    ]
    expected = reference.street_chances(own, samples, pieces, begin, end, FADE_M)
    got = dict(zip(found.circle.tolist(), found.chance.tolist(), strict=True))
    assert got == pytest.approx({n: p for n, p in enumerate(expected) if p >= MIN_CHANCE})
