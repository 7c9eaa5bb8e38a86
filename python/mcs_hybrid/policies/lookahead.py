"""The default policy, which decides by solving sampled scenarios of the rest of the campaign."""

from dataclasses import replace

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Ints
from mcs_hybrid.model.moved_ranges import with_moved_copies
from mcs_hybrid.model.predictor import Mobility, PredictorSpec
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.policies.arrivals import ArrivalModel, expects_arrivals
from mcs_hybrid.policies.base import Situation
from mcs_hybrid.policies.core_inputs import core_situation, core_tasks
from mcs_hybrid.policies.greedy_fill import add_urgent_passes, drops_unlikely_stints
from mcs_hybrid.policies.horizon import plan_horizon
from mcs_hybrid.policies.stint_planning import choose_stints_by_lookahead

_SCENARIOS = 48
"""The number of scenarios for instants, at an effort of 1."""
_EXIT_FACTORS = (0.5, 0.2, 0.02)
"""The factor on the chance of leaving the box is rounded to these: each needs its own chain."""
_MOVED_PLACES = 500
"""If fewer tasks than this are known, about this many places near them are drawn for new ones."""
_MAX_MOVED_ENTRIES = 1_000_000
"""Fewer places are drawn if their ranges would have more spots than this in all."""
_MAX_SPOT_SLOTS = 20_000_000
"""Each sample of new tasks needs a table of spots by slots. They have about this size in all."""


class Lookahead:
    """Recruits the vehicles that lead to the most value in all, averaged over sampled scenarios.

    In a scenario, later vehicles are chosen after their positions are known, as they will be in the
    real campaign. If more tasks are expected, each scenario also has its own sample of them.
    `effort` multiplies the number of scenarios, and so the time.
    """

    def __init__(self, predictor: PredictorSpec = "heading", effort: float = 1.0) -> None:
        self.predictor = predictor
        self._effort = effort
        self._mobility: Mobility | None = None
        self._history_exit_rate = 0.0
        self._chains: dict[float, _core.MarkovChain] = {}

    @drops_unlikely_stints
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
        scenarios, seed = max(1, round(self._effort * _SCENARIOS)), int(now.rng.integers(2**63))
        planned, new_tasks = replace(now, tasks=_windows_for_next_pass(now)), None
        if expects_arrivals(now) and now.slots_left > 1:
            planned, new_tasks = _with_arrivals(now, planned.tasks, scenarios)
        vehicles = _core.lookahead(
            self._chains[exit_factor],
            core_tasks(planned.tasks),
            core_situation(planned, self._mobility),
            arrivals=new_tasks,
            scenarios=scenarios,
            seed=seed,
        )
        return add_urgent_passes(now, vehicles)


def _with_arrivals(
    now: Situation, tasks: SlotTasks, scenarios: int
) -> tuple[Situation, _core.Arrivals]:
    """The situation to plan for, up to the horizon, and samples of the tasks that arrive by then.

    `tasks` are the known tasks with the windows to plan for. If they are few, they are followed by
    closed tasks at nearby places, which give the new tasks their ranges.
    """
    arrivals = ArrivalModel(now)
    slots, money = plan_horizon(now, len(now.costs), arrivals)
    samples = min(scenarios, max(1, _MAX_SPOT_SLOTS // (len(tasks.ranges.cell) * slots + 1)))
    new = arrivals.sample(slots - 1, samples)
    place, examples, known = new.source, np.sort(arrivals.examples), len(tasks)
    copies = min(
        _MOVED_PLACES // len(examples), _MAX_MOVED_ENTRIES // (tasks.ranges.serves.nnz + 1)
    )
    if copies:
        ranges = with_moved_copies(tasks.ranges, now.history.grid, examples, copies, now.rng)
        added = 0, copies * len(examples)
        first, last = np.pad(tasks.first_slot, added), np.pad(tasks.last_slot, added)
        tasks = SlotTasks(first, last, np.pad(tasks.value, added), ranges)
        copy = now.rng.integers(copies, size=len(place))
        place = known + copy * len(examples) + examples.searchsorted(place)
    is_open = np.pad(now.open, (0, len(tasks) - known))
    planned = replace(now, tasks=tasks, open=is_open, period=now.slot + slots, budget_left=money)
    return planned, new.compiled(now, place, (now.tasks.first_slot, now.tasks.last_slot), 0, 1)


def _windows_for_next_pass(now: Situation) -> SlotTasks:
    """The tasks, where one that needs n more passes keeps the first 1/n of its remaining window."""
    tasks = now.tasks
    if now.passes_needed.max() <= 1:
        return tasks
    first = tasks.first_slot.clip(now.slot)
    last = first + (tasks.last_slot - first) // now.passes_needed.clip(1)
    return replace(tasks, last_slot=np.minimum(last, tasks.last_slot))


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
