"""The paper's predictor."""

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Ints
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.history import History


class Markov:
    """A first-order chain over places, shared by all users (Chen et al., 2019)."""

    def fit(self, history: History) -> sparse.csr_array:
        """How often each slot-to-slot move was seen."""
        return count_moves(history.tracks, history.grid.places)

    def states(self, grid: Grid, recent: Ints) -> Ints:
        """A user's state is the place that it is in now."""
        return recent[:, -1]


def count_moves(tracks: Ints, states: int) -> sparse.csr_array:
    """States by states: how often a track went from one straight to the other."""
    moves, counts = np.unique(tracks[:, :-1] * states + tracks[:, 1:], return_counts=True)
    return sparse.csr_array(
        (counts.astype(np.float64), np.divmod(moves, states)), shape=(states, states)
    )
