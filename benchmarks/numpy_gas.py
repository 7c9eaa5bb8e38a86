"""GAS in vectorised NumPy and SciPy, as a baseline for speed. It recruits exactly as `gas` does.

Forecasts are computed once for each campaign, and the candidates are a sparse matrix. Each round
takes two matrix products: one for the gains of all additions, and one for those of all swaps.
"""

import numpy as np
from scipy import sparse

from mcs_hybrid import Situation
from mcs_hybrid.arrays import Floats
from mcs_hybrid.model.predictor import fitted_moves

TIE = 1e-12
"""Gains that differ by less than this count as equal."""
MIN_SWAP_GAIN = 1e-9
"""A swap is made only if it gains more than this."""


class NumpyGas:
    """Dynamic GAS for unit costs and values."""

    def __init__(self) -> None:
        self._forecasts: list[Floats] = []

    def recruit(self, now: Situation) -> list[int]:
        if not now.serves.any():
            return []
        chosen = numpy_select(self.probabilities(now), now.budget_left)
        return [pair for pair in chosen if pair < len(now.costs)]

    def probabilities(self, now: Situation) -> sparse.csr_array:
        """A row for each (slot, vehicle) from the present slot on, and a column for each task."""
        if not self._forecasts:
            self._forecast(now)
        tasks, cells = now.tasks, now.recent[:, -1]
        chances, columns, widths = [], [], []
        for slot in range(now.slot, now.period):
            due = np.flatnonzero(now.open & (tasks.first_slot <= slot) & (slot <= tasks.last_slot))
            chances.append(self._forecasts[slot - now.slot][cells[:, None], due].ravel())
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
        self._forecasts = [np.ascontiguousarray(now.tasks.ranges.chance.toarray())]
        for _ in range(now.slot + 1, now.period):
            self._forecasts.append(moves @ self._forecasts[-1])


def numpy_select(chances: sparse.csr_array, budget: int) -> list[int]:
    """Choose rows by greedy additions and swaps. `chances` is candidates by tasks."""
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

        # The products over the rows before and after a chosen row give each task's chance of being
        # missed without that row, with no division.
        before = np.cumprod(np.vstack([ones, factors[:-1]]), axis=0)
        after = np.cumprod(np.vstack([ones, factors[:0:-1]]), axis=0)[::-1]
        without = before * after
        swap_gains = chances @ without.T
        swap_gains -= (without * (1 - factors)).sum(axis=1)
        swap_gains[chosen] = 0
        if (best := swap_gains.max()) > MIN_SWAP_GAIN:
            incoming = int(np.argmax(swap_gains >= best - TIE)) // len(chosen)
            tied = np.flatnonzero(swap_gains[incoming] >= best - TIE)
            outgoing = min(tied, key=chosen.__getitem__)
            chosen = [*chosen[:outgoing], *chosen[outgoing + 1 :], incoming]
            factors = np.vstack([factors[:outgoing], factors[outgoing + 1 :], complement(incoming)])
    return chosen
