"""NMEA 0183, as receivers write it: the sentences RMC, GGA and GLL, with dates from RMC or ZDA."""

import re
from collections.abc import Iterator
from datetime import date
from functools import lru_cache, reduce
from operator import xor

import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers import decoding
from mcs_hybrid.readers.fields import Wanted
from mcs_hybrid.readers.formats.recorded.fixed import check_fields
from mcs_hybrid.readers.layout import LINE, RAGGED, Layout, Piece
from mcs_hybrid.readers.sources import File
from mcs_hybrid.readers.values.stamps import DAY, SECOND

_SENTENCE = re.compile(r"\$([A-OQ-Z][A-Z](RMC|GGA|GLL|ZDA),[^$*\r\n]{0,200})(?:\*(\w\w))?")
_ANY = re.compile(r"(?m)^\$G[A-Z]{4},.*\*\w\w\r?$")  # Before a lock there may be only satellites.
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d|60)(?:\.(\d*))?", re.ASCII)
_ANGLE = re.compile(r"(\d{1,3})([0-5]\d(?:\.\d*)?)", re.ASCII)
# Among a sentence's cells: its time, its latitude, and its status, with the values of no real fix.
_CELLS = {
    "RMC": (1, 3, 2, ("V",)),
    "GGA": (1, 2, 6, ("", "0")),
    "GLL": (5, 1, 6, ("V",)),
}
_SCHEMA = pl.Schema({"time": int, "lat": float, "lon": float, LINE: int, RAGGED: bool})
_COLUMNS = {"time": "time", "lat": "lat", "lon": "lon"}


def is_nmea(start: str, wanted: Wanted) -> bool:
    """Whether text that starts like this is a log, rather than a table that quotes sentences."""
    found = _SENTENCE.search(start) or _ANY.search(start)
    if found is None:
        return False
    above = start[: start.rfind("\n", 0, found.start()) + 1].splitlines()[:50]
    headed = any(_is_header(line, wanted) for line in above)
    return not headed and not wanted.numbered()


def _is_header(line: str, wanted: Wanted) -> bool:
    return not wanted.missing(dict.fromkeys(wanted.match(re.split("[,;\t|]", line)), 0))


def read_nmea(file: File, wanted: Wanted, encoding: str | None) -> Iterator[Piece]:
    """One vehicle's fixes. Whatever a logger puts between the sentences is passed over."""
    check_fields(wanted, _COLUMNS, file.name, "NMEA")
    layout, log = Layout(format="NMEA", columns=_COLUMNS, unit="line"), _Log()
    for first, _, block in decoding.Text(file, encoding or "latin-1").blocks():
        for line, text in enumerate(block.decode().split("\n"), first):
            for sentence in _SENTENCE.finditer(text):
                log.add(line, *sentence.groups())
        if log.latest is not None:
            yield Piece(layout, log.take())
    if log.latest is None:
        reason = "NMEA with no date" if log.undated else "NMEA with no fix"
        raise NotATable(file.name, reason, "Log RMC sentences, once the receiver has a lock.")
    log.flush()
    yield Piece(layout, log.take())


class _Log:
    """Turns sentences into rows. Only some carry a date, and the rest take the nearest."""

    def __init__(self) -> None:
        self._rows: list[tuple[int | None, float | None, float | None, int, bool]] = []
        self.undated: list[tuple[int, float | None, float | None, int]] = []
        self.latest: int | None = None
        self._written: int | None = None

    def add(self, line: int, body: str, kind: str, checksum: str | None) -> None:
        cells = [cell.strip() for cell in body.split(",")] + [""] * 9
        if checksum and checksum.upper() != f"{reduce(xor, map(ord, body)):02X}":
            self._rows.append((None, None, None, line, True))
            return
        if kind == "ZDA":
            self._set_date(_midnight(cells[2], cells[3], cells[4]), _clock(cells[1]))
            return
        time, lat, status, void = _CELLS[kind]
        if cells[status] in void:
            return
        clock = _clock(cells[time])
        midnight = _midnight(cells[9][:2], cells[9][2:4], cells[9][4:]) if kind == "RMC" else 0
        if clock is None or midnight is None:
            self._rows.append((None, None, None, line, True))
            return
        fix = (
            clock,
            _degrees(cells[lat : lat + 2], "NS"),
            _degrees(cells[lat + 2 : lat + 4], "EW"),
            line,
        )
        if kind == "RMC":
            self._set_date(midnight, clock)
            self._write(*fix)
        else:
            self.undated.append(fix)

    def take(self) -> pl.DataFrame:
        """The rows since the last time."""
        rows, self._rows = pl.DataFrame(self._rows, schema=_SCHEMA, orient="row"), []
        return rows.cast({"time": pl.Datetime("us", "UTC")})

    def flush(self) -> None:
        """Date the fixes that wait by the time before each."""
        for fix in self.undated:
            self._write(*fix)
        self.undated = []

    def _set_date(self, midnight: int | None, clock: int | None) -> None:
        if midnight is None or clock is None:
            return
        # A second's GGA often comes before its RMC, which after a pause has another date.
        own = [fix for fix in self.undated if fix[0] == clock or self.latest is None]
        self.undated = [fix for fix in self.undated if fix[0] != clock and self.latest is not None]
        self.flush()
        self.latest, self.undated = midnight + clock, own
        self.flush()
        self.latest = midnight + clock

    def _write(self, clock: int, lat: float | None, lon: float | None, line: int) -> None:
        assert self.latest is not None
        self.latest += (clock - self.latest + DAY // 2) % DAY - DAY // 2
        if self.latest != self._written:  # Each kind of sentence repeats the one fix.
            self._rows.append((self.latest, lat, lon, line, False))
            self._written = self.latest


def _clock(text: str) -> int | None:
    if not (found := _CLOCK.fullmatch(text)):
        return None
    seconds = int(found[1]) * 3600 + int(found[2]) * 60 + int(found[3])
    return seconds * SECOND + int((found[4] or "")[:6].ljust(6, "0"))


@lru_cache(maxsize=16)
def _midnight(day: str, month: str, year: str) -> int | None:
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= 80 else 2000
        days = date(century + int(year), int(month), int(day)) - date(1970, 1, 1)
    except (ValueError, OverflowError):
        return None
    return days.days * DAY if len(year) in (2, 4) else None


def _degrees(cells: list[str], compass: str) -> float | None:
    """From degrees and minutes run together, and a letter."""
    found, letter = _ANGLE.fullmatch(cells[0]), cells[1]
    if not found or letter not in tuple(compass):
        return None
    return (int(found[1]) + float(found[2]) / 60) * (1 if letter == compass[0] else -1)
