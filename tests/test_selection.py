"""`select` and the core's cache of products, checked against the Python reference."""

import _thread
import math
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from mcs_hybrid import _core, select
from tests import reference

CHANCES = st.sampled_from([0.0, 0.0, 1.0, 0.5, 0.25]) | st.floats(1e-3, 1 - 1e-3)


@st.composite
def arrays(draw):
    width = draw(st.integers(1, 6))
    kinds = draw(
        st.lists(st.lists(CHANCES, min_size=width, max_size=width), min_size=1, max_size=8)
    )
    return draw(st.lists(st.sampled_from(kinds), min_size=1, max_size=10))


def check(rows, budget, substitute, values=None, costs=None):
    task_values = [1] * len(rows[0]) if values is None else values
    candidates = [reference.Candidate(r, costs[i] if costs else 1) for i, r in enumerate(rows)]
    expected = reference.gas(candidates, task_values, budget, substitute)
    for form in (rows, sparse.csr_array(rows)):
        found = select(form, budget, substitute, values=values, costs=costs)
        assert found.chosen == expected
        chosen = [candidates[index] for index in expected]
        assert found.value == pytest.approx(reference.value(chosen, task_values))


def both_forms(chances, values, costs):
    rows = sparse.csr_array(chances)
    parts = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data
    return (
        _core.Candidates(chances, values, costs),
        _core.Candidates.from_sparse(*parts, rows.shape[1], values, costs),
    )


@settings(max_examples=300)
@given(arrays(), st.integers(0, 12), st.booleans())
def test_choice_and_value_match_the_reference(rows, budget, substitute):
    check(rows, budget, substitute)


@settings(max_examples=300)
@given(arrays(), st.integers(0, 12), st.booleans(), st.data())
def test_values_and_costs_match_the_reference(rows, budget, substitute, data):
    values = [data.draw(st.integers(0, 5)) for _ in rows[0]]
    check(rows, budget, substitute, values, [data.draw(st.integers(1, 4)) for _ in rows])


@settings(max_examples=300)
@given(arrays(), st.integers(0, 12), st.booleans(), st.data())
def test_owners_caps_match_the_reference(rows, budget, substitute, data):
    owners, costs = ([data.draw(st.integers(low, 2)) for _ in rows] for low in (0, 1))
    caps = [data.draw(st.integers(0, 2)) for _ in range(3)]
    candidates = list(map(reference.Candidate, rows, costs, owners))
    expected = reference.gas(candidates, [1] * len(rows[0]), budget, substitute, caps)
    for form in both_forms(np.array(rows), None, np.array(costs)):
        assert form.select(budget, substitute, np.array(owners), np.array(caps))[0] == expected


