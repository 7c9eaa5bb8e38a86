"""The windows of tasks that repeat."""

from collections.abc import Sequence
from datetime import timedelta
from functools import lru_cache

import numpy as np

from mcs_hybrid.arrays import Ints, enumerate_runs
from mcs_hybrid.times import to_datetime, to_micros

DAY = 86_400_000_000


def count_periods(start: Ints, end: Ints, every: Ints, zones: Sequence[str | None]) -> Ints:
    """How many periods each task has. `every` is 0 for a task that doesn't repeat."""
    counts = np.where(every > 0, -((start - end) // np.maximum(every, 1)), 1)
    for task, zone in enumerate(zones):
        if zone and every[task]:
            first, last = (to_datetime(at[task], zone).replace(tzinfo=None) for at in (start, end))
            counts[task] = -((first - last) // timedelta(microseconds=int(every[task])))
    return np.maximum(counts, 1)


def windows(
    start: Ints, end: Ints, every: Ints, zones: Sequence[str | None]
) -> tuple[Ints, Ints, Ints]:
    """Each period's task, start and end. A period ends just before the next one starts."""
    counts = count_periods(start, end, every, zones)
    task, nth = enumerate_runs(counts)
    opens, firsts = start[task] + nth * every[task], np.cumsum(counts) - counts
    for each, zone in enumerate(zones):
        if zone and counts[each] > 1:
            days = _local_starts(int(start[each]), int(every[each]), int(counts[each]), zone)
            opens[firsts[each] + 1 : firsts[each] + counts[each]] = np.minimum(days, end[each])
    return task, opens, np.where(nth + 1 < counts[task], np.roll(opens, -1) - 1, end[task])


@lru_cache(maxsize=64)
def _local_starts(start: int, every: int, count: int, zone: str) -> Ints:
    """The starts after the first. Adding to an aware time moves its clock, whatever the offset."""
    first, step = to_datetime(start, zone), timedelta(microseconds=every)
    return np.array([to_micros(first + nth * step) for nth in range(1, count)], np.int64)
