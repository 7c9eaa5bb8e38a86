"""Opens traces of any size, and loads a span of time from them on demand."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import Self

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.columns_by_name import GROUP
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.readers.unpacking import Progress
from mcs_hybrid.times import to_datetime, to_micros
from mcs_hybrid.traces.fix_arrays import counting_sort
from mcs_hybrid.traces.fixes import Traces, within
from mcs_hybrid.traces.out_of_core.day_store import DayStore, count_fixes_by_day, midnight
from mcs_hybrid.traces.out_of_core.indexed_file import open_indexed_file
from mcs_hybrid.traces.out_of_core.spill_file import SpillFile
from mcs_hybrid.traces.read_pipeline import Source, TraceReader, read_traces

_DEFAULT_OPTIONS = ReadOptions()


class Archive:
    """Traces that are loaded one span of time at a time. Use it in a `with` block.

    `days` counts the fixes of each local day that has any, in order, and `size` counts them all.
    """

    def __init__(
        self,
        metadata: Traces,
        span: tuple[int, int],
        days: dict[date, int],
        fetch: Callable[[int | None, int | None], pl.DataFrame],
        spill_file: SpillFile | None = None,
    ) -> None:
        self.zone = metadata.zone
        self.label = metadata.label
        self.users = metadata.users
        self.synthetic = metadata.synthetic
        self.days = days
        self.size = sum(days.values())
        self.first, self.last = (to_datetime(end, metadata.zone) for end in span)
        self._metadata = metadata
        self._fetch = fetch
        self._spill_file = spill_file

    def load(self, start: int | None = None, end: int | None = None) -> Traces:
        """Load the fixes from `start` up to but not at `end`, in microseconds since 1970.

        There may be none. `users` is always the whole archive's, so a vehicle has the same index in
        every span.
        """
        return replace(self._metadata, fixes=self._fetch(start, end))

    def load_days(self, first: date, last: date | None = None) -> Traces:
        """Load the local days from `first` to `last`, both included, or only `first`."""
        start, end = self.midnight(first), self.midnight((last or first) + timedelta(1))
        return self.load(start, end)

    def midnight(self, day: date) -> int:
        """The start of a local day, in microseconds since 1970."""
        return midnight(day, self.zone)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._spill_file:
            self._spill_file.close()


def open_traces(
    source: Source,
    options: ReadOptions = _DEFAULT_OPTIONS,
    *,
    by: str | None = None,
    progress: Progress | None = None,
) -> Archive:
    """Open whatever `read_traces` reads, with the same options and the same cleaning.

    A large converted file opens at once. Any other large source is read once and kept on disk.
    `by` names a column, such as a route, to keep with the fixes as `group`: an Enum, null where
    the cell is blank.
    """
    if isinstance(source, Traces):
        if by is not None and GROUP not in source.fixes.columns:
            raise InputError(f"--by needs the files, since {source.label} was read without {by}.")
        return _in_memory(read_traces(source, tz=options.tz))
    reader = TraceReader(source, options, by=by)
    if file := open_indexed_file(source, by):
        metadata = read_traces(file.metadata, tz=reader.tz)
        index = file.index
        same_zone = metadata.zone == file.metadata.zone
        days = index.days if same_zone else file.count_fixes_by_day(metadata.zone)
        span = index.first, index.last
        return Archive(metadata, span, days, lambda *span: _sort_by_user(file.load(*span)))
    with reader.open(progress, streamed=True) as result:
        reader.log_assumed_zone()
        if not result.partitions.on_disk:
            return _in_memory(result.to_traces())
        spill_file = SpillFile()
        day_store = result.to_day_store(spill_file)
        fetch = partial(_load_from_day_store, result.metadata, day_store)
        return Archive(result.metadata, result.partitions.span, day_store.days, fetch, spill_file)


def _in_memory(traces: Traces) -> Archive:
    span = to_micros(traces.first), to_micros(traces.last)
    days = count_fixes_by_day(traces, span)
    return Archive(traces, span, days, lambda *span: traces.fixes.filter(within(*span)).rechunk())


def _load_from_day_store(
    metadata: Traces, day_store: DayStore, start: int | None, end: int | None
) -> pl.DataFrame:
    frames = (frame.filter(within(start, end)) for frame in day_store.frames(start, end))
    return _sort_by_user(pl.concat([metadata.fixes, *frames]))


def _sort_by_user(fixes: pl.DataFrame) -> pl.DataFrame:
    """Sort rows by vehicle and time. Rows in order of day need only a stable sort by vehicle."""
    users = fixes["user"]
    assert isinstance(users.dtype, pl.Enum)
    order = pl.Series(counting_sort(users.to_physical().to_numpy(), len(users.dtype.categories))[0])
    order = order.cast(pl.get_index_type())
    for name in fixes.columns:  # One at a time, so that only one is held twice.
        fixes.replace_column(fixes.get_column_index(name), fixes[name].rechunk().gather(order))
    user, time = pl.col("user"), pl.col("time")
    if fixes.select(((time < time.shift()) & (user == user.shift())).any()).item():
        return fixes.sort("user", "time")  # Another tool has put the file in another order.
    return fixes
