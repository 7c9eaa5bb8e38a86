"""A workbook's dates and times as its cells show them, which only their number formats tell."""

import io
import posixpath
import re
import zipfile
from functools import cached_property
from xml.etree import ElementTree

import polars as pl

_MIDNIGHT = r"^(\d{4}-\d\d-\d\d)[ T]00:00:00$"
_DAY_ZERO = r"^(?:1899-12-3[01]|1904-01-01) (\d\d:\d\d:\d\d(?:\.\d+)?)$"
# The built-in formats with a date and no time (ECMA-376, 18.8.30); from 27 on, East Asia's.
_BUILT_IN = {*range(14, 18), *range(27, 32), 36, 50, 51, 54, 57, 58}
_LITERALS = re.compile(r'"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]', re.IGNORECASE)
_CELL = re.compile(rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]{1,3})(\d+)")(?=[^>]*?\bs="(\d+)")')
_DAY_NUMBER = r"^[2-7]\d{4}(\.\d+)?$"
_DAYS_1900_TO_1904 = 1462
_TIMES = ("time", "date", "start", "end")


class Dates:
    """What a workbook says of its dates."""

    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._book = self._xml("xl/workbook.xml")
        settings = self._book.find("{*}workbookPr")
        self._from_1904 = settings is not None and settings.get("date1904") in ("1", "true")

    def as_shown(self, cells: pl.DataFrame, title: str, left: int) -> pl.DataFrame:
        """Text in which a date has no midnight, and a time no day. `left` columns precede it."""
        cells = cells.select(pl.all().str.replace(_DAY_ZERO, "${1}"))
        midnights = cells.select(pl.all().str.contains(_MIDNIGHT).any()).row(0)
        if not any(midnights):
            return cells
        dated, row = self._date_cells(title), pl.int_range(1, pl.len() + 1)
        return cells.with_columns(
            pl.when(row.is_in(dated.get(left + at, [])))
            .then(pl.nth(at).str.replace(_MIDNIGHT, "${1}"))
            .otherwise(pl.nth(at))
            for at, found in enumerate(midnights)
            if found
        )

    def from_1900(self, fields: pl.DataFrame) -> pl.DataFrame:
        """With day numbers that no format marks as dates counted as they are everywhere else."""
        if not self._from_1904:
            return fields
        days = pl.col([field for field in _TIMES if field in fields.columns])
        moved = (days.cast(pl.Float64, strict=False) + _DAYS_1900_TO_1904).cast(pl.String)
        number = pl.when(days.str.contains(_DAY_NUMBER)).then(moved.str.strip_suffix(".0"))
        return fields.with_columns(number.otherwise(days))

    def _date_cells(self, title: str) -> dict[int, list[int]]:
        """For each column, from 0, the rows whose format is a date with no time."""
        if not self._date_styles:
            return {}
        sheet = {e.get("name"): e for e in self._book.iterfind(".//{*}sheet")}[title]
        link = {key.rpartition("}")[2]: value for key, value in sheet.items()}["id"]
        links = {e.get("Id"): e.get("Target", "") for e in self._xml("xl/_rels/workbook.xml.rels")}
        path = posixpath.normpath(posixpath.join("/xl", links[link]))[1:]
        rows: dict[bytes, list[int]] = {}
        for cell in _CELL.finditer(self._archive.read(path)):
            if int(cell[3]) in self._date_styles:
                rows.setdefault(cell[1], []).append(int(cell[2]))
        return {column_number(letters) - 1: found for letters, found in rows.items()}

    @cached_property
    def _date_styles(self) -> set[int]:
        styles, formats = self._xml("xl/styles.xml"), {str(each) for each in _BUILT_IN}
        for each in styles.iterfind("{*}numFmts/{*}numFmt"):
            code = _LITERALS.sub("", each.get("formatCode", "")).lower()
            is_date = re.search("[dy]", code) and not re.search("[hs]", code)
            (formats.add if is_date else formats.discard)(each.get("numFmtId", ""))
        cells = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        return {index for index, each in cells if each.get("numFmtId") in formats}

    def _xml(self, member: str) -> ElementTree.Element:
        if member not in self._archive.namelist():  # A binary workbook has none of these.
            return ElementTree.Element("absent")
        return ElementTree.fromstring(self._archive.read(member))


def column_number(letters: bytes) -> int:
    """1 for A, 27 for AA."""
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
