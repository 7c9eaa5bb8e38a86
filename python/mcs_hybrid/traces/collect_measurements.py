"""`MeasurementCollector`: takes the measurements out of batches of rows as they are read."""

from collections.abc import Callable, Iterator, Sequence

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.measurements.measure import Measure, unit_in
from mcs_hybrid.measurements.validity import SCHEMA
from mcs_hybrid.readers.columns_by_name import (
    LONG_NAME,
    LONG_UNIT,
    LONG_VALUE,
    MAX_COLUMNS,
    MEASURE,
)
from mcs_hybrid.readers.formats.converted_parquet import ConvertedLayout
from mcs_hybrid.readers.layout import IS_MALFORMED, Batch, Layout
from mcs_hybrid.readers.values.text import as_text, parse_numbers
from mcs_hybrid.traces.columns.measure_columns import matching_names
from mcs_hybrid.traces.columns.names import is_telemetry
from mcs_hybrid.traces.out_of_core.measurement_store import FrameStore
from mcs_hybrid.traces.out_of_core.spill_file import Block, SpillFile

_MAX_UNUSED = 100


class MeasurementCollector:
    """Keeps the measurements until the whole source is read, since only then are its times known.

    Attributes:
        units: The unit of each measure that has one in its heading.
        unused: The names in long tables that match no measure, as an ordered set.
    """

    def __init__(self, measures: Sequence[Measure], spill_file: SpillFile | None) -> None:
        self.units: dict[str, str] = {}
        self.unused: dict[str, None] = {}
        self._measures = measures
        self._found: set[str] = set()
        self._frames = FrameStore(spill_file)
        self._chunks: list[pl.DataFrame | Block] = []

    def __len__(self) -> int:
        return self._frames.size

    @property
    def found(self) -> tuple[str, ...]:
        """The names of the measures that some file had."""
        return tuple(measure.name for measure in self._measures if measure.name in self._found)

    def add_layout(self, layout: Layout) -> None:
        """Note the measures that a file has, even if it has no rows."""
        for field, heading in layout.columns.items():
            if field.startswith(MEASURE):
                self._note(field.removeprefix(MEASURE), unit_in(heading.strip()))
        if isinstance(layout, ConvertedLayout) and self._measures:
            self.match_names(layout.measures)

    def add(self, batch: Batch, stamps: pl.DataFrame) -> None:
        """Add a batch's measurements. `stamps` has each row's `user` and its parsed time."""
        rows = batch.rows
        usable = ~rows[IS_MALFORMED] & stamps["user"].is_not_null() & stamps["micros"].is_not_null()
        sources = [
            (pl.lit(field.removeprefix(MEASURE)), rows[field])
            for field in rows.columns
            if field.startswith(MEASURE)
        ]
        if LONG_NAME in rows.columns and self._measures:
            sources.append((pl.lit(self._long_measures(rows)), rows[LONG_VALUE]))
        for measure, cells in sources:
            chunk = stamps.with_columns(measure=measure, value=parse_numbers(cells))
            chunk = chunk.filter(usable, pl.col("measure").is_not_null())
            if len(chunk):
                self._chunks.append(self._frames.put(chunk))

    def match_names(self, units: dict[str, str | None]) -> dict[str, str]:
        """Map the names in a long table, given with their units, to the measures that they mean."""
        names, matched = list(units), dict[str, str]()
        if len(names) > MAX_COLUMNS:
            raise InputError(
                f"A long table names over {MAX_COLUMNS:,} quantities, which is the limit."
            )
        for measure in self._measures:
            for name in matching_names(measure, names):
                matched[name] = measure.name
                self._note(measure.name, units[name] or unit_in(name))
        for name in names:
            if name not in matched and len(self.unused) < _MAX_UNUSED and not is_telemetry(name):
                self.unused[name] = None
        return matched

    def tables(
        self, users: Sequence[str], micros_of: Callable[[pl.DataFrame], pl.Series]
    ) -> Iterator[pl.DataFrame]:
        """Yield tables of measurements, once. `users` has the name of each number in `user`."""
        names = pl.Series(users, dtype=pl.String)
        self._chunks.reverse()
        while self._chunks:
            chunk = self._frames.get(self._chunks.pop())
            named = chunk.with_columns(user=names.gather(chunk["user"]), time=micros_of(chunk))
            yield named.select(*SCHEMA)

    def _long_measures(self, rows: pl.DataFrame) -> pl.Series:
        """The measure of each row of a long table, or null."""
        names = as_text(rows[LONG_NAME]).str.strip_chars()
        units = as_text(rows[LONG_UNIT]) if LONG_UNIT in rows.columns else names.clear(len(names))
        pairs = pl.DataFrame({"name": names, "unit": units}).filter(pl.col("name") != "")
        matched = self.match_names(
            dict(pairs.unique("name", keep="first", maintain_order=True).rows())
        )
        if not matched:
            return names.clear(len(names))
        return names.replace_strict(matched, default=None, return_dtype=pl.String)

    def _note(self, name: str, unit: str | None) -> None:
        self._found.add(name)
        if unit:
            self.units.setdefault(name, unit)
