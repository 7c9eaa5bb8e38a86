"""Reads NMEA 0183 logs: positions from RMC, GGA and GLL sentences, and dates from RMC or ZDA."""

import re
from collections.abc import Iterator
from datetime import date
from functools import lru_cache, reduce
from operator import xor
from typing import TypeAlias

import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers import decoding
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.layout import IS_MALFORMED, IS_SIMULATED, LINE, Chunk, Layout
from mcs_hybrid.readers.unpacking import SourceFile
from mcs_hybrid.times import DAY, SECOND

_Fix: TypeAlias = tuple[int, float | None, float | None, int]  # Time of day, lat, lon and line.

_SENTENCE = re.compile(r"\$([A-OQ-Z][A-Z](RMC|GGA|GLL|ZDA),[^$*\r\n]{0,200})(?:\*(\w\w))?")
# Before it has a lock, a receiver may write only sentences about satellites.
_ANY_SENTENCE = re.compile(r"(?m)^\$G[A-Z]{4},.*\*\w\w\r?$")
_TIME_OF_DAY = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d|60)(?:\.(\d*))?", re.ASCII)
_ANGLE = re.compile(r"(\d{1,3})([0-5]\d(?:\.\d*)?)", re.ASCII)
# For each sentence type: the positions of its time, its latitude and its status, and the statuses
# that mean that there is no valid fix.
_CELL_POSITIONS = {"RMC": (1, 3, 2, ("V",)), "GGA": (1, 2, 6, ("", "0")), "GLL": (5, 1, 6, ("V",))}
# The position of the cell that says how a fix was made, and its values for manual and simulated.
_NOT_MEASURED = {"RMC": (12, ("M", "S")), "GGA": (6, ("7", "8")), "GLL": (7, ("M", "S"))}
_SCHEMA = pl.Schema({"time": int, "lat": float, "lon": float, LINE: int, IS_MALFORMED: bool})
_COLUMNS = {"time": "time", "lat": "lat", "lon": "lon"}


def is_nmea(start: str, matcher: ColumnMatcher) -> bool:
    """Whether text that starts like this is an NMEA log, and not a table of sentences."""
    match = _SENTENCE.search(start) or _ANY_SENTENCE.search(start)
    if match is None:
        return False
    above = start[: start.rfind("\n", 0, match.start()) + 1].splitlines()[:50]
    rows = (re.split("[,;\t|]", line) for line in above)
    has_header = any(not matcher.missing(matcher.match(row)) for row in rows)
    return not has_header and not matcher.positions_by_number()


def read_nmea(file: SourceFile, matcher: ColumnMatcher, encoding: str | None) -> Iterator[Chunk]:
    """Read one vehicle's fixes. Any text that a logger puts between the sentences is ignored."""
    matcher.check_format_has(_COLUMNS, file.name, "NMEA")
    layout = Layout(format="NMEA", columns=_COLUMNS, row_noun="line")
    parser = _SentenceParser()
    for first_line, _, block in decoding.TextDecoder(file, encoding or "latin-1").blocks():
        for line, text in enumerate(block.decode().split("\n"), first_line):
            for sentence in _SENTENCE.finditer(text):
                parser.add(line, *sentence.groups())
        if parser.latest is not None:
            yield Chunk(layout, parser.take())
    if parser.simulated and parser.latest is None and not parser.undated:
        raise NotATable(file.name, "NMEA with only simulated or manual fixes")
    if parser.latest is None:
        reason = "NMEA with no date" if parser.undated else "NMEA with no fix"
        raise NotATable(file.name, reason, "Log RMC sentences, once the receiver has a lock.")
    parser.write(parser.undated)
    yield Chunk(layout, parser.take())


