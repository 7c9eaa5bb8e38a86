"""The baseline for speed: GAS as an able NumPy/SciPy programmer would write it.

Forecasts are computed once a campaign, candidates are a sparse matrix, and a round is two
products: one for all gains, one for all exchanges. It recruits exactly as `gas` does.
"""

import numpy as np
from scipy import sparse

from mcs_hybrid import Situation
from mcs_hybrid.arrays import Floats
from mcs_hybrid.model.predictor import fitted_moves

TIE, IMPROVEMENT = 1e-12, 1e-9


class NumpyGas:
    """Dynamic GAS for unit costs and values."""

    def __init__(self) -> None:
        self._ahead: list[Floats] = []

    def recruit(self, now: Situation) -> list[int]:
        if not now.serves.any():
            return []
        chosen = numpy_select(self.probabilities(now), now.budget_left)
        return [pair for pair in chosen if pair < len(now.costs)]

    def probabilities(self, now: Situation) -> sparse.csr_array:
        """(Slot, user) pairs from the present slot on, by tasks."""
        if not self._ahead:
            self._forecast(now)
        tasks, cells = now.tasks, now.recent[:, -1]
        chances, columns, widths = [], [], []
        for slot in range(now.slot, now.period):
            due = np.flatnonzero(now.open & (tasks.first_slot <= slot) & (slot <= tasks.last_slot))
            chances.append(self._ahead[slot - now.slot][cells[:, None], due].ravel())
            columns.append(np.tile(due, len(cells)))
            widths.append(len(due))
        starts = np.concatenate([[0], np.repeat(widths, len(cells)).cumsum()])
        matrix = sparse.csr_array(
            (np.minimum(np.concatenate(chances), 1), np.concatenate(columns), starts),
            shape=(len(starts) - 1, len(tasks)),
        )
        matrix.eliminate_zeros()
        return matrix

    def _forecast(self, now: Situation) -> None:
        counts = fitted_moves(now.history, "markov")
        counts = counts + sparse.diags_array((counts.sum(axis=1) == 0).astype(np.float64))
        moves = sparse.csr_array(sparse.diags_array(1 / counts.sum(axis=1)) @ counts)
        self._ahead = [np.ascontiguousarray(now.tasks.ranges.chance.toarray())]
        for _ in range(now.slot + 1, now.period):
            self._ahead.append(moves @ self._ahead[-1])


def numpy_select(chances: sparse.csr_array, budget: int) -> list[int]:
    """Greedy adding and substitution on candidates by tasks."""
    tasks = chances.shape[1]
    ones = np.ones((1, tasks))
    chosen: list[int] = []
    factors = np.empty((0, tasks))

    def complement(row: int) -> Floats:
        factor, span = ones.copy(), slice(chances.indptr[row], chances.indptr[row + 1])
        factor[0, chances.indices[span]] -= chances.data[span]
        return factor

    for _ in range(budget):
        gains = chances @ factors.prod(axis=0)
        gains[chosen] = 0
        if gains.max() <= 0:
            break
        chosen.append(int(np.argmax(gains >= gains.max() * (1 - TIE))))
        factors = np.vstack([factors, complement(chosen[-1])])

        # Products before and after each chosen row give the misses without it, with no division.
        before = np.cumprod(np.vstack([ones, factors[:-1]]), axis=0)
        after = np.cumprod(np.vstack([ones, factors[:0:-1]]), axis=0)[::-1]
        without = before * after
        rises = chances @ without.T
        rises -= (without * (1 - factors)).sum(axis=1)
        rises[chosen] = 0
        if (best := rises.max()) > IMPROVEMENT:
            incoming = int(np.argmax(rises >= best - TIE)) // len(chosen)
            seat = min(np.flatnonzero(rises[incoming] >= best - TIE), key=chosen.__getitem__)
            chosen = [*chosen[:seat], *chosen[seat + 1 :], incoming]
            factors = np.vstack([factors[:seat], factors[seat + 1 :], complement(incoming)])
    return chosen
