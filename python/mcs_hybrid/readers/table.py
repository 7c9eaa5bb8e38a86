"""Small tables in which every row matters, such as tasks and costs."""

import logging
import re
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.fields import Columns, Field, Wanted, says_utc
from mcs_hybrid.readers.layout import FILE, RAGGED, Batch, as_ids, as_text
from mcs_hybrid.readers.reader import Reader
from mcs_hybrid.readers.values import serials, units
from mcs_hybrid.readers.values.extended import plain_wkt
from mcs_hybrid.readers.values.numbers import (
    WRAPPED,
    parse_degrees,
    plain_numerals,
    tidy,
    wrap_longitudes,
)
from mcs_hybrid.readers.values.stamps import YEARS, split
from mcs_hybrid.readers.values.times import Clock
from mcs_hybrid.times import end_of_day

log = logging.getLogger(__name__)

MAX_ROWS = 1_000_000
BLANK = -(2**63)  # The time of a cell that is skipped.

_LONGEST_NUMBER = 100


class Table:
    """The rows of a table, in order. A parser raises `InputError` at the first bad cell."""

    def __init__(self, batches: Sequence[Batch], label: str) -> None:
        self.label = label
        self._batches = batches
        self._starts = [0, *accumulate(len(batch.rows) for batch in batches)]
        self._fields = {field for batch in batches for field in batch.layout.columns}

    def __len__(self) -> int:
        return self._starts[-1]

    def __contains__(self, field: str) -> bool:
        return field in self._fields

    def where(self, row: int) -> str:
        """The file and line of a row, for a message: "tasks.csv, line 7"."""
        index = bisect_right(self._starts, row) - 1
        return self._batches[index].where(row - self._starts[index])

    def headings(self, field: str) -> list[str]:
        """What the files call a field's column."""
        return [b.layout.columns[field] for b in self._batches if field in b.layout.columns]

    @property
    def from_gis(self) -> bool:
        """Whether the rows are a map's features."""
        return any(batch.layout.unit == "feature" for batch in self._batches)

    def blank(self, field: str) -> Bools:
        """Which cells are blank: all of them, where there is no such column."""
        return (self._cells(field, "") == "").to_numpy(writable=True)

    def text(self, field: str, *, default: str | None = None) -> list[str]:
        """Cells as typed, without padding. A blank one is `default`, or else an error."""
        return self._cells(field, default).to_list()

    def wkt(self, field: str) -> list[str]:
        """Geometries as text, with WKB and any SRID converted. A blank cell stays blank."""
        return plain_wkt(self._cells(field, "")).to_list()

    def decimals(self, field: str, *, default: Decimal | float | None = None) -> list[Decimal]:
        """Finite numbers, exactly as typed. A blank cell is `default`, or else an error."""
        cells = self._cells(field, None if default is None else "")
        return self._decimals(field, cells, tidy(cells), default)

    def numbers(self, field: str, *, default: float | None = None) -> Floats:
        """`decimals`, as an array of floats."""
        values = [float(number) for number in self.decimals(field, default=default)]
        return pl.Series(values, dtype=pl.Float64).to_numpy(writable=True)

    def lengths(self, field: str, *, default: float | None = None) -> Floats:
        """Lengths, each in its own unit (`0.3 km`), or else its heading's, or else metres.

        A blank cell is `default`, in metres, or else an error.
        """
        cells = self._cells(field, None if default is None else "")
        headed = pl.concat(
            pl.repeat(units.heading_unit(b.layout.columns.get(field, "")), len(b.rows), eager=True)
            for b in self._batches
        )
        text = tidy(cells)
        numerals = text.str.replace(units.UNIT_AT_END, "")
        self._decimals(field, cells, numerals, 0)  # A word is no number, before it is no unit.
        own = text.str.extract(units.UNIT_AT_END).str.to_lowercase()
        named = own.zip_with(own.is_not_null(), headed)
        for row in (~named.is_in(list(units.METRES)) & (cells != "")).arg_true().head(1):
            raise InputError(
                f"{self.where(row)}: {field} is in '{excerpt(named[row])}', which isn't a known "
                f"unit. Write it in {units.KNOWN}."
            )
        numbers = self._decimals(field, cells, numerals, 0)
        return np.array(
            [
                float(number * Decimal(str(units.METRES[unit]))) if cell else default
                for cell, number, unit in zip(cells, numbers, named, strict=True)
            ],
            dtype=float,
        )

    def places(
        self, lat: str = "lat", lon: str = "lon", *, skip: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """Latitudes and longitudes, each within its range. A row in `skip` is NaN."""
        cells = [self._cells(field, skip=skip) for field in (lat, lon)]
        north, east = parse_degrees(cells[0], "NS"), parse_degrees(cells[1], "EW")
        given = cells[0].is_not_null()
        self._refuse(lat, north.is_null() & given, "isn't a number of degrees")
        self._refuse(lon, east.is_null() & given, "isn't a number of degrees")
        if (wrapped := wrap_longitudes(east)) is not None:
            log.info(WRAPPED)
            east = wrapped
        swapped = (north.abs() > 90) & (north.abs() <= 180) & (east.abs() <= 90)
        self._refuse(lat, swapped, "is past 90. Latitude and longitude look swapped")
        self._refuse(lat, north.abs() > 90, "isn't from -90 to 90 degrees")
        self._refuse(lon, east.abs() > 180, "isn't from -180 to 180 degrees")
        return north.to_numpy(writable=True), east.to_numpy(writable=True)

    def times(
        self,
        *fields: str,
        zone: str,
        date_order: str | None = None,
        closing: str | None = None,
        skip: Mapping[str, Bools] | None = None,
    ) -> list[Ints]:
        """Microseconds since 1970, for each field. Read together, they share one date order.

        In the field `closing`, a date with no time of day means the end of that day. The rows
        that `skip` has for a field aren't read, and are `BLANK`.
        """
        clock, parsed, days = Clock(date_order), [], []
        files = pl.concat([batch.rows[FILE] for batch in self._batches])
        for index, field in enumerate(fields):
            cells = self._cells(field, skip=(skip or {}).get(field))
            if (spelled := serials.spell_days(cells, dates=True)) is not None:
                cells, clock.notes[serials.NOTE] = spelled, None
            parts = split(cells)
            if field == closing and "date" in parts:
                days = (parts["date"] == tidy(cells)).arg_true().to_list()
            times = clock.settle(parts, files * len(fields) + index, self.where)
            problem = f"isn't a time from {YEARS}, such as 2024-05-24 08:00"
            self._refuse(field, times["micros"].is_null() & cells.is_not_null(), problem)
            if all(says_utc(batch.layout.columns.get(field, "")) for batch in self._batches):
                times = times.with_columns(local=False)
            parsed.append(times)
        instants = [
            clock.resolve(times, zone).fill_null(BLANK).to_numpy(writable=True) for times in parsed
        ]
        clock.announce(zone)
        if days:
            log.info("An end that is only a date is taken as the end of that day.")
            ends = instants[fields.index(closing)]
            ends[days] = [end_of_day(midnight, zone) for midnight in ends[days].tolist()]
        return instants

    @cached_property
    def _short_cells(self) -> pl.Series:
        """Those that could be numbers, and so show the table's decimal mark."""
        cells = pl.concat([as_text(b.rows[f]) for b in self._batches for f in b.layout.columns])
        return as_ids(cells.filter(cells.str.len_bytes() <= _LONGEST_NUMBER).unique())

    def _cells(
        self, field: str, default: str | None = None, skip: Bools | None = None
    ) -> pl.Series:
        absent = pl.Series(dtype=pl.String)
        columns = [
            as_text(batch.rows.get_column(field, default=absent.clear(len(batch.rows)))).rename("")
            for batch in self._batches
        ]
        cells = as_ids(pl.concat(columns)).fill_null("")
        if skip is not None:
            cells = cells.set(pl.Series(skip), None)
        blank = (cells == "").arg_true()
        if len(blank) and default is None:
            raise InputError(f"{self.where(blank[0])}: {field} is blank. Fill it in.")
        return cells.replace("", default) if default else cells

    def _decimals(
        self, field: str, cells: pl.Series, text: pl.Series, default: Decimal | float | None
    ) -> list[Decimal]:
        numerals, doubtful = plain_numerals(text, pl.concat([text, self._short_cells]))
        self._refuse(field, doubtful, "is ambiguous. Write it with no mark between thousands")
        valid = numerals.str.contains(r"^([-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?)?$")
        self._refuse(field, ~valid | (cells.str.len_bytes() > _LONGEST_NUMBER), "isn't a number")
        self._refuse(field, (numerals == "") & (cells != ""), "isn't a number")
        return [Decimal(numeral or str(default)) for numeral in numerals]

    def _refuse(self, field: str, bad: pl.Series, problem: str) -> None:
        for row in bad.arg_true().head(1):
            cell = excerpt(self._cells(field, "")[row])
            raise InputError(f"{self.where(row)}: {field} '{cell}' {problem}.")


def read_table(
    source: Any,
    fields: Sequence[Field],
    *,
    columns: Columns = None,
    encoding: str | None = None,
    max_rows: int = MAX_ROWS,
) -> Table:
    """Read the wanted fields from anything that traces can be read from."""
    reader = Reader(source, Wanted(fields, columns), encoding=encoding)
    batches, rows = [], 0
    for batch in reader.batches(_with_dates):
        for row in batch.rows[RAGGED].arg_true().head(1):
            raise InputError(
                f"{batch.quote(row)} doesn't fit the header. "
                "Put quotes around a value that contains the separator."
            )
        batches.append(batch)
        rows += len(batch.rows)
        if rows > max_rows:
            raise InputError(f"{reader.label} has more rows than the limit of {max_rows:,}.")
    if not rows:
        needed = ", ".join(field.name for field in fields if field.required)
        raise InputError(f"{reader.label} has no rows. It needs a header ({needed}) and a row.")
    return Table(batches, reader.label)


def _with_dates(batch: Batch) -> Batch:
    """A field such as `end_date` is the date of `end`, and is all of it where `end` is blank."""
    rows, columns = batch.rows, dict(batch.layout.columns)
    for dated in [field for field in columns if field.endswith("_date")]:
        field, heading = dated.removesuffix("_date"), columns.pop(dated)
        times = as_text(rows[dated])
        if field in columns:
            given = (as_text(rows[field]).str.strip_chars() != "").fill_null(False)
            times = as_text(serials.on_dates(rows[field], rows[dated])).zip_with(given, times)
        rows = rows.drop(dated).with_columns(times.alias(field))
        columns.setdefault(field, heading)
    if columns == batch.layout.columns:
        return batch
    return replace(batch, rows=rows, layout=replace(batch.layout, columns=columns))


@contextmanager
def reworded(file: str | None, row: str = "feature") -> Iterator[None]:
    """Name the `file` that a frame was made from, and don't advise --columns: that is for fixes."""
    try:
        yield
    except InputError as error:
        advice = r"(Say which is which|Choose one)[^:]*: --columns.*"
        message = re.sub(advice, "Rename the columns.", str(error))
        if file:
            message = message.replace("the frame, row", f"{file}, {row}").replace("the frame", file)
        raise InputError(message) from None
