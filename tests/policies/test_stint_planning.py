"""The lookahead's Rust parts for stints, against the reference and on cases checked by hand."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from mcs_hybrid import _core
from tests.path_reference import expected_value

PIECES = 4
tables = st.lists(
    st.lists(st.sampled_from([0, 0, 0.25, 0.6, 1]), min_size=PIECES, max_size=PIECES),
    min_size=1,
    max_size=5,
)
worths = st.lists(st.sampled_from([0, 1, 2.5]), min_size=PIECES, max_size=PIECES)
needs = st.lists(st.integers(0, 3), min_size=PIECES, max_size=PIECES)


@given(tables, worths, needs, st.lists(st.integers(0, 4), max_size=12))
def test_the_running_sums_equal_the_reference(rows, values, needed, toggles):
    def worth(chosen):
        return expected_value([rows[row] for row in chosen], values, needed)

    chosen = {row for row in range(len(rows)) if toggles.count(row) % 2}
    value, margins = _core.trace_expected_value(rows, values, needed, toggles)
    assert value == pytest.approx(worth(chosen), abs=1e-9)
    expected = [abs(worth(chosen ^ {row}) - worth(chosen)) for row in range(len(rows))]
    assert margins == pytest.approx(expected, abs=1e-9)


def decide(
    rows, money, values=(1,) * PIECES, needed=(1,) * PIECES, later=(), pending=None, arrivals=None
):
    """`later` has the chances of one stint for each later slot."""
    now = sparse.csr_array(np.array(rows, float))
    later = np.array(later, float).reshape(-1, PIECES)
    ahead, slots = sparse.csr_array(later), np.arange(len(later))
    zeros, pending = np.zeros(ahead.nnz, np.int64), pending or {}
    compiled = _core.HistoricalStints(
        starts=ahead.indptr.astype(np.int64),
        place=ahead.indices.astype(np.int64),
        chance=ahead.data,
        first=zeros,
        last=zeros,
        piece_place=np.arange(PIECES),
        piece_start=np.zeros(PIECES, np.int64),
        piece_end=np.full(PIECES, 100),
    )
    return compiled.decide(
        current=(
            now.indptr.astype(np.int64),
            now.indices.astype(np.int64),
            now.data,
            np.ones(len(rows), np.int64),
        ),
        presampled=(np.array([0]), zeros[:0], np.empty(0), zeros[:0]),
        values=np.array(values, float),
        needed=np.array(needed),
        pending=np.array(list(pending), np.int64),
        pending_chances=np.array(list(pending.values()), float),
        times=slots + 1,
        offsets=(0, 1),
        first_stint=slots,
        end_stint=slots + 1,
        vehicles=np.ones(len(slots), np.int64),
        costs=np.array([1]),
        budget=money,
        scenarios=4,
        discount=0.95,
        seed=0,
        arrivals=arrivals,
    )


@given(tables, worths, needs, st.integers(0, 3))
def test_with_no_later_slot_the_choice_is_near_exhaustive_search_and_pays_nobody_idle(
    rows, values, needed, money
):
    def worth(chosen):
        return expected_value([rows[row] for row in chosen], values, needed)

    chosen = decide(rows, money, values, needed)
    best = max(map(worth, combinations(range(len(rows)), min(money, len(rows)))))
    assert len(set(chosen)) == len(chosen) <= money
    assert worth(chosen) >= 0.9 * best
    assert all(worth(set(chosen) - {row}) < worth(chosen) for row in chosen)


def test_lookahead_waits_for_a_better_stint_but_not_for_an_equal_one():
    assert decide([[1, 0, 0, 0]], 1, later=[[0, 1, 1, 0]]) == []
    assert decide([[1, 0, 0, 0]], 1, later=[[0, 1, 0, 0]]) == [0]


def test_lookahead_skips_pieces_that_a_later_stint_will_serve_anyway():
    assert decide([[1, 1, 0, 0], [0, 0, 0, 1]], 2, later=[[1, 1, 1, 0]]) == [1]


def test_a_large_fleet_gets_the_same_choice_as_its_few_good_vehicles():
    good, poor = [[1, 1, 0, 0], [0, 0, 0, 1]], [[0.01, 0, 0, 0.01]] * 1200
    assert decide(good + poor, 2, later=[[1, 1, 1, 0]]) == [1]
    assert decide(good + poor, 2) == [0, 1]


def test_a_stint_under_way_counts_by_its_chance():
    rows = [[0.9, 0, 0, 0], [0, 0.5, 0, 0]]
    assert decide(rows, 1) == [0]
    assert decide(rows, 1, pending={0: 0.6}) == [1]
    assert decide(rows, 1, pending={0: 0.6}, needed=(2, 1, 1, 1)) == [0]
