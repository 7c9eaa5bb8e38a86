"""The `Markov` predictor, which is the paper's."""

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Ints
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.history import History


class Markov:
    """A first-order Markov chain over places, shared by all vehicles (Chen et al., 2019)."""

    def fit(self, history: History) -> sparse.csr_array:
        """Places by places: how often each move from one slot to the next was seen."""
        return count_moves(history.tracks, history.grid.places)

    def states(self, grid: Grid, recent: Ints) -> Ints:
        """A vehicle's state is the place that it is in now."""
        return recent[:, -1]


def count_moves(tracks: Ints, states: int) -> sparse.csr_array:
    """States by states: how often a track was in one state, and in the other a slot later."""
    # The smallest integer type that holds a move's number is the fastest to sort.
    numbers = tracks[:, :-1].astype(np.min_scalar_type(states**2))
    numbers *= states
    np.add(numbers, tracks[:, 1:], out=numbers, dtype=numbers.dtype, casting="unsafe")
    moves, counts = np.unique(numbers, return_counts=True)
    return sparse.csr_array(
        (counts.astype(np.float64), np.divmod(moves.astype(np.int64), states)),
        shape=(states, states),
    )
