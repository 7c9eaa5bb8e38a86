"""Finds dates that are years away from the rest: GPS week rollovers, and outliers.

Each function takes `counts`, the number of fixes on each day since 1970.
"""

import time

import numpy as np

from mcs_hybrid.arrays import Bools, Ints

GAP_DAYS = 365  # A longer gap without fixes separates two periods.
ROLLOVER_DAYS = 1024 * 7  # GPS counts weeks in ten bits, so an old receiver's date wraps around.

_NEAR_DAYS = 31  # The tolerance when periods are compared.
_MIN_FIXES = 10  # With fewer fixes in all, none is an outlier.


def split_periods(counts: Ints) -> list[Ints]:
    """Split the days that have fixes into periods, at every gap of more than a year."""
    days = np.flatnonzero(counts)
    return np.split(days, np.flatnonzero(np.diff(days) > GAP_DAYS) + 1) if len(days) else []


def outlier_days(counts: Ints) -> Bools:
    """Mark the days of the periods that have one fix, or at most a thousandth of all the fixes.

    Nothing is marked if those periods together have more than a tenth of the fixes.
    """
    is_outlier = np.zeros(len(counts), dtype=bool)
    total = counts.sum()
    for period in split_periods(counts):
        is_outlier[period] = counts[period].sum() <= max(1, total // 1000)
    are_few = total >= max(_MIN_FIXES, 10 * counts[is_outlier].sum())
    return is_outlier if are_few else np.zeros_like(is_outlier)


def rollover_shifts(counts: Ints, today: int | None = None) -> Ints:
    """Return the number of days to add to each day, to correct GPS week rollovers.

    A period is shifted by whole rollovers if that makes it overlap a trusted period. A rollover
    makes a receiver's date too early, so later periods are trusted first, unless they are in the
    future or have very few of the fixes. In a live feed, only `today` is trusted. In other data, a
    period with a single fix is too little evidence, and is left to `outlier_days`.
    """
    shifts = np.zeros(len(counts), dtype=np.int64)
    if today is None:
        periods = [period for period in split_periods(counts) if counts[period].sum() > 1]
        past = [period for period in periods if period[0] <= time.time() / 86_400 + _NEAR_DAYS]
        trusted = [period for period in past if 100 * counts[period].sum() > counts.sum()]
    else:
        periods = split_periods(counts)
        trusted = [np.array([today])]
    for target in reversed(trusted):
        # The target's first and last days may be errors too, so only its middle 90% counts.
        cumulative = np.maximum(counts[target], 1).cumsum()
        start, end = target[cumulative.searchsorted(cumulative[-1] * np.array([0.05, 0.95]))]
        for period in periods:
            if shifts[target[0]] or shifts[period[0]]:
                continue
            count = round((np.mean(target[[0, -1]]) - np.mean(period[[0, -1]])) / ROLLOVER_DAYS)
            first, last = period[[0, -1]] + count * ROLLOVER_DAYS
            if first <= end + _NEAR_DAYS and last >= start - _NEAR_DAYS:
                shifts[period] = count * ROLLOVER_DAYS
    return shifts
