"""Small tables in which every row matters, such as tasks and costs."""

import logging
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from itertools import accumulate
from typing import Any

import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.instants import end_of_day
from mcs_hybrid.reading.dispatch import Reader
from mcs_hybrid.reading.fields import Columns, Field, Wanted, says_utc
from mcs_hybrid.reading.layout import FILE, RAGGED, Batch, as_ids, as_text
from mcs_hybrid.reading.values.numbers import parse_degrees, tidy
from mcs_hybrid.reading.values.stamps import YEARS, split
from mcs_hybrid.reading.values.times import Clock
from mcs_hybrid.wording import excerpt

log = logging.getLogger(__name__)

MAX_ROWS = 1_000_000

_GROUPED = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,250 or 1.250: a thousand and more, or one and a bit.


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
        return [batch.layout.columns[field] for batch in self._batches]

    def text(self, field: str, *, default: str | None = None) -> list[str]:
        """Cells as typed, without padding. A blank one is `default`, or else an error."""
        return self._cells(field, default).to_list()

    def decimals(self, field: str, *, default: Decimal | float | None = None) -> list[Decimal]:
        """Finite numbers, exactly as typed. A blank cell is `default`, or else an error."""
        cells = self._cells(field, None if default is None else "")
        numerals = self._numerals(field, tidy(cells))
        valid = numerals.str.contains(r"^([-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?)?$")
        self._refuse(field, ~valid | (cells.str.len_bytes() > 100), "isn't a number")
        self._refuse(field, (numerals == "") & (cells != ""), "isn't a number")
        return [Decimal(numeral or str(default)) for numeral in numerals]

    def numbers(self, field: str, *, default: float | None = None) -> Floats:
        """`decimals`, as an array of floats."""
        values = [float(number) for number in self.decimals(field, default=default)]
        return pl.Series(values, dtype=pl.Float64).to_numpy(writable=True)

    def places(self, lat: str = "lat", lon: str = "lon") -> tuple[Floats, Floats]:
        """Latitudes and longitudes, each within its range."""
        north, east = parse_degrees(self._cells(lat), "NS"), parse_degrees(self._cells(lon), "EW")
        self._refuse(lat, north.is_null(), "isn't a number of degrees")
        self._refuse(lon, east.is_null(), "isn't a number of degrees")
        swapped = (north.abs() > 90) & (north.abs() <= 180) & (east.abs() <= 90)
        self._refuse(lat, swapped, "is past 90. Latitude and longitude look swapped")
        self._refuse(lat, north.abs() > 90, "isn't from -90 to 90 degrees")
        self._refuse(lon, east.abs() > 180, "isn't from -180 to 180 degrees")
        return north.to_numpy(writable=True), east.to_numpy(writable=True)

    def times(
        self, *fields: str, zone: str, date_order: str | None = None, closing: str | None = None
    ) -> list[Ints]:
        """Microseconds since 1970, for each field. Read together, they share one date order.

        In the field `closing`, a date with no time of day means the end of that day.
        """
        clock, parsed, days = Clock(date_order), [], []
        files = pl.concat([batch.rows[FILE] for batch in self._batches])
        for index, field in enumerate(fields):
            cells = self._cells(field)
            parts = split(cells)
            if field == closing and "date" in parts:
                days = (parts["date"] == tidy(cells)).arg_true().to_list()
            times = clock.settle(parts, files * len(fields) + index, self.where)
            problem = f"isn't a time from {YEARS}, such as 2024-05-24 08:00"
            self._refuse(field, times["micros"].is_null(), problem)
            if all(says_utc(batch.layout.columns.get(field, "")) for batch in self._batches):
                times = times.with_columns(local=False)
            parsed.append(times)
        instants = [clock.resolve(times, zone).to_numpy(writable=True) for times in parsed]
        clock.announce(zone)
        if days:
            log.info("An end that is only a date is taken as the end of that day.")
            ends = instants[fields.index(closing)]
            ends[days] = [end_of_day(midnight, zone) for midnight in ends[days].tolist()]
        return instants

    def _cells(self, field: str, default: str | None = None) -> pl.Series:
        absent = pl.Series(dtype=pl.String)
        columns = [
            as_text(batch.rows.get_column(field, default=absent.clear(len(batch.rows)))).rename("")
            for batch in self._batches
        ]
        cells = as_ids(pl.concat(columns)).fill_null("")
        blank = (cells == "").arg_true()
        if len(blank) and default is None:
            raise InputError(f"{self.where(blank[0])}: {field} is blank. Fill it in.")
        return cells.replace("", default) if default else cells

    def _numerals(self, field: str, text: pl.Series) -> pl.Series:
        """With a decimal point and no marks between thousands."""
        everything = pl.concat([self._cells(each, "") for each in self._fields])
        telling = everything.filter(~everything.str.contains(_GROUPED))
        commas = telling.str.contains(r"^[-+]?[\d.]*,(\d\d?|\d{4,})$|^[-+]?0,\d+$").any()
        points = telling.str.contains(r"^[-+]?[\d,]*\.(\d\d?|\d{4,})$|^[-+]?0\.\d+$").any()
        comma_is_decimal = commas and not points
        doubtful = text.str.contains(_GROUPED)
        if commas != points:  # The mark that the table uses for decimals isn't in doubt.
            doubtful &= text.str.contains("." if commas else ",", literal=True) & commas
        elif not commas:
            doubtful &= text.str.contains(",", literal=True)
        self._refuse(field, doubtful, "is ambiguous. Write it with no mark between thousands")
        cell = pl.col("cell").str.replace_all(r"(\d)[\s'\u2019](\d{3})", "${1}${2}")
        thousands = cell.str.contains(r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$")
        european = cell.str.contains(r"^[-+]?[1-9]\d{0,2}(\.\d{3})+,\d+$")
        numeral = (
            pl.when(thousands & pl.lit(not comma_is_decimal))
            .then(cell.str.replace_all(",", ""))
            .when(european)
            .then(cell.str.replace_all(".", "", literal=True).str.replace(",", "."))
            .otherwise(cell.str.replace(",", "."))
        )
        return text.to_frame("cell").select(numeral).to_series()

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
    for batch in reader.batches(lambda batch: batch):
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
