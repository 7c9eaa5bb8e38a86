"""A large converted Parquet file, from which a span of time is loaded without reading the rest."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.measurements.validity import SCHEMA, no_measurements
from mcs_hybrid.messages import excerpt, printable
from mcs_hybrid.readers.formats import converted_parquet
from mcs_hybrid.readers.formats.converted_parquet import ConvertedIndex, parse_converted_layout
from mcs_hybrid.traces.collect_measurements import MeasurementCollector
from mcs_hybrid.traces.fixes import ReadSummary, Traces, empty_fixes, within


@dataclass(frozen=True)
class IndexedFile:
    """A converted file that has an index. `metadata` is its `Traces` without the fixes."""

    metadata: Traces
    index: ConvertedIndex
    rows: pl.LazyFrame  # The fixes.
    measured: pl.LazyFrame | None  # The rows of the measures that were asked for.

    def load(self, start: int | None, end: int | None) -> pl.DataFrame:
        """Load the fixes from `start` up to `end`, reading only the row groups that overlap."""
        schema = self.metadata.fixes.schema
        return self._collect(self.rows.filter(within(start, end)).select(*schema).cast(schema))

    def load_measurements(self, start: int | None, end: int | None) -> pl.DataFrame:
        """Load the measurements from `start` up to `end`."""
        if self.measured is None:
            return no_measurements()
        return self._collect(self.measured.filter(within(start, end)).select(*SCHEMA).cast(SCHEMA))

    def count_fixes_by_day(self, zone: str) -> dict[date, int]:
        """Count the fixes of each local day in a zone that differs from the index's."""
        day = pl.col("time").dt.convert_time_zone(zone).dt.date()
        return dict(self._collect(self.rows.group_by(day).len().sort("time")).iter_rows())

    def _collect(self, rows: pl.LazyFrame) -> pl.DataFrame:
        try:
            return rows.collect(engine="streaming")
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise InputError(
                f"{self.metadata.label} is damaged, or was changed after it was converted "
                f"({excerpt(error)}). Convert the traces again."
            ) from None


def open_indexed_file(
    source: object, by: str | None, measures: Sequence[Measure] = ()
) -> IndexedFile | None:
    """Open `source` if it is one converted file with a valid index, and return None otherwise.

    A broken file also gives None, so that the ordinary reader reports what is wrong with it.
    """
    path = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):  # noqa: PTH113
        return None
    try:
        with Path(path).open("rb") as file:
            if file.read(4) != b"PAR1":
                return None
        absolute = Path(path).absolute()
        file_metadata = pl.read_parquet_metadata(absolute)
        rows = all_rows = pl.scan_parquet(absolute, glob=False)
        if "measure" in rows.collect_schema():
            rows = rows.filter(pl.col("measure").is_null())
        index = converted_parquet.parse_converted_index(file_metadata)
        # Another tool may have removed rows from the file but kept its index.
        if index is None or rows.select(pl.len()).collect().item() != sum(index.days.values()):
            return None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        return None
    label = printable(absolute.name)
    make_layout = parse_converted_layout(file_metadata, printable(os.fspath(path)))
    assert make_layout is not None
    fixes = empty_fixes(index.users, None if by is None else index.groups)
    layout = make_layout({column: column for column in fixes.columns})
    layout.check_by(by, label)
    kept = MeasurementCollector(measures, None)
    names = kept.match_names(layout.measures) if measures else {}
    measure = pl.col("measure")
    measured = all_rows.filter(measure.is_in(list(names))).with_columns(measure.replace(names))
    summary = ReadSummary(
        [(layout.format, layout.columns)],
        1,
        measures=kept.found,
        units=kept.units,
        unused_numbers=tuple(kept.unused),
    )
    metadata = Traces(fixes, index.users, layout.zone, label, layout.synthetic, {}, summary)
    return IndexedFile(metadata, index, rows, measured if names else None)
