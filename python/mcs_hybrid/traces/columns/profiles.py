"""What a column could be, going by its own heading and cells."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.readers.formats.recorded import trips
from mcs_hybrid.readers.layout import as_text
from mcs_hybrid.readers.values import serials, stamps
from mcs_hybrid.readers.values.extended import EXTENDED
from mcs_hybrid.readers.values.numbers import parse_degrees, parse_points
from mcs_hybrid.readers.values.times import rough_micros
from mcs_hybrid.traces.columns.names import NO_ID, NUMBERED

_LOOK = 200  # Cells that are looked at before a whole column is parsed.
_MOST = 0.7
_OPENING = 8  # The points of each trip that are judged.
_PAIR = r'\d\.\d+[\s,"]+-?\d+\.\d'
_NUMBER = r"(?i)^[-+\u2212nsew]?\s*[\d.,]+(e[-+]?\d+)?\s*°?\s*[nsew]?$"
_CLOCK = r"(?i)^\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?|z|[-+][\d:]+)?$"


@dataclass(frozen=True, eq=False)
class Column:
    """A sample of one column. `heading` is blank in a file with no header."""

    position: int
    heading: str
    values: pl.Series

    @cached_property
    def cells(self) -> pl.Series:
        """Some of the cells that aren't blank, as text."""
        text = as_text(self.values.gather_every(len(self.values) // _LOOK + 1)).str.strip_chars()
        return text.filter((text != "") & ~text.str.contains(NO_ID))

    def mostly(self, pattern: str) -> bool:
        """Whether the cells match."""
        return bool(self.cells.str.contains(pattern).sum() > _MOST * len(self.cells))

    @cached_property
    def is_clock(self) -> bool:
        """Whether it holds times of day."""
        return self.mostly(_CLOCK)

    @cached_property
    def could_be_clock(self) -> bool:
        """Whether, beside a date, its numbers would be times of day."""
        spelled = Column(self.position, self.heading, serials.spell_clocks(self.values))
        return self.is_clock or (spelled.is_clock and not self.says(NUMBERED))

    @cached_property
    def is_date(self) -> bool:
        """Whether it holds dates, with no time of day or with midnight."""
        bare = self.mostly(r"^[^:]{6,20}([ T]00:00:00(\.0*)?)?$") and not self.mostly(r"^\d{9}")
        if serials.has_days(self.values) and self.mostly(r"^\d{5}$"):
            return not self.says(NUMBERED)
        return bare and not self.mostly(r"^\d{5}[.,]") and self.has_times

    @cached_property
    def has_times(self) -> bool:
        """A quick look at whether it holds dates, with times or without."""
        return _parse_times(self.cells) is not None

    @cached_property
    def times(self) -> Floats | None:
        """Seconds since 1970, or NaN, if it holds dates with times."""
        spelled = serials.has_days(self.values) or self.has_times
        return _parse_times(self.values) if spelled and not self.is_date else None

    def times_on(self, dates: "Column") -> Floats | None:
        """The `times` of this clock on those dates."""
        return _parse_times(serials.on_dates(self.values, dates.values))

    @cached_property
    def degrees(self) -> Floats:
        """The cells as angles, or NaN."""
        compass = "EW" if self.mostly("(?i)[ew]") else "NS"
        return parse_degrees(self.values, compass).to_numpy()

    @cached_property
    def is_decimal(self) -> bool:
        """Whether it holds numbers of which some have a fraction, as no id does."""
        whole = (self.cells.cast(pl.Float64, strict=False) % 1 == 0).fill_null(False)  # 7.01e+02
        fractions = (self.cells.str.contains(r"\d[.,]\d*[1-9]") & ~whole).sum()
        return fractions > len(self.cells) / 10 and self.mostly(_NUMBER)

    @cached_property
    def in_degrees(self) -> bool:
        """Whether most cells are in the range of a longitude."""
        return bool((np.abs(self.degrees - 90) <= 270).mean() > 0.5)

    @cached_property
    def is_angle(self) -> bool:
        """Whether it could be a latitude or a longitude."""
        return self.is_decimal and self.in_degrees

    @cached_property
    def is_fine(self) -> bool:
        """Whether it has the decimals that tell one street from the next."""
        return bool(self.cells.str.contains(r"[.,]\d{4}").sum() > len(self.cells) / 3)

    @cached_property
    def points(self) -> tuple[Floats, Floats] | None:
        """The first and second coordinates, if each cell has both; or those of `trips`."""
        typed = self.values.dtype == pl.Binary or self.values.dtype.is_nested()
        if not (typed or self.is_trips or self.mostly(f"{_PAIR}|{EXTENDED}")):
            return None
        with suppress(pl.exceptions.PolarsError):
            cells = self.trips["point"] if self.is_trips else self.values
            first, second = parse_points(cells, bare=True)
            if second.count() > _MOST * len(second):
                return first.to_numpy(), second.to_numpy()
        return None

    @cached_property
    def is_trips(self) -> bool:
        """Whether each cell is a list of points."""
        return trips.holds_trips(self.values)

    @cached_property
    def trips(self) -> pl.DataFrame:
        """The first points of each trip, each with its `row` and the `seconds` since it began."""
        rows = trips.unfold(self.values.to_frame("point").with_row_index("row"), "point")
        nth = pl.int_range(pl.len()).over("row")
        seconds = nth * (trips.STEP / stamps.SECOND)
        return rows.select("row", "point", seconds=seconds).filter(nth < _OPENING)

    @cached_property
    def codes(self) -> Ints:
        """A number from 1 for each distinct value, and 0 for a blank."""
        text = as_text(self.values).str.strip_chars()
        blank = ((text == "") | text.str.contains(NO_ID)).fill_null(True)
        return text.set(blank, None).rank("dense").fill_null(0).cast(pl.Int64).to_numpy()

    @cached_property
    def could_be_id(self) -> bool:
        """Whether most rows have a value, and it is no measurement, time or place."""
        if self.is_decimal or self.is_clock or self.points or self.mostly(r"\d[-/:]\d\d?[-/:]\d"):
            return False
        return not self.cells.str.contains(r"^-\d+$").any() and (self.codes > 0).mean() > 0.5

    @cached_property
    def looks_like_id(self) -> bool:
        """Whether it is headed as an id is, or has numbers too long for a count or a state."""
        return self.says(NUMBERED) or self.mostly(r"\d{3}|\pL[-_ ]?\d|\d\pL")

    def says(self, pattern: re.Pattern[str]) -> bool:
        """Whether the heading matches, with its words in lower case and one space between them."""
        parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.heading[:100])
        return bool(pattern.search(" ".join(re.findall(r"[^\W_]+", parted.lower()))))


def _parse_times(values: pl.Series) -> Floats | None:
    spelled = serials.spell_fixes(values)
    micros = rough_micros(values if spelled is None else spelled)
    return (micros / stamps.SECOND).to_numpy() if micros.count() > _MOST * len(micros) else None
