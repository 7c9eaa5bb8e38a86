"""Traces of any size, from which a span of time is loaded when it is needed."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import Self

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.fields import GROUP
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.readers.sources import Progress
from mcs_hybrid.times import to_datetime, to_micros
from mcs_hybrid.traces.bulk.daily import Daily, count_days, midnight
from mcs_hybrid.traces.bulk.indexed import open_indexed
from mcs_hybrid.traces.bulk.scratch import Scratch
from mcs_hybrid.traces.fixes import Traces, within
from mcs_hybrid.traces.read import Source, read_traces
from mcs_hybrid.traces.reader import TraceReader
from mcs_hybrid.traces.tracks import grouping

_DEFAULT_OPTIONS = ReadOptions()


class Archive:
    """What is known of some traces without loading them. Use it in a `with` block.

    `days` counts the fixes of each local day that has any, in order, and `size` counts them all.
    """

    def __init__(
        self,
        about: Traces,
        span: tuple[int, int],
        days: dict[date, int],
        fetch: Callable[[int | None, int | None], pl.DataFrame],
        scratch: Scratch | None = None,
    ) -> None:
        self.zone, self.label, self.users = about.zone, about.label, about.users
        self.synthetic, self.days, self.size = about.synthetic, days, sum(days.values())
        self.first, self.last = (to_datetime(end, about.zone) for end in span)
        self._about, self._fetch, self._scratch = about, fetch, scratch

    def load(self, start: int | None = None, end: int | None = None) -> Traces:
        """The fixes from `start` up to but not at `end`, in microseconds since 1970.

        There may be none. `users` is always the archive's, so a user has one index in every span.
        """
        return replace(self._about, fixes=self._fetch(start, end))

    def load_days(self, first: date, last: date | None = None) -> Traces:
        """The local days from `first` to `last`, or one day."""
        start, end = self.midnight(first), self.midnight((last or first) + timedelta(1))
        return self.load(start, end)

    def midnight(self, day: date) -> int:
        """When a local day begins."""
        return midnight(day, self.zone)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._scratch:
            self._scratch.close()


def open_traces(
    source: Source,
    options: ReadOptions = _DEFAULT_OPTIONS,
    *,
    by: str | None = None,
    progress: Progress | None = None,
) -> Archive:
    """Open whatever `read_traces` reads, with the same options and the same cleaning.

    A large converted file opens at once. Any other large source is read through and kept on disk.
    `by` names a column, such as a route, to keep with the fixes as `group`: an Enum, null where
    the cell is blank.
    """
    if isinstance(source, Traces):
        if by is not None and GROUP not in source.fixes.columns:
            raise InputError(f"--by needs the files, since {source.label} was read without {by}.")
        return _in_memory(read_traces(source, tz=options.tz))
    job = TraceReader(source, options, by=by)
    if file := open_indexed(source, by):
        about, index = read_traces(file.about, tz=job.tz), file.index
        days = index.days if about.zone == file.about.zone else file.days(about.zone)
        return Archive(about, (index.first, index.last), days, lambda *s: _by_user(file.load(*s)))
    with job.stock(progress, streamed=True) as stock:
        job.note_local_times()
        if not stock.shelf.on_disk:
            return _in_memory(stock.whole())
        daily = stock.by_day(scratch := Scratch())
        fetch = partial(_from_days, stock.about, daily)
        return Archive(stock.about, stock.shelf.span, daily.days, fetch, scratch)


def _in_memory(traces: Traces) -> Archive:
    span = to_micros(traces.first), to_micros(traces.last)
    days = count_days(traces, span)
    return Archive(traces, span, days, lambda *span: traces.fixes.filter(within(*span)).rechunk())


def _from_days(about: Traces, daily: Daily, start: int | None, end: int | None) -> pl.DataFrame:
    frames = (frame.filter(within(start, end)) for frame in daily.frames(start, end))
    return _by_user(pl.concat([about.fixes, *frames]))


def _by_user(fixes: pl.DataFrame) -> pl.DataFrame:
    """Rows that come day by day, in order of user and time."""
    users = fixes["user"]
    assert isinstance(users.dtype, pl.Enum)
    order = pl.Series(grouping(users.to_physical().to_numpy(), len(users.dtype.categories))[0])
    order = order.cast(pl.get_index_type())
    for name in fixes.columns:  # One at a time, so that only one is held twice.
        fixes.replace_column(fixes.get_column_index(name), fixes[name].rechunk().gather(order))
    user, time = pl.col("user"), pl.col("time")
    if fixes.select(((time < time.shift()) & (user == user.shift())).any()).item():
        return fixes.sort("user", "time")  # Another tool has put the file in another order.
    return fixes
