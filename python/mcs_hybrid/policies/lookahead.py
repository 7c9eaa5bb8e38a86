"""The policy that decides from sampled futures."""

import dataclasses

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Ints
from mcs_hybrid.model.predictor import Mobility, PredictorSpec
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.policies.base import Situation
from mcs_hybrid.policies.greedy_fill import with_further_passes
from mcs_hybrid.policies.present import compile_present
from mcs_hybrid.policies.stint_plans import decide_by_futures

DEFAULT_PREDICTOR = "heading"
FUTURES_PER_EFFORT = 48
# Rates are rounded to these, since each needs a chain of its own.
_LEAVING = (0.5, 0.2, 0.02)


class Lookahead:
    """Recruits the users who leave the most value within reach, averaged over sampled futures.

    Within a future the best users are picked after their positions are seen, as they will be on
    the day. `effort` scales the number of futures, and with it the time.
    """

    def __init__(self, predictor: PredictorSpec = DEFAULT_PREDICTOR, effort: float = 1.0) -> None:
        self.predictor = predictor
        self._effort = effort
        self._futures = max(1, round(effort * FUTURES_PER_EFFORT))
        self._mobility: Mobility | None = None
        self._usual_exit_rate = 0.0
        self._chains: dict[float, _core.Chain] = {}

    def recruit(self, now: Situation) -> list[int]:
        """The best set of users found."""
        if now._stints:
            return decide_by_futures(now, now._stints, self._effort)
        if not now.serves.any():
            return []
        if self._mobility is None:
            self._mobility = Mobility(now.history, self.predictor)
            self._chains = {1.0: self._mobility.chain}
            exits, moves = _exits(now.history.tracks, now.history.grid.outside)
            self._usual_exit_rate = exits / max(moves, 1)
        leaving = _leaving(now, self._usual_exit_rate)
        if leaving not in self._chains:
            self._chains[leaving] = self._mobility.chain.steadied(leaving)
        users = _core.lookahead(
            self._chains[leaving],
            _next_passes(now)._compiled,
            compile_present(now, self._mobility),
            futures=self._futures,
            seed=int(now.rng.integers(2**63)),
        )
        return with_further_passes(now, users)


def _next_passes(now: Situation) -> SlotTasks:
    """The tasks, where one that wants several passes has the next one's part of its window."""
    tasks = now.tasks
    if now._needed.max() <= 1:
        return tasks
    first = tasks.first_slot.clip(now.slot)
    last = np.minimum(first + (tasks.last_slot - first) // now._needed.clip(1), tasks.last_slot)
    return dataclasses.replace(tasks, last_slot=last)


def _leaving(now: Situation, usual_rate: float) -> float:
    """How often these users have lately left the box, as a share of the history's rate, up to 1.

    A campaign's users are often steadier than the fleet at large. Futures that sent them out at
    the fleet's rate would promise too much near the exits and too little elsewhere.
    """
    exits, moves = _exits(now.recent, now.history.grid.outside)
    ratio = (exits + 1) / (usual_rate * moves + 1)
    return min((level for level in _LEAVING if ratio < 1.5 * level), default=1.0)


def _exits(tracks: Ints, outside: int) -> tuple[int, int]:
    """How many moves left the box, and how many began inside it."""
    inside = tracks != outside
    return int((inside[:, :-1] & ~inside[:, 1:]).sum()), int(inside[:, :-1].sum())
