"""Fixes filed by local day, so that some days can be had without the rest."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mcs_hybrid.arrays import Ints
from mcs_hybrid.times import to_datetime, to_micros
from mcs_hybrid.traces.bulk.scratch import Scratch, Spot
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.tracks import grouping

_AT_ONCE = 500_000


@dataclass(frozen=True)
class _Filed:
    """One part's rows in order of day, user and time."""

    starts: Ints  # Of each day, and one past the last.
    columns: dict[str, Spot | NDArray[Any]]


class Daily:
    """`days` counts the fixes of each local day that has any.

    `about` has the users of all the `parts`, and the columns' types. The rows go to `scratch`, if
    there is one.
    """

    def __init__(
        self, about: Traces, span: tuple[int, int], parts: Iterable[Traces], scratch: Scratch | None
    ) -> None:
        dates, self._midnights = _calendar(span, about.zone)
        self._schema, self._scratch = about.fixes.schema, scratch
        self._filed = [self._file(part, about.users.index(part.users[0])) for part in parts]
        counts = np.sum([np.diff(filed.starts) for filed in self._filed], axis=0)
        self._held = np.flatnonzero(counts)
        self.days: dict[date, int] = {dates[day]: int(counts[day]) for day in self._held}

    def frames(self, start: int | None = None, end: int | None = None) -> Iterator[pl.DataFrame]:
        """The rows of the days that these times touch, in order of day, user and time."""
        days = self._held
        if start is not None:
            days = days[days >= self._midnights.searchsorted(start, side="right")]
        if end is not None:
            days = days[days <= self._midnights.searchsorted(end)]
        for day in days:
            for filed in self._filed:
                low, high = filed.starts[day : day + 2].tolist()
                for at in range(low, high, _AT_ONCE):
                    yield self._frame(filed, at, min(at + _AT_ONCE, high))

    def _file(self, part: Traces, first_user: int) -> _Filed:
        micros = part.fixes["time"].to_physical().to_numpy()
        order, counts = grouping(
            self._midnights.searchsorted(micros, side="right"), len(self._midnights) + 1
        )
        columns: dict[str, Spot | NDArray[Any]] = {}
        for values in part.fixes:
            numbers = values.to_physical()
            if values.name == "user":
                numbers = numbers.cast(pl.UInt32) + first_user
            elif isinstance(values.dtype, pl.Enum):
                numbers = numbers.cast(pl.UInt32).fill_null(len(values.dtype.categories))
            array = numbers.to_numpy()[order]
            columns[values.name] = self._scratch.put(array) if self._scratch else array
        return _Filed(np.append(0, counts.cumsum()), columns)

    def _frame(self, filed: _Filed, start: int, end: int) -> pl.DataFrame:
        columns = {}
        for name, held in filed.columns.items():
            if isinstance(held, Spot):
                assert self._scratch is not None
                values = pl.Series(self._scratch.get(held, start, end))
            else:
                values = pl.Series(held[start:end])
            dtype = self._schema[name]
            if isinstance(dtype, pl.Enum):
                values = values.set(values == len(dtype.categories), None).cat.to(dtype)
            columns[name] = values.cast(dtype)
        return pl.DataFrame(columns)


def count_days(traces: Traces, span: tuple[int, int]) -> dict[date, int]:
    """The fixes of each local day that has any."""
    dates, midnights = _calendar(span, traces.zone)
    micros = traces.fixes["time"].to_physical().to_numpy()
    counts = np.zeros(len(dates), dtype=np.int64)
    for at in range(0, len(micros), _AT_ONCE):
        days = midnights.searchsorted(micros[at : at + _AT_ONCE], side="right")
        counts += np.bincount(days, minlength=len(dates))
    return {dates[day]: int(counts[day]) for day in np.flatnonzero(counts)}


def midnight(day: date, zone: str) -> int:
    """When a local day begins."""
    return to_micros(datetime.combine(day, time(), ZoneInfo(zone)))


def _calendar(span: tuple[int, int], zone: str) -> tuple[list[date], Ints]:
    """The local days of a span, and the midnights between them."""
    first, last = (to_datetime(end, zone).date() for end in span)
    dates = [first + timedelta(step) for step in range(max(0, (last - first).days) + 1)]
    return dates, np.array([midnight(day, zone) for day in dates[1:]], dtype=np.int64)
