"""Opens traces of any size, and loads a span of time from them on demand."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import Self, TypeAlias

import numpy as np
import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.readers.columns_by_name import GROUP
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.readers.unpacking import Progress
from mcs_hybrid.times import midnight, to_datetime, to_micros
from mcs_hybrid.traces.fixes import Traces, within
from mcs_hybrid.traces.out_of_core.day_store import DayStore, count_fixes_by_day
from mcs_hybrid.traces.out_of_core.indexed_file import open_indexed_file
from mcs_hybrid.traces.out_of_core.measurement_store import measured_within
from mcs_hybrid.traces.out_of_core.spill_file import SpillFile
from mcs_hybrid.traces.read import Source, read_traces
from mcs_hybrid.traces.read_pipeline import TraceReader
from mcs_hybrid.traces.read_result import ReadResult

_DEFAULT_OPTIONS = ReadOptions()
_Fetch: TypeAlias = Callable[[int | None, int | None], pl.DataFrame]  # From a start to an end.


class Archive:
    """Traces that are loaded one span of time at a time. Use it in a `with` block.

    `days` counts the fixes of each local day that has any, in order, and `size` counts them all.
    `measures` names the measures that some file had a column for, and `units` has the units in
    their headings. `unused_numbers` has the headings of the other numeric columns.
    """

    def __init__(
        self,
        metadata: Traces,
        span: tuple[int, int],
        days: dict[date, int],
        fetch: _Fetch,
        fetch_measurements: _Fetch,
        spill_file: SpillFile | None = None,
    ) -> None:
        self.zone = metadata.zone
        self.label = metadata.label
        self.users = metadata.users
        self.synthetic = metadata.synthetic
        self.measures = metadata.measures
        self.units = metadata.read_summary.units
        self.unused_numbers = metadata.read_summary.unused_numbers
        self.days = days
        self.size = sum(days.values())
        self.first, self.last = (to_datetime(end, metadata.zone) for end in span)
        self._metadata = metadata
        self._fetch = fetch
        self._fetch_measurements = fetch_measurements
        self._spill_file = spill_file

    def load(self, start: int | None = None, end: int | None = None) -> Traces:
        """Load the fixes and measurements from `start` up to but not at `end`.

        The times are microseconds since 1970. There may be no rows. `users` is always the whole
        archive's, so a vehicle has the same index in every span.
        """
        fixes, measurements = self._fetch(start, end), self.load_measurements(start, end)
        return replace(self._metadata, fixes=fixes, measurements=measurements)

    def load_measurements(self, start: int | None = None, end: int | None = None) -> pl.DataFrame:
        """Load only the table of measurements of that span."""
        return self._fetch_measurements(start, end)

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
    measures: Sequence[Measure] = (),
) -> Archive:
    """Open whatever `read_traces` reads, with the same options and the same cleaning.

    A large converted file opens at once. Any other large source is read once and kept on disk.
    `by` names a column, such as a route, to keep with the fixes as `group`: an Enum, null where
    the cell is blank. The columns that match `measures` are kept as measurements.
    """
    if isinstance(source, Traces):
        if by is not None and GROUP not in source.fixes.columns:
            raise InputError(f"--by needs the files, since {source.label} was read without {by}.")
        traces = read_traces(source, tz=options.tz)
        return _in_memory(traces, lambda *span: traces.measurements.filter(measured_within(*span)))
    spill_file = SpillFile()
    reader = TraceReader(source, options, by=by, measures=measures, spill_file=spill_file)
    if file := open_indexed_file(source, by, measures):
        metadata = read_traces(file.metadata, tz=reader.tz)
        index = file.index
        same_zone = metadata.zone == file.metadata.zone
        days = index.days if same_zone else file.count_fixes_by_day(metadata.zone)
        span = index.first, index.last
        return Archive(
            metadata,
            span,
            days,
            lambda *span: sort_by_user(file.load(*span)),
            file.load_measurements,
        )
    with ExitStack() as on_error:
        on_error.enter_context(closing(spill_file))
        with reader.open(progress, streamed=True) as result:
            reader.log_assumed_zone()
            archive = _from_result(result, spill_file)
        on_error.pop_all()
    return archive


def _from_result(result: ReadResult, spill_file: SpillFile) -> Archive:
    measurements = result.measurements.load
    if not result.partitions.on_disk:
        return _in_memory(result.to_traces(), measurements, spill_file)
    span, day_store = result.partitions.span, result.to_day_store(spill_file)
    fetch = partial(_load_from_day_store, result.metadata, day_store)
    return Archive(result.metadata, span, day_store.days, fetch, measurements, spill_file)


def _in_memory(
    traces: Traces, measurements: _Fetch, spill_file: SpillFile | None = None
) -> Archive:
    def fetch(start: int | None, end: int | None) -> pl.DataFrame:
        return traces.fixes.filter(within(start, end)).rechunk()

    span = to_micros(traces.first), to_micros(traces.last)
    days = count_fixes_by_day(traces, span)
    return Archive(traces, span, days, fetch, measurements, spill_file)


def _load_from_day_store(
    metadata: Traces, day_store: DayStore, start: int | None, end: int | None
) -> pl.DataFrame:
    frames = (frame.filter(within(start, end)) for frame in day_store.frames(start, end))
    return sort_by_user(pl.concat([metadata.fixes, *frames]))


def sort_by_user(fixes: pl.DataFrame) -> pl.DataFrame:
    """Sort rows by vehicle and time. Rows in order of day need only a stable sort by vehicle."""
    order = _order_by_user(fixes["user"])
    for index, name in enumerate(fixes.columns):  # One at a time, so that only one is held twice.
        column = fixes[name] if order is None else fixes[name].gather(order)
        fixes.replace_column(index, column.rechunk())
    user, time = pl.col("user"), pl.col("time")
    if fixes.select(((time < time.shift()) & (user == user.shift())).any()).item():
        return fixes.sort("user", "time")  # Another tool has put the file in another order.
    return fixes


def _order_by_user(users: pl.Series) -> pl.Series | None:
    """The stable order that sorts `users`, or None if they are sorted already."""
    # A vehicle's fixes of a day are adjacent, so there are far fewer runs to sort than rows.
    codes = users.to_physical().to_numpy()
    if not (codes[1:] < codes[:-1]).any():
        return None
    starts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
    runs = codes[starts].argsort(kind="stable")
    sizes = np.diff(starts, append=len(codes))[runs]
    order = (starts[runs] - (sizes.cumsum() - sizes)).astype(np.int32).repeat(sizes)
    order += np.arange(len(codes), dtype=np.int32)
    return pl.Series(order).cast(pl.get_index_type())
