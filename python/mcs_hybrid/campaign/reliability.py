"""How far a vehicle's own record lowers its chances.

An ask *succeeds* if its stint serves a task. It fails if it is declined, expires, is reported as a
no-show, or serves nothing. The reliability is a moving average of those outcomes that starts at 1.
"""

from collections.abc import Iterable
from typing import TypeAlias

from mcs_hybrid.model.timeline import DAY

Record: TypeAlias = list[tuple[int, bool]]
"""For each of a vehicle's settled asks, when its stint ended and whether it succeeded."""

MEMORY = 7 * DAY
"""Older outcomes are ignored."""
_WEIGHT = 0.5
"""The weight of the latest outcome."""
_HALF_LIFE = DAY
"""In this time a vehicle recovers half of what it has lost, so that it is tried again."""


def reliability(record: Iterable[tuple[int, bool]], at: int) -> float:
    """The factor, from 0 to 1, on a vehicle's chances at the time `at`."""
    lost, since = 0.0, at - MEMORY
    for time, succeeded in sorted(each for each in record if each[0] > at - MEMORY):
        lost *= 0.5 ** ((time - since) / _HALF_LIFE)
        lost, since = (1 - _WEIGHT) * lost + _WEIGHT * (not succeeded), time
    return float(1 - lost * 0.5 ** (max(at - since, 0) / _HALF_LIFE))
