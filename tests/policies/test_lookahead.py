"""The lookahead, and its Rust parts against the reference."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcs_hybrid import _core
from tests import reference
from tests.row_campaign import OUTSIDE, RowCampaign, row_campaigns

TABLES = st.integers(1, 7).flatmap(
    lambda width: st.lists(
        st.lists(st.booleans(), min_size=width, max_size=width), min_size=1, max_size=9
    )
)


def check_dominance(table, costs):
    serves = [set(np.flatnonzero(row)) for row in table]
    found = _core.undominated(np.array(table), np.array(costs))
    assert sorted(found) == reference.undominated(serves, costs)


@given(TABLES, st.data())
def test_dominance_equals_the_reference(table, data):
    check_dominance(table, [data.draw(st.integers(1, 3)) for _ in table])


def test_dominance_holds_past_one_word_of_bits():
    rng = np.random.default_rng(0)
    check_dominance(rng.random((300, 70)) < 0.05, rng.integers(1, 4, 300))


@given(TABLES, st.data())
def test_counts_equal_a_recount_after_any_toggles_and_an_undo(table, data):
    values = [data.draw(st.integers(0, 5)) for _ in table[0]]
    toggles = data.draw(st.lists(st.integers(0, len(table) - 1), max_size=25))
    kept = data.draw(st.integers(0, len(toggles)))
    value, losses = _core.trace_coverage(np.array(table), values, toggles, kept)

    def worth(rows):
        return reference.value([reference.Candidate(table[row]) for row in rows], values)

    chosen = {row for row in toggles if toggles[:kept].count(row) % 2}
    assert value == worth(chosen)
    assert dict(losses) == {row: worth(chosen) - worth(chosen - {row}) for row in chosen}


@settings(max_examples=30)
@given(st.lists(st.integers(0, 9), min_size=2, max_size=6), st.integers(0, 99))
def test_moves_are_sampled_with_their_chances(weights, seed):
    states = len(weights)
    starts = np.array([0] + [states] * states)
    chain = _core.MarkovChain(states, starts, np.arange(states), np.array(weights, float))
    shares = np.bincount(chain.sample(np.zeros(20_000, np.int64), seed), minlength=states) / 20_000
    expected = reference.transitions([weights])[0]
    assert shares == pytest.approx(expected, abs=0.015)
    assert [share == 0 for share in shares] == [chance == 0 for chance in expected]


@settings(max_examples=200)
@given(row_campaigns(users=6, slots=1, tasks=9))
def test_a_single_slot_is_solved_as_well_as_by_exhaustive_search(case):
    assert case.run("lookahead").value == case.best_value()


@settings(max_examples=200)
@given(row_campaigns(users=3, slots=4, tasks=8, priced=False))
def test_a_certain_future_is_solved_as_well_as_by_exhaustive_search(case):
    circuit = [*range(OUTSIDE + 1), 0]
    tracks = [[(t[0] + slot) % (OUTSIDE + 1) for slot in range(len(t))] for t in case.tracks]
    known = case.replace(tracks=tracks, history=[circuit])
    assert known.run("lookahead", predictor="markov").value == known.best_value()


@given(row_campaigns(users=5, slots=4, tasks=9))
def test_every_recruitment_adds_a_task(case):
    wanted = set(range(len(case.tasks)))
    recruits = case.recruits("lookahead")
    for now in range(len(case.tracks[0])):
        served = [case.served(slot, user) & wanted for slot, user in recruits if slot == now]
        for own in served:
            assert own.difference(*(other for other in served if other is not own))
        wanted.difference_update(*served)


@given(row_campaigns(users=5, slots=4, tasks=9))
def test_spare_budget_secures_every_task_at_its_first_chance(case):
    case = case.replace(budget=3 * len(case.tasks), cap=None)
    chances = {}
    for slot in range(len(case.tracks[0])):
        for user in range(len(case.tracks)):
            chances = dict.fromkeys(case.served(slot, user), slot) | chances
    assert {
        t: each.slot for each in case.run("lookahead").recruitments for t in each.served
    } == chances


def test_lookahead_waits_for_the_best_of_many_vehicles_where_gas_spends_now():
    # One task can be had now, or two next slot from cell 4, which a vehicle reaches 1 time in 3.
    tracks = [[0, 0]] + [[2, 2]] * 11 + [[2, 4]]
    case = RowCampaign(
        [(0, 0, 0, 0), (4, 0, 1, 1), (4, 0, 1, 1)], tracks, 1, [[2, 2], [2, 2], [2, 4]]
    )
    assert case.recruits("gas") == [(0, 0)]
    assert case.recruits("lookahead") == [(1, 12)]


def test_lookahead_saves_a_capped_vehicle_for_the_task_that_only_it_can_serve():
    tasks = [(0, 1, 0, 0), (0, 0, 1, 1)]
    assert RowCampaign(tasks, [[0, 0], [1, 1]], budget=2, cap=1).recruits("lookahead") == [
        (0, 1),
        (1, 0),
    ]


def test_a_lower_exit_factor_makes_moves_towards_an_exit_less_likely():
    # From cell 0, half go to cell 1, where they stay, and half to cell 2 and then outside (3).
    chain = _core.MarkovChain(4, np.array([0, 2, 2, 3, 3]), np.array([1, 2, 3]), np.ones(3))
    steady = chain.with_fewer_exits(0.25).transition_chances(
        np.array([0, 0, 2]), np.array([1, 2, 3])
    )
    assert steady == pytest.approx([0.8, 0.2, 1])
