"""Fixes grouped by local day, so that some days can be loaded without the others."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date, timedelta
from functools import partial

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Ints
from mcs_hybrid.times import midnight, to_datetime
from mcs_hybrid.traces.fix_arrays import counting_sort
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.out_of_core.spill_file import SpillFile

_CHUNK_ROWS = 500_000


class DayStore:
    """The fixes of all `partitions`, by local day.

    The rows are copied to `spill_file`. If that is None, they are taken from the partitions when
    needed, so that memory doesn't hold them twice.

    `metadata` gives the whole fleet's vehicles, its zone and the columns' types, and `span` its
    first and last time. `days` counts the fixes of each local day that has any, in order.
    """

    def __init__(
        self,
        metadata: Traces,
        span: tuple[int, int],
        partitions: Iterable[Traces],
        spill_file: SpillFile | None,
    ) -> None:
        dates, self._midnights = _calendar(span, metadata.zone)
        self._user_type = metadata.fixes.schema["user"]
        # For each day, the functions that load its chunks.
        self._loaders: defaultdict[int, list[Callable[[], pl.DataFrame]]] = defaultdict(list)
        counts = Counter[int]()
        for partition in partitions:
            first_user = metadata.users.index(partition.users[0])
            for day, rows in self._split_by_day(partition):
                load = partial(_take_rows, partition, rows, first_user)
                if spill_file:
                    load = partial(spill_file.read_frame, spill_file.write_frame(load()))
                self._loaders[day].append(load)
                counts[day] += len(rows)
        self.days = {dates[day]: counts[day] for day in sorted(counts)}

    def frames(self, start: int | None = None, end: int | None = None) -> Iterator[pl.DataFrame]:
        """Yield the whole days that overlap `start` to `end`, in order of day, vehicle and time."""
        first = 0 if start is None else self._midnights.searchsorted(start, side="right")
        last = len(self._midnights) if end is None else self._midnights.searchsorted(end)
        for day in range(first, last + 1):
            for load in self._loaders.get(day, []):
                chunk = load()
                yield chunk.with_columns(chunk["user"].cat.to(self._user_type))

    def _split_by_day(self, partition: Traces) -> Iterator[tuple[int, Ints]]:
        """Yield the index of a day with some of its rows, at most `_CHUNK_ROWS` at a time."""
        micros = partition.fixes["time"].to_physical().to_numpy()
        days = self._midnights.searchsorted(micros, side="right")
        order, counts = counting_sort(days, len(self._midnights) + 1)
        for day, rows in enumerate(np.split(order, counts.cumsum()[:-1])):
            for start in range(0, len(rows), _CHUNK_ROWS):
                yield day, rows[start : start + _CHUNK_ROWS]


def _take_rows(partition: Traces, rows: Ints, first_user: int) -> pl.DataFrame:
    """Copy some rows of a partition, with `user` as an index into the whole fleet."""
    chunk = partition.fixes[rows]
    return chunk.with_columns(chunk["user"].to_physical().cast(pl.UInt32) + first_user)


def count_fixes_by_day(traces: Traces, span: tuple[int, int]) -> dict[date, int]:
    """Count the fixes of each local day that has any."""
    dates, midnights = _calendar(span, traces.zone)
    micros = traces.fixes["time"].to_physical().to_numpy()
    counts = np.zeros(len(dates), dtype=np.int64)
    for start in range(0, len(micros), _CHUNK_ROWS):
        days = midnights.searchsorted(micros[start : start + _CHUNK_ROWS], side="right")
        counts += np.bincount(days, minlength=len(dates))
    return {dates[day]: int(counts[day]) for day in np.flatnonzero(counts)}


def _calendar(span: tuple[int, int], zone: str) -> tuple[list[date], Ints]:
    """The local days of a span of time, and the midnights between them."""
    first, last = (to_datetime(end, zone).date() for end in span)
    dates = [first + timedelta(days) for days in range(max(0, (last - first).days) + 1)]
    return dates, np.array([midnight(day, zone) for day in dates[1:]], dtype=np.int64)
