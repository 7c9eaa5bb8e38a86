"""`Table`: the rows of a small table, and the parsing of its cells. A bad cell is an error."""

import logging
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from itertools import accumulate

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.all_columns import split_properties
from mcs_hybrid.readers.columns_by_name import name_implies_utc
from mcs_hybrid.readers.geometry_cells import cells_to_wkt
from mcs_hybrid.readers.layout import FILE, Batch
from mcs_hybrid.readers.time import excel_serials
from mcs_hybrid.readers.time.resolve_to_utc import TimeParser
from mcs_hybrid.readers.time.time_formats import VALID_YEARS, split_times
from mcs_hybrid.readers.values import lengths
from mcs_hybrid.readers.values.coordinates import WRAPPED_NOTICE, parse_degrees, wrap_longitudes
from mcs_hybrid.readers.values.decimals import normalise_numbers
from mcs_hybrid.readers.values.text import as_ids, as_text, strip_formatting
from mcs_hybrid.times import end_of_day

logger = logging.getLogger(__name__)

BLANK_TIME = -(2**63)  # The time that `Table.times` returns for a skipped cell.

_MAX_NUMBER_BYTES = 100  # A longer cell is not a number.


class Table:
    """A table's rows, in order. Each parsing method raises `InputError` at the first bad cell."""

    def __init__(self, batches: Sequence[Batch], label: str) -> None:
        self.label = label
        field_batches, properties = zip(*map(split_properties, batches), strict=True)
        self._layouts = [batch.layout for batch in field_batches]
        self._batches = batches = [_merge_date_fields(batch) for batch in field_batches]
        self.properties: pl.DataFrame = pl.concat(properties, how="diagonal_relaxed")
        """With `all_columns`, every column under its heading. A blank cell is null."""
        self._starts = [0, *accumulate(len(batch.rows) for batch in batches)]
        self._fields = {field for batch in batches for field in batch.layout.columns}

    def __len__(self) -> int:
        return self._starts[-1]

    def __contains__(self, field: str) -> bool:
        return field in self._fields

    def filter(self, keep: Bools) -> "Table":
        """A table of the rows that `keep` marks."""
        table = copy(self)
        table.properties = self.properties.filter(keep)
        table._batches = [
            replace(batch, rows=batch.rows.filter(marks))
            for batch, marks in zip(self._batches, np.split(keep, self._starts[1:-1]), strict=True)
        ]
        table._starts = [0, *accumulate(len(batch.rows) for batch in table._batches)]
        return table

    def where(self, row: int) -> str:
        """The file and line of a row, for a message: "tasks.csv, line 7"."""
        index = bisect_right(self._starts, row) - 1
        return self._batches[index].where(row - self._starts[index])

    def layers(self) -> list[str]:
        """The name of each row's layer. It is blank unless a GIS file has several."""
        files = self._batches[0].files
        names = [file.partition(", layer ")[2] for file in files]
        return [names[file] for batch in self._batches for file in batch.rows[FILE].to_list()]

    def headings(self, field: str) -> list[str]:
        """The headings that the field's column has in the files."""
        layouts = (batch.layout for batch in self._batches)
        return [layout.columns[field] for layout in layouts if field in layout.columns]

    def source_headings(self, field: str) -> set[str]:
        """The headings of all the columns that make up a field, such as its date and its time."""
        names = field, f"{field}_date"
        return {
            each.columns[n].strip() for each in self._layouts for n in names if n in each.columns
        }

    @property
    def from_gis(self) -> bool:
        """Whether the rows are the features of a GIS file."""
        return any(batch.layout.row_noun == "feature" for batch in self._batches)

    def blank(self, field: str) -> Bools:
        """Which cells of a field are blank. All are, if the table has no such column."""
        return (self._cells(field, "") == "").to_numpy(writable=True)

    def text(self, field: str, *, default: str | None = None) -> list[str]:
        """The cells as text, stripped. A blank cell is `default`, or an error without one."""
        return self._cells(field, default).to_list()

    def wkt(self, field: str) -> list[str]:
        """The cells as WKT, converting WKB, GeoJSON and any SRID. A blank cell stays blank."""
        return cells_to_wkt(self._cells(field, "")).to_list()

    def decimals(self, field: str, *, default: Decimal | float | None = None) -> list[Decimal]:
        """Parse finite numbers exactly. A blank cell is `default`, or an error without one."""
        cells = self._cells(field, None if default is None else "")
        numerals = self._numerals(field, cells, strip_formatting(cells))
        return [Decimal(numeral or str(default)) for numeral in numerals.to_list()]

    def numbers(self, field: str, *, default: float | None = None) -> Floats:
        """As `decimals`, but as an array of floats."""
        cells = self._cells(field, None if default is None else "")
        numerals = self._numerals(field, cells, strip_formatting(cells))
        return _to_floats(numerals, default)

    def lengths(self, field: str, *, default: float | None = None) -> Floats:
        """Parse lengths as metres. A blank cell is `default`, or an error without one.

        The unit is the cell's own (`0.3 km`), or else the heading's, or else metres.
        """
        cells = self._cells(field, None if default is None else "")
        units = [lengths.heading_unit(each.layout.columns.get(field, "")) for each in self._batches]
        heading_units = pl.Series(units)[np.arange(len(units)).repeat(np.diff(self._starts))]
        text = strip_formatting(cells)
        numerals = self._numerals(field, cells, text.str.replace(lengths.UNIT_AT_END, ""))
        cell_units = text.str.extract(lengths.UNIT_AT_END).str.to_lowercase()
        row_units = cell_units.zip_with(cell_units.is_not_null(), heading_units)
        is_unknown = ~row_units.is_in(list(lengths.METRES_PER_UNIT)) & (cells != "")
        for row in is_unknown.arg_true().head(1):
            raise InputError(
                f"{self.where(row)}: {field} is in '{excerpt(row_units[row])}', which isn't a "
                f"known unit. Write it in {lengths.KNOWN_UNITS}."
            )
        metres = _to_floats(numerals, default)
        # Other units are converted as decimals, so that 0.3 km is exactly 300 m.
        factors = row_units.replace_strict(lengths.METRES_PER_UNIT, default=1.0)
        rows = ((factors != 1) & (cells != "")).arg_true()
        pairs = zip(numerals[rows], factors[rows], strict=True)
        metres[rows] = [float(Decimal(numeral) * Decimal(str(factor))) for numeral, factor in pairs]
        return metres

    def coordinates(self, *, skip: Bools | None = None) -> tuple[Floats, Floats]:
        """Parse and validate the latitudes and longitudes. Rows in `skip` are NaN."""
        lat_cells = self._cells("lat", skip=skip)
        lat = parse_degrees(lat_cells, "NS")
        lon = parse_degrees(self._cells("lon", skip=skip), "EW")
        present = lat_cells.is_not_null()
        self._reject("lat", lat.is_null() & present, "isn't a number of degrees")
        self._reject("lon", lon.is_null() & present, "isn't a number of degrees")
        # A spreadsheet's total holds the sums of the coordinates above it.
        sums = [(each.fill_null(0).cum_sum() - 2 * each).abs() < 0.01 for each in (lat, lon)]
        is_precise = lat != lat.round(2)  # Round numbers may add up by chance.
        is_total = sums[0] & sums[1] & (lat.cum_count() > 2) & ((lat.abs() > 90) | is_precise)
        self._reject("lat", is_total, "is the sum of the rows above. Remove this total row")
        if (wrapped := wrap_longitudes(lon)) is not None:
            logger.info(WRAPPED_NOTICE)
            lon = wrapped
        swapped = (lat.abs() > 90) & (lat.abs() <= 180) & (lon.abs() <= 90)
        self._reject("lat", swapped, "is past 90. Latitude and longitude look swapped")
        self._reject("lat", lat.abs() > 90, "isn't from -90 to 90 degrees")
        self._reject("lon", lon.abs() > 180, "isn't from -180 to 180 degrees")
        return lat.to_numpy(writable=True), lon.to_numpy(writable=True)

    def times(
        self,
        *fields: str,
        zone: str,
        date_order: str | None = None,
        end_field: str | None = None,
        skip: Mapping[str, Bools] | None = None,
    ) -> list[Ints]:
        """Parse each field as microseconds since 1970. The fields share one date order.

        In the field `end_field`, a date with no time of day means the end of that day. The rows
        that `skip` marks for a field are not parsed, and are `BLANK_TIME`.
        """
        parser = TimeParser(date_order)
        parsed, date_only_rows = [], []
        files = pl.concat([batch.rows[FILE] for batch in self._batches])
        for index, field in enumerate(fields):
            cells = self._cells(field, skip=(skip or {}).get(field))
            if (from_serials := excel_serials.serials_to_text(cells, dates=True)) is not None:
                cells = from_serials
                parser.notes[excel_serials.SERIALS_NOTICE] = None
            parts = split_times(cells)
            if field == end_field and "date" in parts:
                date_only_rows = (parts["date"] == strip_formatting(cells)).arg_true().to_list()
            times = parser.add_batch(parts, files * len(fields) + index, self.where)
            problem = f"isn't a time from {VALID_YEARS}, such as 2024-05-24 08:00"
            self._reject(field, times["micros"].is_null() & cells.is_not_null(), problem)
            headings = (batch.layout.columns.get(field, "") for batch in self._batches)
            if all(map(name_implies_utc, headings)):
                times = times.with_columns(local=False)
            parsed.append(times)
        resolved = (parser.resolve(times, zone).fill_null(BLANK_TIME) for times in parsed)
        micros = [column.to_numpy(writable=True) for column in resolved]
        parser.log_assumptions(zone)
        if date_only_rows:
            logger.info("An end that is only a date is taken as the end of that day.")
            ends = micros[fields.index(end_field)]
            ends[date_only_rows] = [end_of_day(day, zone) for day in ends[date_only_rows].tolist()]
        return micros

    @cached_property
    def _short_cells(self) -> pl.Series:
        """The distinct cells that are short enough to be numbers. They show the decimal mark."""
        columns = (batch.rows[field] for batch in self._batches for field in batch.layout.columns)
        cells = pl.concat(map(as_text, columns))
        return as_ids(cells.filter(cells.str.len_bytes() <= _MAX_NUMBER_BYTES).unique())

    def _cells(
        self, field: str, default: str | None = None, skip: Bools | None = None
    ) -> pl.Series:
        """A field's cells as stripped text. The rows in `skip` are null."""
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

    def _numerals(self, field: str, cells: pl.Series, text: pl.Series) -> pl.Series:
        """Validate `text`, which is the number in each of `cells`, and write it in plain form."""
        numerals = text
        if not text.str.contains(r"^[0-9]*$").all():  # Only these need the table's decimal mark.
            numerals, ambiguous = normalise_numbers(text, pl.concat([text, self._short_cells]))
            self._reject(field, ambiguous, "is ambiguous. Write it with no mark between thousands")
        valid = numerals.str.contains(r"^([-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?)?$")
        self._reject(field, ~valid | (cells.str.len_bytes() > _MAX_NUMBER_BYTES), "isn't a number")
        self._reject(field, (numerals == "") & (cells != ""), "isn't a number")
        return numerals

    def _reject(self, field: str, bad: pl.Series, problem: str) -> None:
        """Raise an error for the first row that `bad` marks, if there is one."""
        for row in bad.arg_true().head(1):
            cell = excerpt(self._cells(field, "")[row])
            raise InputError(f"{self.where(row)}: {field} '{cell}' {problem}.")


def _to_floats(numerals: pl.Series, default: float | None) -> Floats:
    """Convert plain numerals to floats. A blank one is `default`."""
    values = numerals.cast(pl.Float64, strict=False)
    return (values if default is None else values.fill_null(default)).to_numpy(writable=True)


def _merge_date_fields(batch: Batch) -> Batch:
    """Merge a field such as `end_date` into `end`. Where `end` is blank, the date is its value."""
    rows = batch.rows
    columns = dict(batch.layout.columns)
    for date_field in [field for field in columns if field.endswith("_date")]:
        field = date_field.removesuffix("_date")
        heading = columns.pop(date_field)
        times = as_text(rows[date_field])
        if field in columns:
            has_time = (as_text(rows[field]).str.strip_chars() != "").fill_null(False)
            joined = excel_serials.join_to_dates(rows[field], rows[date_field])
            times = as_text(joined).zip_with(has_time, times)
        rows = rows.drop(date_field).with_columns(times.alias(field))
        columns.setdefault(field, heading)
    if columns == batch.layout.columns:
        return batch
    return replace(batch, rows=rows, layout=replace(batch.layout, columns=columns))