@pytest.mark.parametrize("seed", range(60))
def test_dense_and_sparse_agree_through_many_swaps(seed):
    rng = np.random.default_rng(seed)
    near = abs(np.arange(600)[:, None] // 75 * 20 - np.arange(160)) < 30
    levels = rng.choice([0.5, 1], near.shape) if seed % 2 else rng.random(near.shape)
    chances = levels * near * (rng.random(near.shape) < rng.choice([0.05, 0.2]))
    costs = rng.integers(1, 5, 600) if seed % 3 == 0 else None
    caps = (rng.integers(0, 50, 600), rng.integers(0, 3, 50)) if seed % 5 < 2 else ()
    dense, compressed = both_forms(chances, rng.integers(1, 4, 160).astype(float), costs)
    assert dense.select(70, True, *caps)[0] == compressed.select(70, True, *caps)[0]


def similar_rows(rng, rows, tasks):
    """Rows that are nearly multiples of one row, like forecasts. The dense bounds prune these."""
    return rng.random((rows, 1)) * rng.random(tasks) * (1 - rng.random((rows, tasks)) / 5) / 2


@pytest.mark.parametrize("seed", range(80))
def test_dense_and_sparse_agree_at_any_shape(seed):
    rng = np.random.default_rng(seed)
    rows, tasks = rng.choice([5, 40, 700]), rng.choice([3, 9, 30, 130])
    near = abs(np.arange(rows)[:, None] * 8 // rows / 8 - np.arange(tasks) / tasks) < rng.random()
    chances = near * (similar_rows(rng, rows, tasks) if seed % 2 else rng.random(near.shape) ** 8)
    duplicated = chances[np.sort(rng.integers(0, rows, rows))]
    dense, compressed = both_forms(
        duplicated, None, rng.integers(1, 4, rows) if seed % 3 == 0 else None
    )
    caps = (rng.integers(0, 20, rows), rng.integers(0, 3, 20)) if seed % 5 < 2 else ()
    assert dense.select(60, True, *caps)[0] == compressed.select(60, True, *caps)[0]


@pytest.mark.parametrize("seed", range(12))
def test_arrays_of_several_blocks_match_the_reference(seed):
    rng = np.random.default_rng(seed)
    rows = np.zeros((72, 22))
    for block in range(3):
        chances = (
            rng.choice([0, 0, 0.2, 0.5, 1], (24, 10)) if seed % 2 else rng.random((24, 10)) ** 4
        )
        rows[24 * block : 24 * block + 24, 6 * block : 6 * block + 10] = chances
    costs = rng.integers(1, 3, 72).tolist() if seed % 3 == 0 else None
    check(rows.tolist(), 9, True, costs=costs)


@pytest.mark.parametrize("substitute", [False, True])
def test_an_array_large_enough_for_threads_gives_the_same_choice(substitute):
    chances = np.random.default_rng(0).random((100, 30)).round(1) ** 4
    chances[50:70] = chances[:20]  # Duplicate rows, which go to different threads.
    padded = np.hstack([chances, np.zeros((100, 20_000))])
    assert select(padded, 25, substitute).chosen == select(chances, 25, substitute).chosen


@pytest.mark.parametrize("priced", [False, True])
def test_parallel_swaps_give_the_same_choice(priced):
    rng = np.random.default_rng(0)
    # The bounds prune few random rows, so each round has enough work to use threads.
    chances = rng.random((4000, 200)) ** 8
    costs = rng.integers(1, 3, 4000) if priced else None
    caps = (np.arange(4000) % 12, np.full(12, 2)) if priced else ()
    dense, compressed = both_forms(chances, None, costs)
    chosen = dense.select(25, True, *caps)[0]
    assert chosen == compressed.select(25, True, *caps)[0] != dense.select(25, False, *caps)[0]


@given(st.lists(CHANCES | st.just(1 - 2**-53), min_size=1, max_size=60), st.randoms())
def test_the_cache_is_the_product_after_any_adds_and_removals(chances, random):
    changes, held = [], []
    for chance in chances:
        while held and random.random() < 0.3:
            changes.append((False, held.pop(random.randrange(len(held)))))
        changes.append((True, chance))
        held.append(chance)
    miss, without_first = _core.trace_miss_chances(changes, held[0])
    assert miss == pytest.approx(math.prod(1 - p for p in held), rel=1e-12, abs=0)
    assert without_first == pytest.approx(math.prod(1 - p for p in held[1:]), rel=1e-12, abs=1e-290)


def test_the_cache_recovers_from_an_underflow():
    changes = [(True, 0.5)] + [(True, 0.999)] * 200 + [(False, 0.999)] * 200
    assert _core.trace_miss_chances(changes, 0.5) == pytest.approx((0.5, 1.0), rel=1e-13)


def test_a_swap_replaces_the_first_choice():
    rows = [[0, 1, 1, 1, 1, 0], [1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]]
    assert (select(rows, 2, substitute=False).chosen, select(rows, 2, False).value) == ([0, 1], 5)
    assert (select(rows, 2).chosen, select(rows, 2).value) == ([1, 2], 6)


def test_duplicate_rows_may_both_be_chosen_but_no_row_without_a_gain():
    assert select([[0.5], [0.5]], 5).chosen == [0, 1]
    assert select([[1.0], [1.0], [0.0]], 10**30).chosen == [0]


def test_one_expensive_candidate_beats_a_cheap_one_with_a_better_ratio():
    assert select(np.eye(2), 10, False, values=[2, 10], costs=[1, 10]).chosen == [1]


@given(arrays(), st.integers(0, 8))
def test_equal_costs_and_values_do_not_change_the_choice(rows, budget):
    scaled = select(rows, 4 * budget + 3, values=[2] * len(rows[0]), costs=[4] * len(rows))
    assert scaled.chosen == select(rows, budget).chosen


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0)])
def test_empty_arrays_choose_nothing(shape):
    found = select(np.zeros(shape), 2)
    assert (found.chosen, found.value) == ([], 0)


def test_a_sparse_matrix_is_never_made_dense():
    entries = [0.5, 0.25, 0.5], ([7, 900, 900], [2**30 - 1, 3, 3])
    found = select(sparse.coo_array(entries, shape=(1000, 2**30)), 5)
    assert (found.chosen, found.value) == ([900, 7], 1.25)


def test_a_sparse_matrix_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="the limit is"):
        select(sparse.csr_array((1000, 2**31)), 1)


def test_layout_and_type_do_not_matter():
    base = np.random.default_rng(0).integers(0, 5, (40, 14)) / 4
    unaligned = np.frombuffer(b"\0" + base.tobytes(), offset=1).reshape(base.shape)
    strided = np.repeat(base, 2, axis=1)[:, ::2]
    forms = [base.astype("f4"), base.astype(">f8"), np.asfortranarray(base), strided, unaligned]
    assert [select(form, 4).chosen for form in forms] == [select(base, 4).chosen] * len(forms)


@pytest.mark.parametrize("wrong", [math.nan, math.inf, -0.1, 1.1])
@pytest.mark.parametrize("budget", [0, 1])
def test_a_wrong_probability_is_named(wrong, budget):
    rows = np.zeros((3, 4))
    rows[2, 1] = wrong
    for form in (rows, sparse.csr_array(rows)):
        with pytest.raises(ValueError, match="row 2, column 1"):
            select(form, budget)


@pytest.mark.parametrize(
    "wrong",
    [
        {"budget": -1},
        {"budget": 1.5},
        {"budget": math.nan},
        {"budget": "2"},
        {"probabilities": [0.5]},
        {"probabilities": [["a"]]},
        {"probabilities": [[0.5j]]},
        {"values": [1, 2]},
        {"values": [math.nan]},
        {"costs": [0]},
        {"costs": [1.5]},
        {"costs": [1, 1]},
    ],
)
def test_other_wrong_arguments_are_value_errors(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        select(**{"probabilities": [[0.5]], "budget": 1, **wrong})


def test_ctrl_c_ends_a_call_that_would_take_hours():
    rows = np.random.default_rng(0).random((20_000, 200)) ** 8 / 100
    candidates = _core.Candidates(rows, None, None)
    # The timer can only fire if the call has released the GIL.
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.1, _thread.interrupt_main).start()
        candidates.select(20_000, True)
