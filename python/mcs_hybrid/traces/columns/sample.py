"""A sample of one column, with tests of what its heading and values could mean."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.readers.formats.gps import trips
from mcs_hybrid.readers.time import excel_serials
from mcs_hybrid.readers.time.resolve_to_utc import approximate_micros
from mcs_hybrid.readers.values.coordinates import parse_degrees, parse_points
from mcs_hybrid.readers.values.ewkb import EWKB_OR_EWKT
from mcs_hybrid.readers.values.text import as_text, keep_where, parse_numbers
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.columns.names import ID_SUFFIX, NULL_TEXT, words_of

_PREVIEW_CELLS = 200  # Cells that are tested before a whole column is parsed.
_MOST_SHARE = 0.7  # The share of cells that must pass a test.
_POINTS_PER_TRIP = 8  # Only the first points of each trip are used.
_PAIR = r'\d\.\d+[\s,"]+-?\d+\.\d'
_NUMBER = r"(?i)^[-+\u2212nsew]?\s*[\d.,]+(e[-+]?\d+)?\s*°?\s*[nsew]?$"
_MINUTES = r"\d[°º]\s*\d"
_TIME_OF_DAY = r"(?i)^\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?|z|[-+][\d:]+)?$"


@dataclass(frozen=True, eq=False)
class ColumnSample:
    """A sample of one column. `heading` is blank in a file with no header."""

    position: int
    heading: str
    values: pl.Series

    @cached_property
    def cells(self) -> pl.Series:
        """A preview of the cells that are not blank, as text."""
        preview = self.values.gather_every(len(self.values) // _PREVIEW_CELLS + 1)
        return text_or_null(preview).drop_nulls()

    def mostly_matches(self, pattern: str) -> bool:
        """Whether most cells of the preview match `pattern`."""
        return bool(self.cells.str.contains(pattern).sum() > _MOST_SHARE * len(self.cells))

    @cached_property
    def is_time_of_day(self) -> bool:
        """Whether the column holds times of day, such as 08:30."""
        return self.mostly_matches(_TIME_OF_DAY)

    @cached_property
    def could_be_time_of_day(self) -> bool:
        """Whether the values could be times of day, if another column had the date."""
        as_times = replace(self, values=excel_serials.times_of_day_to_text(self.values))
        is_id = self.heading_matches(ID_SUFFIX)
        return self.is_time_of_day or (as_times.is_time_of_day and not is_id)

    @cached_property
    def is_date(self) -> bool:
        """Whether the column holds dates with no time of day, or with midnight."""
        if excel_serials.has_serials(self.values) and self.mostly_matches(r"^\d{5}$"):
            return not self.heading_matches(ID_SUFFIX)
        date_only = self.mostly_matches(r"^[^:]{6,20}([ T]00:00:00(\.0*)?)?$")
        is_number = self.mostly_matches(r"^\d{9}") or self.mostly_matches(r"^\d{5}[.,]")
        return date_only and not is_number and self.has_times

    @cached_property
    def could_be_short_date(self) -> bool:
        """Whether the column could hold dates of six digits, such as 250408."""
        few = 2 * self.cells.n_unique() <= len(self.cells)
        return few and self.mostly_matches(r"^\d{6}$") and not self.heading_matches(ID_SUFFIX)

    @cached_property
    def has_times(self) -> bool:
        """Whether the preview holds dates, with or without times of day."""
        return _parse_times(self.cells) is not None

    @cached_property
    def times(self) -> Floats | None:
        """Seconds since 1970 (NaN for a bad cell), or None unless these are dates with times."""
        is_time = excel_serials.has_serials(self.values) or self.has_times
        return _parse_times(self.values) if is_time and not self.is_date else None

    def times_on(self, dates: "ColumnSample") -> Floats | None:
        """Like `times`, with this column as the time of day and `dates` as the date."""
        return _parse_times(excel_serials.join_to_dates(self.values, dates.values))

    @cached_property
    def degrees(self) -> Floats:
        """The values in degrees, with NaN for a bad cell."""
        compass = "EW" if self.mostly_matches("(?i)[ew]") else "NS"
        return parse_degrees(self.values, compass).to_numpy()

    @cached_property
    def is_decimal(self) -> bool:
        """Whether the column holds numbers and some have a fraction, which ids never do."""
        # A whole number may be written with a fraction, such as 7.01e+02.
        whole = (self.cells.cast(pl.Float64, strict=False) % 1 == 0).fill_null(False)
        fractions = (self.cells.str.contains(r"\d[.,]\d*[1-9]") & ~whole).sum()
        return fractions > len(self.cells) / 10 and self.mostly_matches(_NUMBER)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most cells that aren't blank are numbers."""
        filled = text_or_null(self.values).drop_nulls().head(_PREVIEW_CELLS)
        return parse_numbers(filled).count() > _MOST_SHARE * len(filled)

    @cached_property
    def in_degrees(self) -> bool:
        """Whether most cells are in the range of a longitude."""
        return bool((np.abs(self.degrees - 90) <= 270).mean() > 0.5)

    @cached_property
    def could_be_coordinate(self) -> bool:
        """Whether the column could be a latitude or a longitude."""
        return (self.is_decimal or self.mostly_matches(_MINUTES)) and self.in_degrees

    @cached_property
    def is_precise(self) -> bool:
        """Whether enough values have four decimals, which is about 10 m in degrees."""
        return bool(self.cells.str.contains(rf"[.,]\d{{4}}|{_MINUTES}").sum() > len(self.cells) / 3)

    @cached_property
    def points(self) -> tuple[Floats, Floats] | None:
        """The first and second coordinates of the points in the cells, or None if they have none.

        If each cell is a list of points, these are the points of `trips`.
        """
        typed = self.values.dtype == pl.Binary or self.values.dtype.is_nested()
        if not (typed or self.is_trips or self.mostly_matches(f"{_PAIR}|{EWKB_OR_EWKT}")):
            return None
        with suppress(pl.exceptions.PolarsError):
            cells = self.trips["point"] if self.is_trips else self.values
            first, second = parse_points(cells, bare=True)
            if second.count() > _MOST_SHARE * len(second):
                return first.to_numpy(), second.to_numpy()
        return None

    @cached_property
    def is_trips(self) -> bool:
        """Whether each cell is a list of points."""
        return trips.holds_trips(self.values)

    @cached_property
    def trips(self) -> pl.DataFrame:
        """The first points of each trip, each with its `row` and the `seconds` since it began."""
        rows = trips.expand_trips(self.values.to_frame("point").with_row_index("row"), "point")
        point_index = pl.int_range(pl.len()).over("row")
        seconds = point_index * (trips.DEFAULT_INTERVAL / SECOND)
        return rows.select("row", "point", seconds=seconds).filter(point_index < _POINTS_PER_TRIP)

    @cached_property
    def codes(self) -> Ints:
        """A number from 1 for each distinct value, and 0 for a blank."""
        return text_or_null(self.values).rank("dense").fill_null(0).cast(pl.Int64).to_numpy()

    @cached_property
    def could_be_id(self) -> bool:
        """Whether most rows have a value, and the values are not quantities, times or positions."""
        is_other = self.is_decimal or self.is_time_of_day or self.points
        if is_other or self.mostly_matches(r"\d[-/:]\d\d?[-/:]\d"):
            return False
        return not self.cells.str.contains(r"^-\d+(\.0*)?$").any() and (self.codes > 0).mean() > 0.5

    @cached_property
    def is_counter(self) -> bool:
        """Whether the values are whole numbers that nearly always go up by one, or down by one."""
        steps = parse_numbers(self.values).drop_nulls().diff().drop_nulls()
        return any((steps == step).sum() > 0.9 * len(steps) for step in (1, -1))

    @cached_property
    def looks_like_id(self) -> bool:
        """Whether the heading or the values look like ids, rather than counts or states."""
        return self.heading_matches(ID_SUFFIX) or self.mostly_matches(r"\d{3}|\pL[-_ ]?\d|\d\pL")

    def heading_matches(self, pattern: re.Pattern[str]) -> bool:
        """Whether `pattern` is found in the heading, written as lower-case words with spaces."""
        return bool(pattern.search(words_of(self.heading)))


def text_or_null(values: pl.Series) -> pl.Series:
    """The cells as stripped text, with null for a blank and for text such as NULL or N/A."""
    text = as_text(values).str.strip_chars()
    return keep_where(text, (text != "") & ~text.str.contains(NULL_TEXT))


def _parse_times(values: pl.Series) -> Floats | None:
    from_serials = excel_serials.fix_serials_to_text(values)
    micros = approximate_micros(values if from_serials is None else from_serials)
    mostly_valid = micros.count() > _MOST_SHARE * len(micros)
    return (micros / SECOND).to_numpy() if mostly_valid else None
