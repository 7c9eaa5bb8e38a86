"""The default policy, which decides by solving sampled scenarios of the rest of the campaign."""

import dataclasses

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Ints
from mcs_hybrid.model.predictor import Mobility, PredictorSpec
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.policies.base import Situation
from mcs_hybrid.policies.core_inputs import core_situation, core_tasks
from mcs_hybrid.policies.greedy_fill import add_urgent_passes
from mcs_hybrid.policies.stint_planning import choose_stints_by_lookahead

_SCENARIOS = 48
"""The number of scenarios for instants, at an effort of 1."""
_EXIT_FACTORS = (0.5, 0.2, 0.02)
"""The factor on the chance of leaving the box is rounded to these: each needs its own chain."""


class Lookahead:
    """Recruits the vehicles that lead to the most value in all, averaged over sampled scenarios.

    In a scenario, later vehicles are chosen after their positions are known, as they will be in the
    real campaign. `effort` multiplies the number of scenarios, and so the time.
    """

    def __init__(self, predictor: PredictorSpec = "heading", effort: float = 1.0) -> None:
        self.predictor = predictor
        self._effort = effort
        self._mobility: Mobility | None = None
        self._history_exit_rate = 0.0
        self._chains: dict[float, _core.MarkovChain] = {}

    def recruit(self, now: Situation) -> list[int]:
        """The best set of vehicles that the search finds."""
        if now.stints:
            return choose_stints_by_lookahead(now, now.stints, self._effort)
        if not now.serves.any():
            return []
        if self._mobility is None:
            self._mobility = Mobility(now.history, self.predictor)
            self._chains = {1.0: self._mobility.chain}
            exits, moves = _count_exits(now.history.tracks, now.history.grid.outside)
            self._history_exit_rate = exits / max(moves, 1)
        exit_factor = _exit_factor(now, self._history_exit_rate)
        if exit_factor not in self._chains:
            self._chains[exit_factor] = self._mobility.chain.with_fewer_exits(exit_factor)
        vehicles = _core.lookahead(
            self._chains[exit_factor],
            core_tasks(_windows_for_next_pass(now)),
            core_situation(now, self._mobility),
            scenarios=max(1, round(self._effort * _SCENARIOS)),
            seed=int(now.rng.integers(2**63)),
        )
        return add_urgent_passes(now, vehicles)


def _windows_for_next_pass(now: Situation) -> SlotTasks:
    """The tasks, where one that needs n more passes keeps the first 1/n of its remaining window."""
    tasks = now.tasks
    if now.passes_needed.max() <= 1:
        return tasks
    first = tasks.first_slot.clip(now.slot)
    last = first + (tasks.last_slot - first) // now.passes_needed.clip(1)
    return dataclasses.replace(tasks, last_slot=np.minimum(last, tasks.last_slot))


def _exit_factor(now: Situation, history_exit_rate: float) -> float:
    """How often the vehicles have lately left the box, relative to the history, and at most 1.

    A campaign's vehicles often leave less than the whole fleet does. Scenarios with the fleet's
    rate would then expect too many vehicles near the exits, and too few elsewhere.
    """
    exits, moves = _count_exits(now.recent, now.history.grid.outside)
    ratio = (exits + 1) / (history_exit_rate * moves + 1)
    return min((factor for factor in _EXIT_FACTORS if ratio < 1.5 * factor), default=1.0)


def _count_exits(tracks: Ints, outside: int) -> tuple[int, int]:
    """How many moves left the box, and how many moves began inside it."""
    inside = tracks != outside
    return int((inside[:, :-1] & ~inside[:, 1:]).sum()), int(inside[:, :-1].sum())
