"""`read_traces` and `read_feed`, which read a source of fixes into memory."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import polars as pl

from mcs_hybrid.measurements.measure import Measure, parse_measures
from mcs_hybrid.readers.columns_by_name import Columns
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.readers.time.zones import check_zone
from mcs_hybrid.readers.unpacking import Progress
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.read_pipeline import TraceReader


class _PandasFrame(Protocol):
    def reset_index(self) -> Any: ...


_Path: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = _Path | Sequence[_Path] | pl.DataFrame | pl.LazyFrame | _PandasFrame | Traces


def read_traces(
    source: Source,
    *,
    tz: str | None = None,
    source_tz: str | None = None,
    columns: Columns = None,
    date_order: str | None = None,
    encoding: str | None = None,
    measure: str | Measure | Sequence[str | Measure] | None = None,
    progress: Progress | None = None,
) -> Traces:
    """Read GPS traces into one clean table.

    `source` is a file, folder, archive or glob pattern, a list of them, "-" for standard input, or
    a polars or pandas frame. `Traces` are returned unchanged, except for `tz`. The options are
    needed only where the data are ambiguous:

    - `tz`: the local IANA zone. By default it is the zone of the coordinates.
    - `source_tz`: the zone of times that are written with no offset. By default it is `tz`.
    - `columns`: names or numbers (from 1) of columns, as "user=taxi,lat=3" or as a mapping.
    - `date_order`: "dmy", "mdy" or "ymd", for dates such as 03/04/2021.
    - `encoding`: the code page of text that isn't Unicode.

    `measure` names a quantity to keep in `Traces.measurements`, as --measure does, or several.
    `progress` is called with the bytes read so far and their total.
    """
    if isinstance(source, Traces):
        return source if tz in (None, source.zone) else replace(source, zone=check_zone(tz))
    options = ReadOptions(tz, source_tz, columns, date_order, encoding)
    measures = () if measure is None else parse_measures(measure)
    return TraceReader(source, options, measures=measures).read_all(progress)


def read_feed(
    source: Source, options: ReadOptions, at: int | None = None, measures: Sequence[Measure] = ()
) -> Traces:
    """Read live positions as `read_traces` would, but accept any number of fixes, even none.

    An empty file, or a header alone, gives `Traces` with no users, and so no `first` or `last`.
    Every row must name its vehicle, unless there is a file for each. `at` is the present, in
    microseconds since 1970: a local time that happens twice is then the latest that has passed.
    A vehicle that sent measurements and no fix is in `measurements` and not in `users`.
    """
    if isinstance(source, Traces):
        return source
    return TraceReader(source, options, live=True, at=at, measures=measures).read_all(None)
