"""Times that lie years from the rest. Each rule takes the fixes on each day since 1970."""

import time

import numpy as np

from mcs_hybrid.arrays import Bools, Ints

GAP_DAYS = 365
ROLLOVER_DAYS = 1024 * 7  # GPS counts weeks in ten bits, and an old receiver starts again.

_NEAR_DAYS = 31
_FEW = 10


def eras(fixes: Ints) -> list[Ints]:
    """The days that have fixes, cut wherever over a year has none."""
    days = np.flatnonzero(fixes)
    return np.split(days, np.flatnonzero(np.diff(days) > GAP_DAYS) + 1) if len(days) else []


def stray_days(fixes: Ints) -> Bools:
    """The days of eras with one fix or a thousandth of all, if such fixes are at most a tenth."""
    stray, total = np.zeros(len(fixes), dtype=bool), fixes.sum()
    for era in eras(fixes):
        stray[era] = fixes[era].sum() <= max(1, total // 1000)
    return stray if total >= max(_FEW, 10 * fixes[stray].sum()) else np.zeros_like(stray)


def rollovers(fixes: Ints, today: int | None = None) -> Ints:
    """The days to add to each day: whole rollovers, where they put its era amid the true one.

    A receiver falls behind, so the later era is the true one, unless it has yet to come or has
    hardly any of the fixes. In a live feed only `today` is. Elsewhere one fix alone shows nothing,
    and is left to be a stray.
    """
    shifts = np.zeros(len(fixes), dtype=np.int64)
    if today is None:
        found = [era for era in eras(fixes) if fixes[era].sum() > 1]
        past = [era for era in found if era[0] <= time.time() / 86_400 + _NEAR_DAYS]
        true = [era for era in past if 100 * fixes[era].sum() > fixes.sum()]
    else:
        found, true = eras(fixes), [np.array([today])]
    for target in reversed(true):
        # Its odd days may be faults too, so only the bulk of it counts.
        so_far = np.maximum(fixes[target], 1).cumsum()
        start, end = target[so_far.searchsorted(so_far[-1] * np.array([0.05, 0.95]))]
        for era in found:
            if shifts[target[0]] or shifts[era[0]]:
                continue
            turns = round((np.mean(target[[0, -1]]) - np.mean(era[[0, -1]])) / ROLLOVER_DAYS)
            first, last = era[[0, -1]] + turns * ROLLOVER_DAYS
            if first <= end + _NEAR_DAYS and last >= start - _NEAR_DAYS:
                shifts[era] = turns * ROLLOVER_DAYS
    return shifts
