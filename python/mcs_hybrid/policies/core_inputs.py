"""Converts what a policy sees into the types that the Rust core takes."""

from weakref import WeakKeyDictionary

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.model.predictor import Mobility
from mcs_hybrid.model.stints.historical_stints import HistoricalStints
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.policies.base import Situation

# The slots of a campaign share its history and, without --fair, its tasks. Each is converted once.
_tasks_cache: WeakKeyDictionary[SlotTasks, _core.Tasks] = WeakKeyDictionary()
_stints_cache: WeakKeyDictionary[HistoricalStints, _core.HistoricalStints] = WeakKeyDictionary()


def core_situation(now: Situation, mobility: Mobility) -> _core.SlotState:
    """The facts of this slot that planning for instants needs."""
    return _core.SlotState(
        slot=now.slot,
        period=now.period,
        budget=now.budget_left,
        states=mobility.states(now.recent),
        costs=now.costs,
        asks_left=now.asks_left,
        open=now.open,
        due=now.due,
        serves=now.serves,
    )


def core_tasks(tasks: SlotTasks) -> _core.Tasks:
    """The tasks' windows, values and ranges."""
    if tasks not in _tasks_cache:
        ranges = tasks.ranges
        _tasks_cache[tasks] = _core.Tasks(
            tasks.first_slot,
            tasks.last_slot,
            tasks.value,
            ranges.places,
            ranges.cell,
            ranges.share,
            ranges.serves.indptr.astype(np.int64),
            ranges.serves.indices.astype(np.int64),
        )
    return _tasks_cache[tasks]


def core_stints(stints: HistoricalStints) -> _core.HistoricalStints:
    """The historical stints that the lookahead draws its scenarios from."""
    if stints not in _stints_cache:
        _stints_cache[stints] = _core.HistoricalStints(
            starts=stints.chances.starts,
            place=stints.chances.circle,
            chance=stints.chances.chance,
            first=stints.chances.first,
            last=stints.chances.last,
            piece_place=stints.piece_place,
            piece_start=stints.piece_start,
            piece_end=stints.piece_end,
        )
    return _stints_cache[stints]
