"""A large converted file, from which a span of time is loaded without reading the rest."""

import os
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt, printable
from mcs_hybrid.readers.formats.converted import Index, stored_index, stored_layout
from mcs_hybrid.traces.fixes import ReadSummary, Traces, no_fixes, within


@dataclass(frozen=True)
class Indexed:
    """`about` has the users, the zone and all else of the traces, but no fixes."""

    about: Traces
    index: Index
    rows: pl.LazyFrame

    def load(self, start: int | None, end: int | None) -> pl.DataFrame:
        """Only the row groups whose times reach into the span are read."""
        schema = self.about.fixes.schema
        return self._collect(self.rows.filter(within(start, end)).select(*schema).cast(schema))

    def days(self, zone: str) -> dict[date, int]:
        """The fixes of each day in another zone than the index's."""
        day = pl.col("time").dt.convert_time_zone(zone).dt.date()
        return dict(self._collect(self.rows.group_by(day).len().sort("time")).iter_rows())

    def _collect(self, rows: pl.LazyFrame) -> pl.DataFrame:
        try:
            return rows.collect(engine="streaming")
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise InputError(
                f"{self.about.label} is damaged, or was changed after it was converted "
                f"({excerpt(error)}). Convert the traces again."
            ) from None


def open_indexed(source: object, by: str | None) -> Indexed | None:
    """None for any other source; the ordinary reader says what is wrong with a broken one."""
    path = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):  # noqa: PTH113
        return None
    try:
        with Path(path).open("rb") as file:
            if file.read(4) != b"PAR1":
                return None
        whole = Path(path).absolute()
        metadata, rows = pl.read_parquet_metadata(whole), pl.scan_parquet(whole, glob=False)
        index = stored_index(metadata)
        # Other tools keep the metadata of a file that they filter.
        if index is None or rows.select(pl.len()).collect().item() != sum(index.days.values()):
            return None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        return None
    label = printable(whole.name)
    make = stored_layout(metadata, printable(os.fspath(path)))
    assert make is not None
    fixes = no_fixes(index.users, None if by is None else index.groups)
    layout = make({column: column for column in fixes.columns})
    layout.check_by(by, label)
    reading = ReadSummary([(layout.format, layout.columns)], 1)
    about = Traces(fixes, index.users, layout.zone, label, layout.synthetic, {}, reading)
    return Indexed(about, index, rows)
