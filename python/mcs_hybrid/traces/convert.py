"""Writes clean fixes as a Parquet file that can be read back with no parsing or cleaning."""

import json
import os
from contextlib import closing
from pathlib import Path

import polars as pl
from polars.io.plugins import register_io_source

from mcs_hybrid.errors import InputError
from mcs_hybrid.outputs import atomic_file
from mcs_hybrid.readers.columns_by_name import GROUP
from mcs_hybrid.readers.formats import converted_parquet
from mcs_hybrid.readers.formats.converted_parquet import METADATA_KEY, ConvertedIndex
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.out_of_core.day_store import DayStore
from mcs_hybrid.traces.out_of_core.spill_file import SpillFile
from mcs_hybrid.traces.read_result import ReadResult

MAX_UNINDEXED_FIXES = 1_000_000  # More fixes are stored day by day, with an index.
_ROW_GROUP_ROWS = 1 << 17


def write_traces(traces: Traces, path: str | os.PathLike[str]) -> None:
    """Write traces as Parquet. The write is atomic: a failure leaves no partial file."""
    if len(traces.fixes) <= MAX_UNINDEXED_FIXES:
        _write(traces, traces.fixes.lazy(), None, Path(path))
        return
    span = to_micros(traces.first), to_micros(traces.last)
    _write_by_day(traces, DayStore(traces, span, [traces], None), span, Path(path))


def write_read_result(result: ReadResult, path: Path) -> None:
    """Write the same file as `write_traces`, even if the fixes are on disk."""
    if not result.partitions.on_disk:
        write_traces(result.to_traces(), path)
        return
    with closing(SpillFile()) as spill_file:
        day_store = result.to_day_store(spill_file)
        _write_by_day(result.metadata, day_store, result.partitions.span, path)


def _write_by_day(metadata: Traces, day_store: DayStore, span: tuple[int, int], path: Path) -> None:
    rows = register_io_source(lambda *_: day_store.frames(), schema=metadata.fixes.schema)
    group_type = metadata.fixes.schema.get(GROUP)
    groups = tuple(group_type.categories) if isinstance(group_type, pl.Enum) else None
    _write(metadata, rows, ConvertedIndex(metadata.users, groups, *span, day_store.days), path)


def _write(traces: Traces, rows: pl.LazyFrame, index: ConvertedIndex | None, path: Path) -> None:
    version = converted_parquet.FORMAT_VERSION
    metadata = {"version": version, "zone": traces.zone, "synthetic": traces.synthetic}
    if GROUP in traces.fixes.columns:
        layouts = traces.read_summary.layouts
        headings = (columns[GROUP] for _, columns in layouts if GROUP in columns)
        metadata["by"] = next(headings, GROUP)
    if index:
        metadata["index"] = index.to_json()
    rows = rows.with_columns(pl.selectors.enum().cast(pl.String))
    stored = {METADATA_KEY: json.dumps(metadata)}
    try:
        with atomic_file(path) as stream:
            rows.sink_parquet(stream, row_group_size=_ROW_GROUP_ROWS, metadata=stored)
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Can't write {path}: {cause}. Choose another place.") from None