class _SentenceParser:
    """Converts sentences to rows. A sentence without a date gets the nearest known date."""

    def __init__(self) -> None:
        self._rows: list[tuple[int | None, float | None, float | None, int, bool]] = []
        self.undated: list[_Fix] = []  # The fixes that wait for a date.
        self.latest: int | None = None  # The most recent time whose date is known.
        self._written: int | None = None  # The time of the most recent row.
        self.simulated: list[_Fix] = []  # The fixes that were simulated or entered by hand.
        self._simulated_at: int | None = None  # The time of day of the most recent one.

    def add(self, line: int, body: str, kind: str, checksum: str | None) -> None:
        cells = [cell.strip() for cell in body.split(",")] + [""] * 12
        if checksum and checksum.upper() != f"{reduce(xor, map(ord, body)):02X}":
            self._rows.append((None, None, None, line, True))
            return
        if kind == "ZDA":
            self._set_date(_parse_date(cells[2], cells[3], cells[4]), _parse_time_of_day(cells[1]))
            return
        time_index, lat_index, status_index, invalid_statuses = _CELL_POSITIONS[kind]
        time_of_day = _parse_time_of_day(cells[time_index])
        lat = _parse_degrees(cells[lat_index : lat_index + 2], "NS")
        lon = _parse_degrees(cells[lat_index + 2 : lat_index + 4], "EW")
        mode_index, modes = _NOT_MEASURED[kind]
        if time_of_day is not None and (
            cells[mode_index] in modes or time_of_day == self._simulated_at
        ):
            self._mark_simulated((time_of_day, lat, lon, line))
            return
        if cells[status_index] in invalid_statuses:
            return
        self._simulated_at = None
        midnight = _parse_date(cells[9][:2], cells[9][2:4], cells[9][4:]) if kind == "RMC" else 0
        if time_of_day is None or midnight is None:
            self._rows.append((None, None, None, line, True))
            return
        fix = time_of_day, lat, lon, line
        if kind == "RMC":
            self._set_date(midnight, time_of_day)
            self.write([fix])
        else:
            self.undated.append(fix)

    def take(self) -> pl.DataFrame:
        """Remove and return the rows that were added since the previous call."""
        simulated = [
            (None, lat or 0, lon or 0, line, False) for _, lat, lon, line in self.simulated
        ]
        rows = pl.DataFrame(self._rows + simulated, schema=_SCHEMA, orient="row")
        is_simulated = pl.int_range(pl.len()) >= len(self._rows)
        self._rows, self.simulated = [], []
        time = pl.col("time").cast(pl.Datetime("us", "UTC"))
        return rows.with_columns(time, is_simulated.alias(IS_SIMULATED))

    def _mark_simulated(self, fix: _Fix) -> None:
        """Note a fix once, and remove it if an earlier sentence didn't say how it was made."""
        time_of_day = fix[0]
        if time_of_day != self._simulated_at:
            self.simulated.append(fix)
        self._simulated_at = time_of_day
        if self.undated and self.undated[-1][0] == time_of_day:
            self.undated.pop()
        if self._rows and (time := self._rows[-1][0]) is not None and time % DAY == time_of_day:
            self._rows.pop()

    def _set_date(self, midnight: int | None, time_of_day: int | None) -> None:
        if midnight is None or time_of_day is None:
            return
        # A fix's GGA often comes before its RMC, whose date may have changed after a pause.
        on_new_date = self.undated
        if self.latest is not None:
            on_new_date = [fix for fix in self.undated if fix[0] == time_of_day]
            self.write([fix for fix in self.undated if fix[0] != time_of_day])
        self.latest = midnight + time_of_day
        self.write(on_new_date)
        self.latest, self.undated = midnight + time_of_day, []

    def write(self, fixes: list[_Fix]) -> None:
        """Add a row for each fix, on the date that puts it nearest to the latest time."""
        assert self.latest is not None
        for time_of_day, lat, lon, line in fixes:
            self.latest += (time_of_day - self.latest + DAY // 2) % DAY - DAY // 2
            if self.latest != self._written:  # Several sentence types repeat the same fix.
                self._rows.append((self.latest, lat, lon, line, False))
                self._written = self.latest


def _parse_time_of_day(text: str) -> int | None:
    if not (match := _TIME_OF_DAY.fullmatch(text)):
        return None
    seconds = int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3])
    return seconds * SECOND + int((match[4] or "")[:6].ljust(6, "0"))


@lru_cache(maxsize=16)
def _parse_date(day: str, month: str, year: str) -> int | None:
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= 80 else 2000
        days = date(century + int(year), int(month), int(day)) - date(1970, 1, 1)
    except (ValueError, OverflowError):
        return None
    return days.days * DAY if len(year) in (2, 4) else None


def _parse_degrees(cells: list[str], compass: str) -> float | None:
    """Parse two cells: degrees and minutes as dddmm.mmm, and a hemisphere letter."""
    match, letter = _ANGLE.fullmatch(cells[0]), cells[1]
    if not match or letter not in tuple(compass):
        return None
    return (int(match[1]) + float(match[2]) / 60) * (1 if letter == compass[0] else -1)
