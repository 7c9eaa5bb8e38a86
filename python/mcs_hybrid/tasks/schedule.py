"""`Schedule`: when each task is open, from its window, `every`, `during` and `announced`."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints, enumerate_runs
from mcs_hybrid.errors import InputError
from mcs_hybrid.tasks.hours import parse_hours
from mcs_hybrid.tasks.periods import count_periods, period_windows
from mcs_hybrid.times import DAY

if TYPE_CHECKING:
    from mcs_hybrid.tasks.task_list import Task

MAX_WINDOWS = 5_000_000
"""The most windows of all the distinct schedules together."""


class Schedule:
    """The open times of some tasks. Tasks with the same times are of one *kind*, and share rows.

    A task has one period, or one for each `every`. A period is open in one window or, with
    `during`, in several. A period with no window doesn't count. Nothing is open before it is
    announced.
    """

    def __init__(self, tasks: Sequence["Task"]) -> None:
        kinds: dict[tuple[int, int, int, int, str | None, str | None], int] = {}
        keys = (
            (t.start, t.end, t.every or 0, max(t.start, t.announced or t.start), t.zone, t.during)
            for t in tasks
        )
        self._kind = np.array([kinds.setdefault(key, len(kinds)) for key in keys], np.int64)
        self._keys = list(kinds)

    @cached_property
    def periods(self) -> Ints:
        """How many periods each task has."""
        kind, period, _, _ = self._windows
        counts = np.zeros(len(self._keys), np.int64)
        counts[kind] = period + 1
        return counts[self._kind]

    def periods_over(self, at: int) -> Ints:
        """For each task, how many of its periods are over by a time."""
        kind, period, _, closes = self._windows
        first = np.full(len(self._keys), np.iinfo(np.int64).max)
        np.minimum.at(first, kind[closes >= at], period[closes >= at])
        return np.asarray(np.minimum(first[self._kind], self.periods))

    def between(self, begin: int, end: int) -> tuple[Ints, Ints, Ints, Ints]:
        """The task, period, start and end of each period that is open at some time in a span.

        They are sorted by task and period. `start` and `end` enclose its windows in that span.
        """
        is_in_span = (self._windows[2] <= end) & (begin <= self._windows[3])
        kind, period, opens, closes = (column[is_in_span] for column in self._windows)
        is_new = (np.diff(kind, prepend=-1) != 0) | (np.diff(period, prepend=-1) != 0)
        first, last = np.flatnonzero(is_new), np.flatnonzero(np.roll(is_new, -1))
        counts = np.bincount(kind[first], minlength=len(self._keys))
        task, position = enumerate_runs(counts[self._kind])
        row = (np.cumsum(counts) - counts)[self._kind[task]] + position
        return task, period[first][row], opens[first][row], closes[last][row]

    def periods_in(self, begin: int, end: int, since: int) -> Floats:
        """For each task, how many periods lie from `begin` until `end`.

        A part of a period counts by its share of that period's open time from `since` on.
        """
        kind, period, opens, closes = self._windows
        is_new = (np.diff(kind, prepend=-1) != 0) | (np.diff(period, prepend=-1) != 0)
        group = np.cumsum(is_new) - 1
        inside = (np.minimum(closes + 1, end) - np.maximum(opens, begin)).clip(0)
        share = inside / np.bincount(group, (closes + 1 - opens.clip(since)).clip(0))[group].clip(1)
        return np.asarray(np.bincount(kind, share, len(self._keys))[self._kind], np.float64)

    def is_open(self, task: Ints, begin: Ints | int, end: Ints | int) -> Bools:
        """Whether each of these tasks' `during` allows some time from `begin` to `end`."""
        is_open = np.ones(len(task), np.bool_)
        for has_hours, opens, closes in self._hours:
            overlaps = closes.searchsorted(begin) < opens.searchsorted(end, "right")
            is_open &= ~has_hours[self._kind[task]] | overlaps
        return is_open

    @cached_property
    def _hours(self) -> list[tuple[Bools, Ints, Ints]]:
        """For each distinct `during`: the kinds that have it, and its open times."""
        groups: dict[tuple[str, str], list[int]] = {}
        for kind, (*_, zone, during) in enumerate(self._keys):
            if during:
                groups.setdefault((during, zone or "UTC"), []).append(kind)
        found = []
        for (during, zone), kinds in groups.items():
            begin, end = min(self._keys[k][0] for k in kinds), max(self._keys[k][1] for k in kinds)
            has_hours = np.isin(np.arange(len(self._keys)), kinds)
            found.append((has_hours, *parse_hours(during).between(begin, end, zone)))
        return found

    @cached_property
    def _windows(self) -> tuple[Ints, Ints, Ints, Ints]:
        """The kind, period, start and end of each window, sorted by kind and then by time."""
        numbers = np.array([key[:4] for key in self._keys], np.int64).reshape(-1, 4)
        start, end, every, earliest = numbers.T
        zones = [key[4] if key[2] % DAY == 0 else None for key in self._keys]
        _check_count(int(count_periods(start, end, every, zones).sum()))
        kind, opens, closes = period_windows(start, end, every, zones)
        opens = np.maximum(opens, earliest[kind])
        source = np.flatnonzero(opens <= closes)
        opens, closes = opens[source], closes[source]
        for has_hours, hours_open, hours_close in self._hours:
            is_cut, first = has_hours[kind[source]], hours_close.searchsorted(opens)
            counts = np.where(is_cut, hours_open.searchsorted(closes, "right") - first, 1)
            _check_count(int(counts.sum()))
            row, position = enumerate_runs(counts)
            source, opens, closes, cut = source[row], opens[row], closes[row], is_cut[row]
            part = (first[row] + position)[cut]
            opens[cut] = np.maximum(opens[cut], hours_open[part])
            closes[cut] = np.minimum(closes[cut], hours_close[part])
        kind, count = kind[source], np.cumsum(np.diff(source, prepend=-1) != 0)
        return kind, count - count[kind.searchsorted(kind)], opens, closes


def _check_count(windows: int) -> None:
    if windows > MAX_WINDOWS:
        raise InputError(
            f"The tasks have {windows:,} distinct windows; the limit is {MAX_WINDOWS:,}. Give a "
            "longer every, or give tasks the same start and end."
        )
