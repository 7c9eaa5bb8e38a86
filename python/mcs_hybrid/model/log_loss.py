"""The log loss of a predictor: how well it predicts moves that it wasn't fitted on."""

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.model.history import History
from mcs_hybrid.model.predictor import RECENT_SLOTS, Mobility, PredictorSpec

_UNIFORM_SHARE = 0.01
"""Without a uniform share, one move that is not in the history would make the loss infinite."""


def log_loss(predictor: PredictorSpec, history: History, tracks: Ints) -> float:
    """The mean of `-ln P(next place)` over the moves in `tracks`, which is vehicles by slots.

    Each prediction is first mixed with 1% of a uniform guess.
    """
    if tracks.shape[0] < 1 or tracks.shape[1] < 2:
        raise InputError("Scoring a predictor needs a user and a --period of at least 2 slots.")
    mobility = Mobility(history, predictor)
    chances = [
        mobility.chain.transition_chances(
            mobility.states(tracks[:, max(0, slot - RECENT_SLOTS) : slot]),
            np.ascontiguousarray(tracks[:, slot]),
        )
        for slot in range(1, tracks.shape[1])
    ]
    mixed = (1 - _UNIFORM_SHARE) * np.array(chances) + _UNIFORM_SHARE / history.grid.places
    return float(-np.log(mixed).mean())
