"""The `Predictor` protocol for instants, and `Mobility`, which is a fitted predictor."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy import sparse

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.heading import Heading
from mcs_hybrid.model.history import History
from mcs_hybrid.model.markov import Markov
from mcs_hybrid.plugins import display_name, load_plugin, make_plugin

RECENT_SLOTS = 12
"""How many of a vehicle's latest places policies and predictors are shown."""


class Predictor(Protocol):
    """A Markov chain over the states `context * grid.places + place`.

    The context is anything else that the predictor knows of a vehicle, such as its heading.
    """

    def fit(self, history: History) -> sparse.csr_array | Floats:
        """A square matrix of weights on the moves from state to state; rows needn't sum to 1.

        An empty row is replaced by its place's row in context 0. If that is empty too, a vehicle in
        that state stays where it is.
        """

    def states(self, grid: Grid, recent: Ints) -> Ints:
        """Each vehicle's state. `recent` is vehicles by slots: their places, the present last."""


PredictorSpec: TypeAlias = str | Callable[..., Any]
PREDICTORS: dict[str, Callable[[], Predictor]] = {"markov": Markov, "heading": Heading}


def make_predictor(spec: PredictorSpec) -> Predictor:
    """A new predictor for instants."""
    factory = load_plugin("predictor", spec, PREDICTORS, "fit")
    predictor: Predictor = make_plugin("predictor", spec, factory)
    if not hasattr(predictor, "states"):
        raise InputError(
            f"The predictor {display_name(spec)} needs a method `states`. Subclass "
            "mcs_hybrid.Markov to have the usual one. A predictor of paths needs --stint."
        )
    return predictor


def fitted_moves(history: History, spec: PredictorSpec) -> sparse.csr_array:
    """The predictor's matrix for this history, fitted on first use."""
    if spec not in history._fitted:
        weights: Any = make_predictor(spec).fit(history)
        moves: sparse.csr_array = sparse.csr_array(weights, dtype=np.float64)
        rows, cols = moves.shape[0], moves.shape[-1]
        if moves.ndim != 2 or rows != cols or rows == 0 or rows % history.grid.places:
            raise InputError(
                f"The predictor {display_name(spec)} fitted a matrix of shape {moves.shape}. "
                f"It must be square, with a multiple of grid.places ({history.grid.places}) rows."
            )
        if not np.all(np.isfinite(moves.data) & (moves.data >= 0)):
            raise InputError(
                f"The predictor {display_name(spec)} fitted a negative or non-finite weight."
            )
        history._fitted[spec] = moves
    return history._fitted[spec]


class Mobility:
    """A predictor with its fitted chain, in the form that the Rust core takes."""

    def __init__(self, history: History, spec: PredictorSpec) -> None:
        moves = fitted_moves(history, spec)
        self._grid = history.grid
        self._predictor = make_predictor(spec)
        self.chain = _core.MarkovChain(
            history.grid.places,
            moves.indptr.astype(np.int64),
            moves.indices.astype(np.int64),
            np.ascontiguousarray(moves.data),
        )

    def states(self, recent: Ints) -> Ints:
        """Each vehicle's present state in the chain."""
        return np.ascontiguousarray(self._predictor.states(self._grid, recent), np.int64)
