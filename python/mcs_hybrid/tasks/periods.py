"""Splits the window of a repeating task into periods.

The arguments have one entry for each task, and times are in microseconds. A task with a zone has
periods that follow the local clock, so they keep their time of day when the clocks change.
"""

from collections.abc import Sequence
from datetime import timedelta
from functools import lru_cache

import numpy as np

from mcs_hybrid.arrays import Ints, enumerate_runs
from mcs_hybrid.times import to_datetime, to_micros


def count_periods(start: Ints, end: Ints, every: Ints, zones: Sequence[str | None]) -> Ints:
    """How many periods each task has. `every` is 0 for a task that doesn't repeat."""
    counts = np.where(every > 0, -((start - end) // np.maximum(every, 1)), 1)
    for task, zone in enumerate(zones):
        if zone and every[task]:
            first = to_datetime(start[task], zone).replace(tzinfo=None)
            last = to_datetime(end[task], zone).replace(tzinfo=None)
            counts[task] = -((first - last) // timedelta(microseconds=int(every[task])))
    return np.maximum(counts, 1)


def period_windows(
    start: Ints, end: Ints, every: Ints, zones: Sequence[str | None]
) -> tuple[Ints, Ints, Ints]:
    """Each period's task, start and end. A period ends just before the next one starts."""
    counts = count_periods(start, end, every, zones)
    task, index = enumerate_runs(counts)
    period_start = start[task] + index * every[task]
    first_period = np.cumsum(counts) - counts
    for row, zone in enumerate(zones):
        if zone and counts[row] > 1:
            starts = _local_starts(int(start[row]), int(every[row]), int(counts[row]), zone)
            first = first_period[row]
            period_start[first + 1 : first + counts[row]] = np.minimum(starts, end[row])
    period_end = np.where(index + 1 < counts[task], np.roll(period_start, -1) - 1, end[task])
    return task, period_start, period_end


@lru_cache(maxsize=64)
def _local_starts(start: int, every: int, count: int, zone: str) -> Ints:
    """The start of each period after the first, on the local clock."""
    # Adding to a datetime with a zone advances its local time, even if the UTC offset changes.
    first, step = to_datetime(start, zone), timedelta(microseconds=every)
    return np.array([to_micros(first + index * step) for index in range(1, count)], np.int64)
