"""Writes clean fixes as the Parquet file that is read back with no parsing or cleaning."""

import json
import os
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import polars as pl
from polars.io.plugins import register_io_source

from mcs_hybrid.errors import InputError
from mcs_hybrid.outputs import atomic_file
from mcs_hybrid.readers.fields import GROUP
from mcs_hybrid.readers.formats.converted import KEY, VERSION, Index
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces.bulk.daily import Daily
from mcs_hybrid.traces.bulk.scratch import Scratch
from mcs_hybrid.traces.bulk.stock import Stock
from mcs_hybrid.traces.fixes import Traces

BY_DAY = 1_000_000  # More fixes than this are stored day by day, with an index.
_ROW_GROUP = 1 << 17


def write_traces(traces: Traces, path: str | os.PathLike[str]) -> None:
    """Write traces as Parquet. The file appears whole or not at all."""
    if len(traces.fixes) <= BY_DAY:
        _write(traces, traces.fixes.lazy(), None, Path(path))
        return
    span = to_micros(traces.first), to_micros(traces.last)
    _write_by_day(traces, Daily(traces, span, [traces], None), span, Path(path))


def write_stock(stock: Stock, path: Path) -> None:
    """The same file as `write_traces` would write, whatever the size."""
    if not stock.shelf.on_disk:
        write_traces(stock.whole(), path)
        return
    with closing(Scratch()) as scratch:
        _write_by_day(stock.about, stock.by_day(scratch), stock.shelf.span, path)


def _write_by_day(about: Traces, daily: Daily, span: tuple[int, int], path: Path) -> None:
    def frames(*_: Any) -> Iterator[pl.DataFrame]:
        return daily.frames()

    rows = register_io_source(frames, schema=about.fixes.schema)
    _write(about, rows, Index(about.users, _groups(about), *span, daily.days), path)


def _groups(traces: Traces) -> tuple[str, ...] | None:
    kind = traces.fixes.schema.get(GROUP)
    return tuple(kind.categories) if isinstance(kind, pl.Enum) else None


def _write(traces: Traces, rows: pl.LazyFrame, index: Index | None, path: Path) -> None:
    about: dict[str, Any] = {"version": VERSION, "zone": traces.zone, "synthetic": traces.synthetic}
    if GROUP in traces.fixes.columns:
        headings = (columns[GROUP] for _, columns in traces.reading.layouts if GROUP in columns)
        about["by"] = next(headings, GROUP)
    if index:
        about["index"] = index.to_json()
    rows = rows.with_columns(pl.selectors.enum().cast(pl.String))
    try:
        with atomic_file(path) as stream:
            rows.sink_parquet(stream, row_group_size=_ROW_GROUP, metadata={KEY: json.dumps(about)})
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Can't write {path}: {cause}. Choose another place.") from None
