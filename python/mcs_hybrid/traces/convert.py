"""Writes clean fixes as a Parquet file that can be read back with no parsing or cleaning."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain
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
from mcs_hybrid.traces.out_of_core.measurement_store import MeasurementStore
from mcs_hybrid.traces.out_of_core.spill_file import SpillFile
from mcs_hybrid.traces.read_result import ReadResult

MAX_UNINDEXED_FIXES = 1_000_000  # More fixes are stored day by day, with an index.
_ROW_GROUP_ROWS = 1 << 17


def write_traces(traces: Traces, path: str | os.PathLike[str]) -> None:
    """Write traces, with any measurements, as Parquet. A failure leaves no partial file."""
    measurements = MeasurementStore()
    measurements.add(traces.measurements)
    _write_from_memory(traces, measurements, Path(path))


def write_read_result(result: ReadResult, path: Path) -> None:
    """Write the same file as `write_traces`, even if the fixes are on disk."""
    if not result.partitions.on_disk:
        _write_from_memory(result.to_traces(), result.measurements, path)
        return
    with closing(SpillFile()) as spill_file:
        day_store = result.to_day_store(spill_file)
        index = _index(result.metadata, day_store, result.partitions.span)
        _write(result.metadata, day_store.frames(), result.measurements, index, path)


def _write_from_memory(traces: Traces, measurements: MeasurementStore, path: Path) -> None:
    if len(traces.fixes) <= MAX_UNINDEXED_FIXES:
        _write(traces, [traces.fixes], measurements, None, path)
        return
    span = to_micros(traces.first), to_micros(traces.last)
    day_store = DayStore(traces, span, [traces], None)
    _write(traces, day_store.frames(), measurements, _index(traces, day_store, span), path)


def _index(metadata: Traces, day_store: DayStore, span: tuple[int, int]) -> ConvertedIndex:
    group_type = metadata.fixes.schema.get(GROUP)
    groups = tuple(group_type.categories) if isinstance(group_type, pl.Enum) else None
    return ConvertedIndex(metadata.users, groups, *span, day_store.days)


def _rows(
    traces: Traces, fixes: Iterable[pl.DataFrame], measurements: MeasurementStore
) -> pl.LazyFrame:
    """The file's rows: the fixes, and then the measurements."""
    as_text = pl.selectors.enum().cast(pl.String)
    empty = traces.fixes.clear().with_columns(as_text)
    if traces.measures:
        empty = empty.hstack(traces.measurements.clear().select("measure", "value"))
    as_time = pl.col("time").cast(empty.schema["time"])

    def frames(*_: object) -> Iterator[pl.DataFrame]:
        for frame in chain(fixes, measurements.frames()):
            yield pl.concat([empty, frame.with_columns(as_text, as_time)], how="diagonal")

    return register_io_source(frames, schema=empty.schema)


def _write(
    traces: Traces,
    fixes: Iterable[pl.DataFrame],
    measurements: MeasurementStore,
    index: ConvertedIndex | None,
    path: Path,
) -> None:
    metadata = {"version": 1, "zone": traces.zone, "synthetic": traces.synthetic}
    if traces.measures:
        units = {name: traces.read_summary.units.get(name) for name in traces.measures}
        metadata |= {"version": converted_parquet.FORMAT_VERSION, "measures": units}
    if GROUP in traces.fixes.columns:
        layouts = traces.read_summary.layouts
        headings = (columns[GROUP] for _, columns in layouts if GROUP in columns)
        metadata["by"] = next(headings, GROUP)
    if index:
        metadata["index"] = index.to_json()
    rows = _rows(traces, fixes, measurements)
    stored = {METADATA_KEY: json.dumps(metadata)}
    try:
        with atomic_file(path) as stream:
            rows.sink_parquet(stream, row_group_size=_ROW_GROUP_ROWS, metadata=stored)
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Can't write {path}: {cause}. Choose another place.") from None
