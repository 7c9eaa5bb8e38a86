"""Traces of any size, from which a span of time is loaded when it is needed."""

from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.instants import microseconds
from mcs_hybrid.reading.fields import GROUP, Columns
from mcs_hybrid.reading.sources import Progress
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.loading import Job, Source, read_traces


class Archive:
    """What is known of some traces without loading them. Use it in a `with` block.

    `days` counts the fixes of each local day that has any, in order, and `size` counts them all.
    """

    def __init__(self, traces: Traces) -> None:
        self.zone, self.label, self.users = traces.zone, traces.label, traces.users
        self.synthetic, self.size = traces.synthetic, len(traces.fixes)
        self.first, self.last = traces.first, traces.last
        dates = traces.fixes["time"].dt.convert_time_zone(self.zone).dt.date()
        self.days: dict[date, int] = dict(dates.value_counts().sort("time").iter_rows())
        self._traces = traces

    def load(self, start: int | None = None, end: int | None = None) -> Traces:
        """The fixes from `start` up to but not at `end`, in microseconds since 1970.

        There may be none. `users` is always the archive's, so a user has one index in every span.
        """
        micros = pl.col("time").to_physical()
        within = [micros >= start] if start is not None else []
        within += [micros < end] if end is not None else []
        return replace(self._traces, fixes=self._traces.fixes.filter(True, *within))

    def load_days(self, first: date, last: date | None = None, *, margin: int = 0) -> Traces:
        """The local days from `first` to `last`, or one day, with `margin` microseconds around."""
        start, end = self.midnight(first), self.midnight((last or first) + timedelta(1))
        return self.load(start - margin, end + margin)

    def midnight(self, day: date) -> int:
        """When a local day begins."""
        return microseconds(datetime.combine(day, time(), ZoneInfo(self.zone)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass


def open_traces(
    source: Source,
    *,
    tz: str | None = None,
    source_tz: str | None = None,
    columns: Columns = None,
    date_order: str | None = None,
    encoding: str | None = None,
    by: str | None = None,
    progress: Progress | None = None,
) -> Archive:
    """Open whatever `read_traces` reads, with the same options and the same cleaning.

    `by` names a column, such as a route, to keep with the fixes as `group`: an Enum, null where
    the cell is blank.
    """
    if isinstance(source, Traces):
        if by is not None and GROUP not in source.fixes.columns:
            raise InputError(f"--by needs the files, since {source.label} was read without {by}.")
        return Archive(read_traces(source, tz=tz))
    return Archive(Job(source, tz, source_tz, columns, date_order, encoding, by=by).run(progress))
