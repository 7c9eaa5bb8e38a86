"""The predictors, and the checks on a user's own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcs_hybrid import History, InputError, Markov
from mcs_hybrid.model.heading import Heading, _state_tracks
from mcs_hybrid.model.log_loss import log_loss
from mcs_hybrid.model.predictor import RECENT_SLOTS, Mobility
from tests.row_campaign import OUTSIDE, ROW_GRID, RowCampaign


def history(tracks):
    return History(ROW_GRID, np.array(tracks), np.arange(len(tracks)))


def next_places(tracks, predictor, recent):
    mobility = Mobility(history(tracks), predictor)
    states = np.repeat(mobility.states(np.array([recent])), 4000)
    return np.bincount(mobility.chain.sample(states, 0), minlength=ROW_GRID.places) / 4000


def test_markov_counts_moves_within_tracks_only():
    counts = Markov().fit(history([[0, 1, 1], [0, 1, OUTSIDE]])).todok()
    assert dict(counts.items()) == {(0, 1): 2, (1, 1): 1, (1, OUTSIDE): 1}


@pytest.mark.parametrize("predictor", ["markov", "heading"])
def test_a_place_never_left_keeps_its_vehicles(predictor):
    assert next_places([[0, 1]], predictor, [0, 1])[1] == 1
    assert next_places([[0, 1]], predictor, [2, 3])[3] == 1


def test_heading_goes_straight_on_with_many_counts_and_is_like_markov_with_few():
    both_ways = [[1, 2, 3], [3, 2, 1]]
    assert next_places(both_ways * 3000, "markov", [1, 2])[3] == pytest.approx(0.5, abs=0.03)
    assert next_places(both_ways * 3000, "heading", [1, 2])[3] > 0.95
    assert next_places(both_ways, "heading", [1, 2])[3] == pytest.approx(0.5, abs=0.1)
    assert next_places(both_ways * 3000, "heading", [2, 2])[3] == pytest.approx(0.5, abs=0.03)


@given(st.lists(st.sampled_from([0, 1, 1, OUTSIDE, OUTSIDE, OUTSIDE]), min_size=1, max_size=30))
def test_recent_places_give_the_state_that_fitting_gives_the_whole_track(track):
    state = Heading().states(ROW_GRID, np.array([track[-RECENT_SLOTS:]]))
    assert state == _state_tracks(ROW_GRID, np.array([track]))[0, -1]


@pytest.mark.parametrize(
    ("methods", "fault"),
    [
        ({"fit": lambda self, history: np.eye(4)}, "shape"),
        ({"fit": lambda self, history: -np.eye(6)}, "negative"),
        ({"states": lambda self, grid, recent: [99]}, "isn't in its matrix"),
        ({"states": lambda self, grid, recent: [0, 0]}, "one state for each user"),
    ],
)
def test_a_faulty_predictor_gets_an_error_with_the_cause(methods, fault):
    case = RowCampaign([(0, 0, 0, 1)], [[0, 0]], budget=1)
    with pytest.raises(InputError, match=fault):
        case.run("lookahead", predictor=type("Mine", (Markov,), methods))


def test_log_loss_is_that_of_the_next_place():
    # From cell 0, one move in four went to cell 1. Nobody left cell 3, so 3 to 4 is a surprise.
    loss = log_loss("markov", history([[0, 0, 0, 0, 1]]), np.array([[0, 1], [3, 3], [3, 4]]))
    assert loss == pytest.approx(-np.log(0.99 * np.array([0.25, 1, 0]) + 0.01 / 6).mean())
